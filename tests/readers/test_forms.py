import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from readers.forms import save_forms

from dibc_mpi.readers.text import batches
from dibc_mpi.tables import ranges

COLUMNS = ("fsc", "pe", "chl")


@pytest.mark.parametrize("small_blocks", [False, True])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_every_form_gives_the_same_table(tmp_path, load, values, monkeypatch, small_blocks, width):
    if small_blocks:
        monkeypatch.setattr(ranges, "BLOCK_VALUES", 32)
        monkeypatch.setattr(batches, "BLOCK_CHARACTERS", 500)
    values = values[:, :width]
    for form, settings in save_forms(tmp_path / "forms", values, COLUMNS[:width]).items():
        found, read = load(**settings)
        assert_array_equal(read, values, err_msg=form, strict=True)
        assert_array_equal(found.read(5, 19), values[5:19], err_msg=form)
        assert found.read(30, 30).shape == (0, width)
        assert found.named != form.endswith("unnamed"), form
        names = COLUMNS if found.named else ("x0", "x1", "x2")
        assert tuple(name.lower() for name in found.columns) == names[:width], form
        # In a single column, a blank line may stand for a missing value.
        assert len(found.warnings) == (form == "csv blank rows" and width == 1), form


def test_a_worker_reads_without_the_libraries_of_the_master(write, load):
    found, _ = load(write("a,kind\n1.5,x\n2.5,y\n"), truth="kind")
    worker = (
        "import pickle, sys; table = pickle.load(sys.stdin.buffer);"
        "print(table.read(1, 2).tolist(), table.read_labels('truth', 1, 2).tolist(),"
        "{'pyarrow', 'astropy', 'pandas', 'pydantic', 'yaml'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", worker], input=pickle.dumps(found))
    assert printed.decode().strip() == "[[2.5]] [1] set()"


def test_rows_outside_the_table_are_a_fault_of_the_caller(tmp_path, load):
    np.save(tmp_path / "a.npy", [0.5, 1.5])
    with pytest.raises(IndexError):
        load(tmp_path / "a.npy")[0].read(0, 3)

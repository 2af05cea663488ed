import anndata
import numpy as np
import pandas as pd
import pytest
from readers.panels import stained, write_csv, write_fcs

from dibc_mpi.config.input import Input
from dibc_mpi.results.convert import convert

CLOCK, CHORE = "time channel", "housekeeping channel"


def noise(width):
    return np.random.default_rng(0).uniform(1, 900, (60, width))


@pytest.mark.parametrize("form", ["fcs", "csv"])
@pytest.mark.parametrize(
    ("measured", "others"),
    [
        (["FSC-A", "SSC-A"], {"HDR-TM": CLOCK, "HDR-CE": CHORE, "HDR-V": CHORE}),
        (["FL1-H", "FL2-H"], {"Time MSW": CLOCK, "Computed Time": CLOCK, "Event Count": CHORE}),
        (
            ["Nd145Di", "Er170Di"],
            {"Time": CLOCK, "140Ce_Beads": "bead channel"}
            | dict.fromkeys(["Event_length", "Center", "Offset", "Width", "Residual"], CHORE),
        ),
    ],
)
def test_only_measurements_are_fitted(tmp_path, load, form, measured, others):
    names = [*others, *measured]
    path, values = tmp_path / f"a.{form}", noise(len(names))
    write_fcs(path, values, names, []) if form == "fcs" else write_csv(path, values, names)
    table, rows = load(path)
    assert (table.columns, table.left_out) == (tuple(measured), others)
    np.testing.assert_array_equal(rows, values[:, -2:])
    assert load(path, columns=names)[0].columns == tuple(names)


def test_a_clock_that_starts_again_with_each_tube(tmp_path, load):
    clock = np.tile(np.arange(200) / 7, 2)
    cells = np.column_stack([stained(400)[0][:, :2], clock])
    variables = pd.DataFrame(index=["a", "b", "Time"])
    anndata.AnnData(cells, var=variables).write_h5ad(tmp_path / "a.h5ad")
    assert load(tmp_path / "a.h5ad")[0].left_out == {"Time": CLOCK}


def test_the_same_words_are_measurements_in_other_tables(tmp_path, load):
    names = ["time", "Width", "Offset", "Residual", "Nd145", "beads"]
    assert load(write_csv(tmp_path / "a.csv", noise(6), names))[0].columns == tuple(names)


def test_a_transform_for_a_channel_names_it(tmp_path, load):
    path = write_fcs(tmp_path / "a.fcs", noise(2), ["Nd145Di", "Event_length"], [])
    for transform in {"Event_length": "log"}, ["asinh", "log"]:
        assert load(path, transform=transform)[0].columns == ("Nd145Di", "Event_length")


def test_a_channel_named_for_convert_stays(tmp_path, load):
    path = write_fcs(tmp_path / "a.fcs", noise(2), ["Nd145Di", "Event_length"], [])
    convert(Input(path=str(path), columns=["Nd145Di", "Event_length"]), tmp_path / "a.h5")
    assert load(tmp_path / "a.h5")[0].columns == ("Nd145Di", "Event_length")

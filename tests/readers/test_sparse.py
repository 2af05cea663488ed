import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from dibc_mpi.config.input import Input
from dibc_mpi.prepare.proposal.look import propose
from dibc_mpi.tables import ranges

each_layout = pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])


def write_cells(path, layout, width):
    rng = np.random.default_rng(0)
    values = rng.random((50, width), np.float32) * (rng.random((50, width)) < 0.4)
    var = pd.DataFrame(
        {"marker": [f"M{at}" for at in range(width)]}, [f"g{at}" for at in range(width)]
    )
    obs = pd.DataFrame({"kind": list("ab") * 25}, list(map(str, range(50))))
    cells = anndata.AnnData(layout(values), obs, var, layers={"twice": layout(2 * values)})
    cells.write_h5ad(path)
    return values


@each_layout
def test_a_sparse_matrix_reads_as_a_dense_one(tmp_path, load, monkeypatch, layout):
    monkeypatch.setattr(ranges, "BLOCK_VALUES", 32)
    values = write_cells(path := tmp_path / "a.h5ad", layout, 4)
    table, read = load(path, truth="kind")
    assert (table.columns[3], table.markers[3]) == ("g3", "M3")
    assert table.classes == {"truth": ("a", "b")}
    assert_array_equal(read, values)
    assert_array_equal(
        load(path, dataset="layers/twice", columns=["M2", 0])[1], 2 * values[:, [2, 0]]
    )


@each_layout
def test_of_a_matrix_of_genes_only_some_are_made_dense(tmp_path, load, refused, layout):
    values = write_cells(path := tmp_path / "a.h5ad", layout, 6000)
    refused(path, "6,000 columns.*Choose some with input.columns")
    assert_array_equal(load(path, columns=["g5999", "M7"])[1], values[:, [5999, 7]])
    assert list(propose(Input(path=str(path), columns=["g9"]), tmp_path).columns) == ["g9"]


@each_layout
def test_a_place_outside_the_matrix_is_refused(tmp_path, refused, layout):
    write_cells(path := tmp_path / "a.h5ad", layout, 4)
    with h5py.File(path, "a") as file:
        file["X/indices"][3] = 10**6
    refused(path, "damaged")

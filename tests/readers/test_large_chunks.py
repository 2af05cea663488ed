"""Datasets stored as one compressed chunk, as R writes them."""

import io

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from readers.forms import write_matrix

from dibc_mpi.config.input import Input
from dibc_mpi.results.convert import convert
from dibc_mpi.tables import ranges, stored


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(ranges, "BLOCK_VALUES", 8)


def write_chunk(path, values, name="data", chunks=None):
    values = np.asarray(values)
    return write_matrix(path, values, None, name, chunks=chunks or values.shape, compression="gzip")


@pytest.mark.parametrize("chunks", [(30, 3), (30, 2), (17, 1)])
@pytest.mark.parametrize("transposed", [False, True])
def test_workers_read_a_plain_copy(tmp_path, load, values, chunks, transposed):
    path = tmp_path / "a.h5"
    write_chunk(path, values.T if transposed else values, chunks=chunks[:: -1 if transposed else 1])
    write_chunk(path, np.array(["b", "a"] * 15, h5py.string_dtype()), "kind")
    found, _ = load(path, transposed=transposed, truth="kind", columns=[2, 0, 1])
    path.unlink()
    assert_array_equal(found.read(0, 30), values[:, [2, 0, 1]])
    assert found.read_labels("truth", 3, 7).tolist() == [0, 1, 0, 1]


def test_missing_values_survive_the_copy(tmp_path, load, values):
    rows = np.zeros(30, [("z", "f8"), ("z.mask", "?"), ("n", "i4")])
    rows["z"], rows["n"] = values[:, 0], 1000 * values[:, 1]
    expected = np.c_[rows["z"], rows["n"]]
    rows["z.mask"][21], rows["n"][4] = True, -(2**31)
    expected[21, 0] = expected[4, 1] = np.nan
    assert_array_equal(load(write_chunk(tmp_path / "a.h5", rows))[1], expected)


def test_small_chunks_are_read_in_place(tmp_path, load, values):
    path = write_chunk(tmp_path / "a.h5", values, chunks=(4, 3))
    assert load(path)[0].addresses[0][0].file == str(path)


def test_the_chunk_is_fetched_three_times_however_many_blocks_it_has(tmp_path, monkeypatch):
    monkeypatch.setattr(ranges, "BLOCK_VALUES", 2**16)
    values = np.random.default_rng(0).integers(0, 999, (400_000, 3)) / 8
    path, fetched = write_chunk(tmp_path / "a.h5", values), []

    class Counting(io.FileIO):
        def readinto(self, buffer):
            fetched.append(len(buffer) * (self.name == str(path)))
            return super().readinto(buffer)

    monkeypatch.setattr(stored, "open_hdf5", lambda name: h5py.File(Counting(name), "r"))
    converted = convert(Input(path=str(path)), tmp_path / "plain.h5")
    assert_array_equal(converted.read(0, len(values)), values)
    # To find placeholders, to judge the columns, and to copy.
    assert round(sum(fetched) / path.stat().st_size) == 3

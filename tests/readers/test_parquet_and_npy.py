import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal


def test_parquet_types(tmp_path, load):
    columns = {
        "count": pa.array([7, None], pa.int16()),
        "price": [Decimal("0.10000000000000000555"), Decimal("47.5")],
        "kind": pa.array(["b", None]).dictionary_encode(),
        "day": [datetime.date(2024, 2, 1)] * 2,
        "ok": [True, False],
        "spectrum": [[1.5], [2.5]],
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    table, read = load(tmp_path / "a.parquet", truth="kind", known_labels="ok")
    assert_array_equal(read, [[7, 0.1], [np.nan, 47.5]])
    assert table.left_out["day"] == "date or time"
    assert table.left_out["spectrum"] == "not numbers"
    assert table.classes == {"truth": ("b",), "known_labels": ("false", "true")}
    assert table.read_labels("truth", 0, 2).tolist() == [0, -1]


def test_the_index_of_a_frame_is_left_out(tmp_path, load):
    frame = pd.DataFrame({"a": [1.5, 2.5, 3.5]}, index=pd.Index([9, 2, 4], name="key"))
    frame.to_parquet(tmp_path / "a.parquet")
    assert load(tmp_path / "a.parquet")[0].left_out == {"key": "row names"}


def test_bad_parquet(tmp_path, refused):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table([[1.5], [2.5]], names=["a", "a"]), path)
    refused(path, "two columns of one name")
    path.write_bytes(path.read_bytes()[:-20])
    refused(path, "truncated or damaged")


def test_a_structured_array(tmp_path, load):
    dtype = [("mag", ">f4", 2), ("kind", "U6")]
    np.save(tmp_path / "a.npy", np.array([((1.5, 2.5), "étoile"), ((3.5, 4.5), "")], dtype))
    table, read = load(tmp_path / "a.npy", truth="kind")
    assert (table.columns, read.tolist()) == (("mag[0]", "mag[1]"), [[1.5, 2.5], [3.5, 4.5]])
    assert table.classes == {"truth": ("étoile",)}


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((2, 2, 2)), "3 dimensions"),
        (np.array([{}], object), "Python objects"),
        (np.ones((2, 9)), "input.transposed"),
        (np.ones((0, 2)), "no rows"),
    ],
)
def test_bad_npy(tmp_path, refused, array, message):
    np.save(tmp_path / "a.npy", array)
    refused(tmp_path / "a.npy", message)


def test_transposed_and_truncated_npy(tmp_path, load, refused, values):
    path = tmp_path / "a.npy"
    np.save(path, values.T)
    assert_array_equal(load(path, transposed=True)[1], values)
    path.write_bytes(path.read_bytes()[:-8])
    refused(path, "truncated or damaged")

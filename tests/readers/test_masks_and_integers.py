"""Masks, nulls and integers of 64 bits, through every reader that can hold them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.utils import minversion
from astropy.utils.masked import Masked
from numpy.testing import assert_array_equal
from readers.forms import write_matrix

from dibc_mpi.api.frames import class_names, to_matrix
from dibc_mpi.tables import ranges

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")

MASK = np.arange(12) % 5 == 3
X = np.arange(12) % 7 / 4
IDS = 1237648720693755904 + np.arange(12) % 3
BESIDE = {"serialize_method": "data_mask"}
WAYS = {
    "fits": {"format": "fits"},
    "fits with masks": {"format": "fits", **BESIDE},
    "ecsv": {"format": "ascii.ecsv"},
    "ecsv with commas": {"format": "ascii.ecsv", "delimiter": ","},
    "ecsv with masks": {"format": "ascii.ecsv", **BESIDE},
    "hdf5": {"format": "hdf5", "path": "data", "serialize_meta": True},
    "parquet": {"format": "parquet"},
    "votable": {"format": "votable"},
    "votable binary2": {"format": "votable", "tabledata_format": "binary2"},
    "ipac": {"format": "ascii.ipac"},
    "mrt": {"format": "ascii.mrt"},
}
TYPES = ["u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]


def can_hold(way, dtype, shape):
    """Whether astropy can write it."""
    if (shape and way in ("ipac", "mrt")) or (way, dtype) == ("mrt", "f4"):
        return False
    return dtype not in ("u2", "u4", "u8") or not way.startswith(("votable", "ipac"))


def round_trip(path, way, **columns):
    Table({"x": X, **columns}).write(path, **WAYS[way])
    return Table.read(path, format=WAYS[way]["format"])


def floats(column):
    values = np.ma.filled(np.ma.asarray(column).astype(float), np.nan)
    return np.asarray(values).reshape(len(column), -1)


@pytest.mark.parametrize(
    ("way", "dtype", "shape"),
    [(w, t, s) for w in WAYS for t in TYPES for s in [(), (2,)] if can_hold(w, t, s)],
)
def test_values_and_masks_are_astropy_s(tmp_path, load, monkeypatch, way, dtype, shape):
    monkeypatch.setattr(ranges, "BLOCK_VALUES", 6)  # so that some blocks have nothing masked
    rng = np.random.default_rng(0)
    values = (rng.uniform(0, 60, (12, *shape))).astype(dtype)
    mask = np.column_stack([MASK, MASK[::-1]]) if shape else MASK
    null = {"values": {"null": 99}} if "f" not in dtype else {}
    column = MaskedColumn(values, mask=mask, meta=null if "votable" in way else {})
    theirs = round_trip(tmp_path / "table", way, v=column)["v"]
    names = ["v[0]", "v[1]"] if shape else ["v"]
    _, ours = load(tmp_path / "table", columns=names)
    assert_array_equal(ours, floats(theirs))
    if way != "fits" or not shape or minversion("astropy", "7"):  # 6.1 loses a vector's mask
        assert_array_equal(np.isnan(ours), mask.reshape(12, -1))


@pytest.mark.parametrize(
    ("way", "dtype"), [(w, t) for w in WAYS for t in ("i8", "u8") if can_hold(w, t, ())]
)
def test_large_labels_stay_apart(tmp_path, load, way, dtype):
    ids = IDS.astype(dtype) + (np.uint64(2**63) if dtype == "u8" and way != "mrt" else 0)
    if way == "votable binary2" and not minversion("astropy", "7"):
        pytest.skip("astropy 6.1 cannot write these nulls")
    round_trip(tmp_path / "table", way, host=MaskedColumn(ids, mask=MASK))
    table, _ = load(tmp_path / "table", sample="host")
    assert (table.columns, table.samples) == (("x",), tuple(map(str, ids[:3])))
    assert_array_equal(table.read_samples(0, 12), np.where(MASK, -1, np.arange(12) % 3))


@pytest.mark.parametrize("form", ["npy", "null", "decimal", "dictionary", "fits text"])
def test_large_labels_in_other_forms(tmp_path, load, form):
    path, ids = tmp_path / "table.npy", pa.array(IDS, mask=MASK & (form == "null"))
    if form == "npy":
        np.save(path, np.rec.fromarrays([X, IDS], names="x,host"))
    elif form == "fits text":
        columns = [fits.Column("x", "F8.2", array=X), fits.Column("host", "I20", array=IDS)]
        fits.TableHDU.from_columns(columns).writeto(path := tmp_path / "table")
    else:
        if form == "decimal":
            ids = pa.array(map(Decimal, IDS.tolist()), pa.decimal128(38, 0))
        ids = ids.dictionary_encode() if form == "dictionary" else ids
        pq.write_table(pa.table({"x": X, "host": ids}), path)
    table, _ = load(path, sample="host")
    assert table.samples == tuple(map(str, IDS[:3]))
    assert (table.read_samples(0, 12) < 0).any() == (form == "null")


def test_labels_that_floats_have_rounded_are_refused(tmp_path, refused):
    path = write_matrix(tmp_path / "a.h5", np.column_stack([X, IDS]), ["x", "host"])
    refused(path, "cannot tell such large labels apart", sample="host")


@pytest.mark.parametrize(("null", "missing"), [(-32768, 0), (32767, 65535), (16959, 16959)])
def test_an_unsigned_null_by_the_standard_or_by_astropy(tmp_path, load, null, missing):
    values = np.array([0, 16959, 32767, 49727, 65535], "u2")
    unit = fits.BinTableHDU.from_columns([fits.Column("v", "I", bzero=2**15, array=values)])
    unit.header["TNULL1"] = null
    unit.writeto(tmp_path / "a.fits")
    read = load(tmp_path / "a.fits", columns=["v"])[1].ravel()
    assert_array_equal(read, np.where(values == missing, np.nan, values))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("version", ['version="1.0"', "version = '1.2'", 'version="v1.1"', ""])
def test_an_empty_integer_is_missing_in_any_votable(write, load, version, encoding):
    rows = "".join(f"<TR><TD>0.5</TD>{cell}</TR>" for cell in ("<TD/>", "<TD>0</TD>", "<TD> </TD>"))
    fields = '<FIELD name="a" datatype="double"/><FIELD name="b" datatype="long"/>'
    table = (
        f"<RESOURCE><TABLE>{fields}<DATA><TABLEDATA>{rows}</TABLEDATA></DATA></TABLE></RESOURCE>"
    )
    content = f'<?xml version="1.0"?><VOTABLE {version}>{table}</VOTABLE>'.encode(encoding)
    assert_array_equal(load(write(content), columns=["b"])[1].ravel(), [np.nan, 0, np.nan])


def test_ecsv_goes_by_its_header(tmp_path, load, refused):
    path, first = tmp_path / "a.ecsv", np.arange(3) == 0
    columns = {
        "my x": MaskedColumn([0, 1.5, 2.5], mask=first),
        "code": MaskedColumn(["", "007", "Total"], mask=first),
        "good": MaskedColumn([True, False, True], mask=first),
    }
    Table(columns).write(path)
    table, read = load(path, truth="code")
    assert_array_equal(read.ravel(), [np.nan, 1.5, 2.5])
    assert (table.classes["truth"], table.left_out["good"]) == (("007", "Total"), "true or false")
    text = path.read_text()
    path.write_text(text.replace("2.5", "2.5x"))
    refused(path, "line 11: '2.5x' in the column 'my x' is not of its type")
    path.write_text(text.replace("name: code", "name: other"))
    refused(path, "ECSV header.*does not have the names")


@pytest.mark.parametrize(
    "labels",
    [
        np.ma.array(IDS, mask=MASK),
        list(np.ma.array(IDS, mask=MASK)),
        MaskedColumn(IDS.astype("S"), mask=MASK),
        Masked(IDS, MASK),
        pa.array(IDS, mask=MASK),
        pd.Series(IDS, dtype="Int64").mask(MASK),
        pd.Series(IDS, dtype="category").mask(MASK),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_labels_in_memory(labels):
    assert_array_equal(class_names(labels, None, 12, "sample"), np.where(MASK, "", IDS.astype(str)))


@pytest.mark.parametrize("masked", [np.ma.array, MaskedColumn, Masked])
def test_values_in_memory(masked):
    read = to_matrix(Table({"x": masked(np.arange(12), mask=MASK)}))
    assert_array_equal(read.ravel(), np.where(MASK, np.nan, np.arange(12)))

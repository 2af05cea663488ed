import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from readers.forms import write_h5ad, write_matrix

from dibc_mpi.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def write_all(path, **datasets):
    with h5py.File(path, "a") as file:
        file.update(datasets)
    return path


def set_attributes(path, name, attributes):
    with h5py.File(path, "a") as file:
        file[name].attrs.update(attributes)


@pytest.mark.parametrize("dtype", ["i1", "u2", ">i4", "u8", "f2", ">f4", np.longdouble])
def test_any_numeric_type_is_read_in_place(path, load, dtype):
    stored = np.array([[3, 90], [17, 4], [8, 55]], dtype)
    assert_array_equal(load(write_matrix(path, stored))[1], stored.astype(float), strict=True)
    assert not (path.parent / "scratch").exists()


def test_a_file_that_this_process_has_open_is_read(path, load, values):
    with h5py.File(write_matrix(path, values)):
        assert_array_equal(load(path)[1], values)


def test_a_vector_is_one_column(path, load, values):
    assert_array_equal(load(write_matrix(path, values[:, 0]))[1], values[:, :1])


@pytest.mark.parametrize("transposed", [False, True])
def test_far_apart_columns_of_a_wide_matrix(path, load, transposed):
    wide = np.random.default_rng(1).normal(size=(5, 900))
    write_matrix(path, wide.T if transposed else wide)
    table, read = load(path, columns=[800, 2], transposed=transposed)
    assert table.columns == ("x800", "x2")
    assert_array_equal(read, wide[:, [800, 2]])


def test_a_compound_table_with_text_arrays_masks_and_factors(path, load):
    factor = h5py.enum_dtype({"star": 1, "galaxy": 2}, "i1")
    dtype = [("name", "S4"), ("mag", ">f4", 2), ("z", "f8"), ("z.mask", "?"), ("n", "i4")]
    rows = [(b"a", (1.5, 2.5), 0.5, False, -(2**31), 1), (b"b", (3.5, 4.5), 9.5, True, 7, 2)]
    table, read = load(write_matrix(path, np.array(rows, [*dtype, ("k", factor)])), truth="k")
    assert table.columns == ("mag[0]", "mag[1]", "z", "n")
    assert table.left_out == {"name": "text", "z.mask": "mask of another column", "k": "truth"}
    assert_array_equal(read, [[1.5, 2.5, 0.5, np.nan], [3.5, 4.5, np.nan, 7]])
    assert table.classes == {"truth": ("galaxy", "star")}


def test_a_group_of_columns(path, load, refused, values):
    write_all(path, c10=values[:, 0], c2=values[:, 1:2], kind=np.arange(30) % 3, edges=[0.5, 1.5])
    refused(path, "'c2' has 30 rows but 'edges' has 2.*input.columns")
    table, read = load(path, columns=["c2", "/c10"], truth="/kind")
    assert_array_equal(read, values[:, [1, 0]])
    assert table.left_out == {"edges": "not in input.columns", "kind": "truth"}


def test_h5ad_labels_and_embeddings(tmp_path, load, values):
    path = write_h5ad(tmp_path / "a.h5ad", values, "abc", [0, 1, -1] * 10, ["T", "B"])
    table, read = load(path, dataset="obsm/X_pca", truth="cell type")
    assert_array_equal(read, values[:, :2])
    assert table.classes == {"truth": ("B", "T")}
    assert table.read_labels("truth", 0, 3).tolist() == [1, 0, -1]


def test_a_transposed_matrix_is_refused_unless_the_file_tells(path, load, refused, values):
    write_matrix(path, values.T)
    refused(path, "3 rows and 30 columns.*transposed, as R and MATLAB do.*input.transposed: true")
    assert load(path, transposed=False)[1].shape == (3, 30)
    set_attributes(path, "data", {"MATLAB_class": "double"})
    assert_array_equal(load(path)[1], values)
    named = write_matrix(path.with_name("named.h5"), values.T, "abc")
    assert_array_equal(load(named)[1], values)


def test_a_fill_value_is_missing_and_packing_is_mentioned(path, load):
    write_matrix(path, np.array([4, -999, 70], "i2"))
    set_attributes(path, "data", {"_FillValue": -999, "scale_factor": 0.1})
    table, read = load(path)
    assert_array_equal(read[:, 0], [4, np.nan, 70])
    assert "without its scale_factor" in table.warnings[0]


def test_choosing_the_dataset(path, load, refused, values):
    write_all(path, events=values, beads=values[:5])
    refused(path, "several tables: /beads, /events. Choose one with input.dataset")
    refused(path, r"no dataset 'event'.*mean '/events'.*/beads \(5 × 3\)", dataset="event")
    assert load(path, dataset="beads")[0].n_rows == 5


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"version": 3}, "holds no table. It has: /version"),
        ({"data": np.ones((4, 3, 2))}, "3 dimensions.*rows × columns"),
        ({"data": np.ones((0, 3))}, "no rows"),
        ({"data": np.ones((4, 1), complex)}, r"no column to fit.*x0 \(complex numbers\)"),
        ({"data": h5py.ExternalLink("gone.h5", "/x")}, "link to gone.h5, which cannot be opened"),
        ({"data": [0.5], "indices": [0], "indptr": [0, 1]}, "is a sparse matrix"),
        ({"X/data": [0.5], "X/indices": [0], "X/indptr": [0, 1]}, "/X of .* sparse.*dense"),
    ],
)
def test_what_is_no_table_is_refused(path, refused, datasets, message):
    refused(write_all(path, **datasets), message)


def test_a_pandas_store_is_refused_by_name(path, refused, values):
    write_matrix(path, values, name="frame/block0_values")
    set_attributes(path, "frame", {"pandas_type": "frame"})
    refused(path, "pandas store.*to_parquet")
    refused(path, "pandas store", dataset="frame/block0_values")


def test_names_of_the_wrong_number_are_refused(path, refused, values):
    refused(write_matrix(path, values, "ab"), "3 columns but names for 2")


def test_a_virtual_dataset_needs_all_its_sources(tmp_path, path, refused, values):
    layout = h5py.VirtualLayout((40, 3), "f8")
    layout[:30] = h5py.VirtualSource("source.h5", "data", (30, 3))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    refused(path, "virtual dataset, and its source source.h5 is missing")
    write_matrix(tmp_path / "source.h5", values, name="other")
    refused(path, "source.h5 has no dataset data")
    write_matrix(tmp_path / "source.h5", values)
    refused(path, "hold only 90 of its 120 values")


def test_values_that_were_never_written(path, load, refused, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("none", (30, 3), "f8")
        file.create_dataset("labels", (30,), "i4")
        file.create_dataset("data", (30, 3), "f8", chunks=(10, 3))[:20] = values[:20]
    refused(path, "/none of .* never written", dataset="none")
    refused(path, "/labels of .* never written", truth="labels")
    assert "1 of the 3 chunks" in load(path)[0].warnings[0]


def test_an_unknown_filter_is_named(path, refused):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (9, 2), "f8", compression=32001, allow_unknown_filter=True)
    refused(path, "filter 32001.*HDF5_PLUGIN_PATH")


def test_a_truncated_file_is_refused_on_opening_and_on_reading(path, load, refused, values):
    table, _ = load(write_matrix(path, values))
    path.write_bytes(path.read_bytes()[:-100])
    refused(path, "a.h5: it is truncated.*Copy or write it again")
    with pytest.raises(InputError, match="it is truncated"):
        table.read(0, 5)


def test_a_damaged_chunk_stops_only_its_reader(path, load, values):
    table, _ = load(write_matrix(path, values, chunks=(10, 3), compression="gzip"))
    with h5py.File(path, "a") as file:
        file["data"].id.write_direct_chunk((20, 0), b"not gzip")
    assert_array_equal(table.read(0, 20), values[:20])
    with pytest.raises(InputError, match="damaged"):
        table.read(20, 30)


def test_a_dataset_that_shrinks_is_refused(path, load, values):
    table, _ = load(write_matrix(path, values, maxshape=(None, 3)))
    with h5py.File(path, "a") as file:
        file["data"].resize((29, 3))
    with pytest.raises(InputError, match="has lost rows"):
        table.read(28, 30)


@pytest.mark.parametrize(
    ("dtype", "missing", "marked"),
    [
        ("<i8", -(2**63), True),
        (">i8", -(2**63), False),
        ("<i8", -(2**31), True),
        ("<i4", -(2**31), True),
        ("i1", -128, True),
    ],
)
def test_the_integer_na_of_r_in_every_width(path, load, dtype, missing, marked):
    write_matrix(path, np.array([[7, missing], [missing, -5], [9, 40]], dtype))
    if marked:
        with h5py.File(path, "a") as file:
            file["data"].attrs["rhdf5-NA.OK"] = [1]
    assert_array_equal(load(path)[1], [[7, np.nan], [np.nan, -5], [9, 40]])


def test_a_64_bit_na_in_a_data_frame_and_in_its_labels(path, load):
    rows = np.array([(5, -(2**63)), (-(2**63), 4), (8, 4)], [("n", "i8"), ("k", "i8")])
    table, read = load(write_matrix(path, rows), truth="k")
    assert_array_equal(read[:, 0], [5, np.nan, 8])
    assert table.read_labels("truth", 0, 3).tolist() == [-1, 0, 0]


@pytest.mark.parametrize("by_reference", [False, True])
def test_an_h5ad_with_a_categorical_index(path, load, values, by_reference):
    write_h5ad(path, values, "abc", np.zeros(30), "x")
    with h5py.File(path, "a") as file:
        del file["var/marker"]
        if by_reference:  # anndata before 0.8
            file["var/marker"], file["var/__categories/marker"] = [2, 0, 1], ["CD3", "CD4", "CD8"]
            file["var/marker"].attrs["categories"] = file["var/__categories/marker"].ref
        else:
            file["var/marker/codes"], file["var/marker/categories"] = (
                [2, 0, 1],
                ["CD3", "CD4", "CD8"],
            )
    table, read = load(path)
    assert table.columns == ("CD8", "CD3", "CD4")
    assert_array_equal(read, values)

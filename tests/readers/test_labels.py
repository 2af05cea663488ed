import h5py
import numpy as np
import pytest
from readers.forms import write_matrix

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.opening import open_labels


def named(labels):
    return [labels.classes[code] if code >= 0 else None for code in labels.read(0, labels.n_rows)]


@pytest.fixture
def labelled(tmp_path):
    def save(labels, names=None, rows=None):
        path = write_matrix(tmp_path / "a.h5", np.arange(rows or len(labels)) + 0.5)
        with h5py.File(path, "a") as file:
            file["truth"] = labels
            if names:
                file["truth"].attrs["names"] = names
        return path

    return save


@pytest.mark.parametrize(
    ("labels", "names", "expected"),
    [
        (np.array([10, -1, 2], ">i2"), None, ["10", None, "2"]),
        ([1.0, np.nan, 0.0], ["T", "B"], ["B", None, "T"]),
        (["é", "", "NA"], None, ["é", None, None]),
        (np.array([b"a ", b"a", b"-1"]), None, ["a", "a", None]),
        ([[1], [2], [1]], None, ["1", "2", "1"]),
    ],
)
def test_label_datasets(tmp_path, labelled, load, labels, names, expected):
    path = labelled(labels, names)
    table, _ = load(path, known_labels="/truth")
    assert named(table.labels["known_labels"]) == expected
    assert table.read_labels("known_labels", 1, 1).dtype == np.int32
    assert named(open_labels(str(path), tmp_path)) == expected


def test_text_stays_text(write, load):
    cells = ["007", "7", "2.0", "None", "Na", "NA", "", "-1", "-1.0"]
    table, _ = load(write("a,k\n" + "".join(f"0.5,{cell}\n" for cell in cells)), truth="k")
    assert named(table.labels["truth"]) == ["007", "7", "2", "None", "Na", None, None, None, None]


def test_files_share_their_codes(write, load):
    paths = [write("a,k\n1.5,c10\n2.5,c2\n"), write("K,a\nc2,3.5\nb,4.5\n", "b.csv")]
    table, _ = load(paths, truth="k")
    assert table.classes == {"truth": ("b", "c2", "c10")}
    assert table.read_labels("truth", 1, 4).tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([0, 1], {"rows": 3}, r"input.truth \(truth\) has 2 labels, but .*a.h5 has 3 rows"),
        ([0.5, 1], {}, "holds 0.5, which is no class"),
        ([1, 2], {"names": ["a", "b"]}, "code 2, but has names for only 2 classes"),
        (np.arange(10_001), {}, "more than 10,000 different values"),
        (np.array([b"\xe9"]), {}, "not UTF-8"),
        ([1j], {}, r"cannot be labels \(complex numbers\)"),
    ],
)
def test_bad_labels(labelled, refused, labels, options, message):
    refused(labelled(labels, **options), message, truth="truth")


def test_unknown_labels_list_what_there_is(labelled, refused):
    message = "no dataset or column 'truht' .* for input.truth. Did you mean '/truth'.*x0, /truth"
    refused(labelled([0, 1]), message, truth="truht")


def test_free_text_is_no_label(write, refused):
    path = write("a,k\n" + "".join(f"0.5,cell{row}\n" for row in range(10_001)))
    refused(path, "more than 10,000 different values", truth="k")


def test_labels_in_a_file_of_their_own(write, load, refused):
    data, gates = write("a,k\n1.5,3\n2.5,4\n"), write("gate,other\nT,x\nB,y\n", "gates.csv")
    assert named(load(data, truth=f"{gates}:gate")[0].labels["truth"]) == ["T", "B"]
    assert load(data, truth=f"{data}:k")[0].left_out == {"k": "truth"}
    refused(data, "has 1 labels, but the input has 2 rows", truth=str(write("g\nT\n", "few.csv")))


@pytest.mark.parametrize(
    ("content", "suffix", "expected"),
    [
        ("3\n1\n3\n", "", ["3", "1", "3"]),
        ("T cell\nB cell\nT cell\n", "", ["T cell", "B cell", "T cell"]),
        ("gate\ncluster 1\ncluster 2\n", "", ["cluster 1", "cluster 2"]),
        ('"","x"\n"1",2\n"2",NA\n', "", ["2", None]),
        ("a,Truth\n0.5,x\n", "", ["x"]),
        ("a,b:c\n0.5,x\n", ":b:c", ["x"]),
    ],
)
def test_open_labels(tmp_path, write, content, suffix, expected):
    assert named(open_labels(f"{write(content)}{suffix}", tmp_path)) == expected


def test_open_labels_of_binary_files(tmp_path):
    np.save(tmp_path / "a.npy", [2, 1])
    assert named(open_labels(str(tmp_path / "a.npy"), tmp_path)) == ["2", "1"]
    path = write_matrix(tmp_path / "a.store", [[0.5, 3], [1.5, 4]], ["a", "k"])
    assert named(open_labels(f"{path}:k", tmp_path)) == ["3", "4"]
    with pytest.raises(InputError, match=r"no dataset or column 'truth'.*FILE:NAME.*/data/k"):
        open_labels(str(path), tmp_path)

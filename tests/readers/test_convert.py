import os

import h5py
import pytest
from numpy.testing import assert_array_equal
from readers.forms import write_h5ad

from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import replacing, require_writable
from dibc_mpi.prepare.opening import open_labels
from dibc_mpi.results.convert import convert


def test_values_labels_and_provenance_are_kept(tmp_path, write, load):
    header = "a,b,truth,seed,T/B,cluster\n"
    paths = [write(header + "1.5,NA,x,,T,7\n"), write(header + "3.5,4.5,y,y,B,9\n", "b.csv")]
    spec = Input(path=list(map(str, paths)), truth="truth", known_labels="seed", transform="log")
    output = tmp_path / "out" / "all.h5"
    table = convert(spec, output)
    assert os.listdir(output.parent) == ["all.h5"]
    assert table.left_out["cluster"] == "looks like a label"
    assert table.read(1, 2).tolist() == [[3.5, 4.5]]
    assert table.locate(1) == "row 1 of b.csv"
    with h5py.File(output) as file:
        assert file.attrs["format_version"] == 3
        assert list(file["data"].attrs["columns"]) == ["a", "b"]
        assert_array_equal(file["data"], [[1.5, float("nan")], [3.5, 4.5]])
        assert list(file["source/files"].asstr()) == spec.path
        assert list(file["source/rows"]) == [1, 1]
        assert (list(file["known"]), list(file["known"].attrs["names"])) == ([-1, 0], ["y"])
    again, _ = load(output, truth="T/B", known_labels="cluster")
    assert again.classes == {"truth": ("B", "T"), "known_labels": ("7", "9")}
    assert open_labels(str(output), tmp_path).classes == ("x", "y")


def test_chosen_columns_stay_chosen_and_unnamed_ones_unnamed(tmp_path, write, load):
    output = tmp_path / "out.h5"
    convert(Input(path=str(write("a,index\n1.5,4\n")), columns=["index", "a"]), output)
    assert load(output)[0].columns == ("index", "a")
    convert(Input(path=str(write("1.5,2.5\n"))), output)
    assert not load(output)[0].named


def test_the_annotations_of_h5ad_survive_two_conversions(tmp_path, load, values):
    path = write_h5ad(tmp_path / "a.h5ad", values, "abc", [0, 1] * 15, ["T", "B"])
    convert(Input(path=str(path)), tmp_path / "once.h5")
    convert(Input(path=str(tmp_path / "once.h5")), tmp_path / "twice.h5")
    assert load(tmp_path / "twice.h5", truth="cell type")[0].classes == {"truth": ("B", "T")}


def test_many_classes_are_kept_and_free_text_is_mentioned(tmp_path, write):
    path = write("a,k,note\n" + "".join(f"0.5,k{row % 6000},n{row}\n" for row in range(10_001)))
    table = convert(Input(path=str(path)), tmp_path / "out.h5")
    assert "'note' is not kept" in table.warnings[0]
    assert len(open_labels(f"{tmp_path / 'out.h5'}:k", tmp_path).classes) == 6000


def test_nothing_is_lost_to_a_refusal(tmp_path, write):
    path, old, gates = write("a\n1.5\n2.5\nx\n"), write("old", "old.h5"), write("g\n", "g.csv")
    for output, message in [
        (path, "also an input"),
        (gates, "also an input"),
        (tmp_path, "is a folder"),
        (old, "not a number"),
    ]:
        with pytest.raises(InputError, match=message):
            convert(Input(path=str(path), truth=str(gates)), output)
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "g.csv", "old.h5"]
    assert old.read_text() == "old"


def test_replacing_is_all_or_nothing(tmp_path, write):
    path = write("old")
    mode = path.stat().st_mode
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), path.read_text()) == (["a.csv"], "old")
    with replacing(path) as draft:
        draft.write_text("new")
    assert (os.listdir(tmp_path), path.read_text(), path.stat().st_mode) == (["a.csv"], "new", mode)


def test_require_writable(tmp_path, write):
    require_writable(tmp_path / "new" / "deep")
    assert os.listdir(tmp_path / "new" / "deep") == []
    with pytest.raises(InputError, match=r"a file is in its way. Choose another output folder"):
        require_writable(write("x") / "below")

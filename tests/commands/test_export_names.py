"""Names, numbers, units and text reach an export as they were."""

from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from support import QUICK, read

from dibc_mpi.cli import main
from dibc_mpi.config.loading import load_config
from dibc_mpi.prepare.opening import open_table
from dibc_mpi.results.safe_names import inert

ROWS = 60
IDS = ["-12", "-x", "=1+1", "", *map(str, range(-ROWS, -4))]


@pytest.fixture(scope="module")
def stars(tmp_path_factory):
    """A named fit of a table that has units, and columns with our names in other cases."""
    folder, values = (
        tmp_path_factory.mktemp("stars"),
        np.random.default_rng(0).normal(size=(3, ROWS)),
    )
    table = Table(
        [IDS, *values], names=["Name", "pm", "ROW", "flux"], units={"pm": "mas/yr", "flux": "Jy"}
    )
    table.write(folder / "in.fits")
    settings = {"input": {"path": "in.fits", "id": "Name", "columns": ["pm", "ROW", "flux"]}}
    (folder / "c.yaml").write_text(str(settings | QUICK | {"output": "fit", "seed": 1}))
    (folder / "n.csv").write_text("cluster,name\n0,field\n")
    assert main(["run", str(folder / "c.yaml")]) == 0
    named = folder / "named"
    assert (
        main(["name", str(folder / "fit"), "-o", str(named), "--names", str(folder / "n.csv")]) == 0
    )
    return SimpleNamespace(named=named, values=values)


def test_fits_keeps_units_and_names_that_differ_in_case(cli, stars, tmp_path):
    cli("export", stars.named, "-o", tmp_path / "out.fits", "--measurements").succeeded()
    table = Table.read(tmp_path / "out.fits", mask_invalid=False)
    assert len({name.lower() for name in table.colnames}) == len(table.colnames)
    assert list(table["Name_2"]) == IDS and "field" in list(table["name"])
    np.testing.assert_array_equal([table["ROW_2"], table["row"]], [stars.values[1], range(ROWS)])
    units = {name: column.unit for name, column in table.columns.items() if column.unit}
    assert units == {"pm": "mas/yr", "flux": "Jy"}


def test_in_csv_numbers_stay_numbers_and_text_stays_text(cli, stars, tmp_path):
    cli("export", stars.named, "-o", tmp_path / "out.csv").succeeded()
    written = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)["Name"]
    assert written.tolist() == ["-12", "'-x", "'=1+1", *IDS[3:]]
    assert all(inert(text) == text for text in ("-0.5", "-1e-3", "+7", "-1,5"))
    assert all(inert(text) == f"'{text}" for text in ("-", "-1+1", "-1e", "-inf", "-1\n=A1"))


def test_nullable_strings_come_back_in_h5ad(cli, stars, tmp_path):
    obs = pd.DataFrame(
        {"note": pd.array([None, *IDS[1:]], "string")}, [f"c{i}" for i in range(ROWS)]
    )
    cells = anndata.AnnData(stars.values.T, obs, pd.DataFrame(index=["pm", "ROW", "flux"]))
    with anndata.settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad(tmp_path / "in.h5ad", convert_strings_to_categoricals=False)
    cli("predict", stars.named, tmp_path / "in.h5ad", "-o", tmp_path / "p.h5").succeeded()
    cli("export", tmp_path / "p.h5", "-o", tmp_path / "out.h5ad").succeeded()
    back = anndata.read_h5ad(tmp_path / "out.h5ad").obs
    pd.testing.assert_series_equal(back["note"], obs["note"], check_index_type=False)
    np.testing.assert_array_equal(back["label"], read(tmp_path / "p.h5"))


@pytest.mark.parametrize(
    ("file", "form"),
    [("k.tab", "ascii.tab"), ("k.xml", "votable"), ("k.FIT", "fits"), ("k.cat", "csv")],
)
def test_labels_are_read_from_a_file_of_any_suffix(tmp_path, file, form):
    Table({"other": [1, 2, 3], "kind": ["a", "b", "a"]}).write(tmp_path / file, format=form)
    (tmp_path / "in.csv").write_text("x,s.cat:n\n0.5,u\n1.5,v\n0.1,w\n")
    section = {"path": "in.csv", "truth": f"{file}:kind", "sample": "s.cat:n"}
    (tmp_path / "c.yaml").write_text(str({"input": section, "output": "out"}))
    table = open_table(load_config(tmp_path / "c.yaml", []).input, tmp_path)
    assert table.classes == {"truth": ("a", "b"), "sample": ("u", "v", "w")}

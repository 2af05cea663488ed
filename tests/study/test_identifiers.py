"""input.id, FITS, and the obs of an .h5ad input."""

import anndata
import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.io import fits
from astropy.table import Table
from studies import MARKUP, TYPE, read_lines
from support import read

from dibc_mpi.readers.sheet import MAX_CLASSES

ROWS = MAX_CLASSES + 50
NUMBERS = 5853498713190525696 + np.random.default_rng(0).permutation(ROWS) * 7
TEXTS = np.array([f"{n:07d}" for n in range(ROWS)])


def catalogue(study, path, identifiers):
    values = np.resize(study.values[:, :6], (len(identifiers), 6))
    table = Table([identifiers, *values.T], names=["source_id", *TYPE, "pS6", "pErk", "dye"])
    if path.suffix == ".parquet":
        table.to_pandas().to_parquet(path)
    else:
        table.write(path, **({"path": "data"} if path.suffix == ".h5" else {}))
    return path


@pytest.mark.parametrize("identifiers", [NUMBERS, TEXTS])
@pytest.mark.parametrize("suffix", ["csv", "fits", "parquet", "h5"])
def test_an_identifier_arrives_exactly(cli, study, tmp_path, suffix, identifiers):
    path, new = catalogue(study, tmp_path / f"in.{suffix}", identifiers), tmp_path / "new.h5"
    cli("predict", study.named, path, "-o", new, "--set", "input.id=source_id").succeeded()
    readers = {
        "out.fits": Table.read,
        "out.parquet": pd.read_parquet,
        "out.csv": lambda out: pd.DataFrame(read_lines(out)),
        "out.h5ad": lambda out: anndata.read_h5ad(out).obs,
    }
    for name, reader in list(readers.items())[: 4 if suffix == "csv" else 1]:
        cli("export", new, "-o", tmp_path / name).succeeded()
        found = reader(tmp_path / name)["source_id"]
        assert list(map(str, found)) == list(map(str, identifiers))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_identifier_that_has_lost_digits_is_refused(cli, study, tmp_path, suffix):
    path = catalogue(study, tmp_path / f"in.{suffix}", NUMBERS[:50].astype(float))
    outcome = cli(
        "predict", study.named, path, "-o", tmp_path / "n.h5", "--set", "input.id=source_id"
    )
    outcome.refused("input.id", "as integers or as text")


@pytest.mark.parametrize("ids", [NUMBERS, NUMBERS[:5].repeat(40)])
def test_init_proposes_a_stars_number_however_it_repeats(cli, study, tmp_path, ids):
    cli("init", catalogue(study, tmp_path / "in.csv", ids), "-o", tmp_path / "c.yaml").succeeded()
    assert yaml.safe_load((tmp_path / "c.yaml").read_text())["input"]["id"] == "source_id"


@pytest.mark.filterwarnings("ignore:It is strongly recommended that column names")
def test_fits_has_labels_probabilities_and_measurements(cli, study, tmp_path):
    cli("export", study.named, "-o", tmp_path / "out.fits", "--measurements").succeeded()
    with fits.open(tmp_path / "out.fits") as file:
        file.verify("exception")
        table = file["LABELS"].data
        np.testing.assert_array_equal(table["label"], read(study.named))
        np.testing.assert_array_equal(table["probability"], 1 - read(study.named, "uncertainty"))
        np.testing.assert_array_equal(table["event_id"], study.values[:, 6])
        np.testing.assert_array_equal(table["CD4"], study.values[:, 1])
        assert set(table["name"]) == {"", "B", "CD4 T", "CD8 T"} and table["=1+1"][0] == MARKUP


@pytest.mark.parametrize("files", [1, 2])
def test_the_obs_of_an_input_comes_back(cli, study, tmp_path, files):
    obs = pd.DataFrame(
        {
            "grade": pd.Categorical(["low", "high", None], ["low", "high"], ordered=True),
            "big": NUMBERS[:3],
            "label": ["a", "b", "c"],
        },
        index=["AAC", "GGT", "TTA"],
    )
    for at, frame in enumerate([obs, obs[["grade"]]][:files]):
        cells = anndata.AnnData(study.values[:3, :3], frame.copy(), pd.DataFrame(index=TYPE))
        cells.write_h5ad(tmp_path / f"in{at}.h5ad")
    new, out = tmp_path / "new.h5", tmp_path / "out.h5ad"
    cli("predict", study.named, tmp_path / "in?.h5ad", "-o", new, "--set", "input.keep=null")
    assert "kept as 'label_input'" in cli("export", new, "-o", out).succeeded().err
    found = anndata.read_h5ad(out).obs
    assert found["label"].tolist() == read(new).tolist()
    assert found.index[0] == ("AAC" if files == 1 else "AAC-0") and found.index.is_unique
    assert found["grade"].dtype == obs["grade"].dtype
    assert found["big"].iloc[:3].tolist() == NUMBERS[:3].tolist()
    assert found["label_input"].iloc[:3].tolist() == ["a", "b", "c"]

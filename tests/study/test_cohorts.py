"""Losses, state markers and parents, in a result and in a prediction of the same study."""

import anndata
import numpy as np
import pandas as pd
import pytest
from studies import ROWS, STATE, TYPE
from support import launch, read

from dibc_mpi import load
from dibc_mpi.commands import predicted_samples

BY_CONDITION = "--by", "condition", "--paired", "patient_id"


def test_the_table_of_samples_has_losses_and_positive_cells(study):
    lines, labels = pd.read_csv(study.named / "samples.csv"), read(study.named)
    threshold = read(study.named, "samples/positive/threshold")[0]
    histograms = read(study.named, "samples/positive/histograms")
    np.testing.assert_array_equal(histograms[:, :, 0].sum(axis=2).ravel(), lines["count"])
    for at, line in lines.iterrows():
        rows = slice(at // 4 * ROWS, (at // 4 + 1) * ROWS)
        assert (line["rows"], line["removed_dye < 5"]) == (ROWS, sum(study.values[rows, 5] >= 5))
        own = study.values[rows, 3][labels[rows] == line["cluster"]]
        assert line["positive_pS6"] == pytest.approx(np.mean(own > threshold))
    page = (study.named / "report.html").read_text("utf-8")
    assert f"+ above {threshold:g}" in page and "Each sample's losses" in page


def test_shares_within_parents_are_of_those_alone(cli, named):
    cli("compare", named, *BY_CONDITION, "--within", "cd4 t", "1").succeeded()
    tests, counts = pd.read_csv(named / "comparison.csv"), read(named, "samples/counts")[::2]
    assert set(tests["name"]) == {"CD4 T", "CD8 T"}
    share = tests.query("feature == 'share' and cluster == 1")["mean_reference"].item()
    assert share == pytest.approx(np.mean(counts[:, 1] / counts[:, :2].sum(axis=1)))
    in_python = load(named).compare("condition", paired="patient_id", within=[0, "CD8 T"])
    np.testing.assert_allclose(in_python["p"], tests["p"])
    cli("report", named).succeeded()
    assert "Shares are within CD4 T, CD8 T" in (named / "report.html").read_text("utf-8")
    cli("compare", named, *BY_CONDITION, "--within", "CD4").refused("no cluster 'CD4'", "CD8 T")


@pytest.mark.slow
def test_a_prediction_is_compared_as_its_run_is(cli, study, named, monkeypatch):
    tubes, sheet = study.folder / "d?_*.csv", study.folder / "sheet.csv"
    monkeypatch.setattr(predicted_samples, "_VALUES_A_PASS", 2 * len(study.values))
    cli("predict", named, tubes, "-o", named / "new.h5").succeeded()
    launch(
        "predict", named, tubes, "-o", named / "mpi.h5", "--set", f"input.sheet={sheet}", ranks=3
    ).succeeded()
    cli("compare", named, *BY_CONDITION).succeeded()
    cli("compare", named / "new.h5", *BY_CONDITION, "--sheet", sheet).succeeded()
    cli("compare", named / "mpi.h5", *BY_CONDITION).succeeded()
    assert (named / "mpi.samples.csv").read_text() == (named / "samples.csv").read_text()
    for name in "new", "mpi":
        assert (named / f"{name}.comparison.csv").read_text() == (
            named / "comparison.csv"
        ).read_text()
    cli("export", named / "mpi.h5", "-o", named / "cells.csv", "--measurements").succeeded()
    cells = pd.read_csv(named / "cells.csv")
    np.testing.assert_allclose(cells[[*TYPE, *STATE]], study.values[:, :5])
    assert cells["condition"][ROWS] == "Stim"


def test_an_anndata_has_the_state_markers(cli, study, tmp_path):
    cli("export", study.named, "-o", tmp_path / "cells.h5ad").succeeded()
    cells = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert cells.var["class"].to_dict() == dict.fromkeys(TYPE, "type") | dict.fromkeys(
        STATE, "state"
    )
    np.testing.assert_array_equal(cells.X, study.values[:, :5])
    np.testing.assert_allclose(cells.layers["transformed"][:, 4], np.arcsinh(cells.X[:, 4] / 5))


def test_a_fit_within_clusters_has_only_their_rows(cli, study, tmp_path):
    within = "--set", f"input.within={{result: {study.named}, clusters: [CD4 T, 2]}}"
    sub, new, tube = tmp_path / "sub", tmp_path / "new.h5", study.folder / "d0_Ref.csv"
    cli("run", study.config, "-o", sub, *within).succeeded()
    chosen = np.isin(read(study.named), [0, 2])
    np.testing.assert_array_equal(read(sub) >= 0, chosen)
    assert read(sub).max() == 1
    cli("predict", sub, tube, "-o", new).refused("only some clusters", "input.within=null")
    cli("predict", study.named, tube, "-o", tmp_path / "parent.h5").succeeded()
    parent = f"input.within={{result: {tmp_path / 'parent.h5'}, clusters: [CD4 T, B]}}"
    cli("predict", sub, tube, "-o", new, "--set", parent).succeeded()
    np.testing.assert_array_equal(read(new), read(sub)[:ROWS])
    backwards = ", ".join(map(str, sorted(study.folder.glob("d?_*.csv"), reverse=True)))
    cli("check", study.config, *within, "--set", f"input.path=[{backwards}]").refused("other rows")
    cli("run", study.config, "-o", study.named, "--overwrite", *within).refused("would be lost")

"""tools/paper at a tiny scale."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.image import imread
from support import QUICK, REPOSITORY, fitted

TOOL = REPOSITORY / "tools" / "paper"
SHORT_CHAINS = QUICK | {
    "sampler": {"iterations": 200, "burn_in": 100},
    "parameters": {"iterations": 200, "burn_in": 100},
}
LABELS = "gate: #1"  # not text in YAML, unless it is quoted


@pytest.fixture(autouse=True)
def tool_on_path(monkeypatch):
    monkeypatch.syspath_prepend(TOOL)


def write_flow(path):
    """Three log-normal populations, far apart. Some rows have no label, and ten no logarithm."""
    rng = np.random.default_rng(0)
    population = rng.integers(3, size=1010)
    values = np.exp(rng.normal(size=(1010, 3)) + 12 * np.eye(3)[population])
    values[:10, 0] = 0
    names = np.where(rng.random(1010) < 0.1, "", np.array(["pico", "nano", "beads"])[population])
    pd.DataFrame(values, columns=["fsc", "pe", "chl"]).assign(**{LABELS: names}).to_csv(
        path, index=False
    )


@pytest.mark.slow
def test_an_array_task_and_the_gathering_step_give_the_tables_and_pictures(tmp_path, capsys):
    import reproduce

    common = {"replicates": 2, "settings": SHORT_CHAINS}
    scale = [
        {"data": "shapes", "rows": 2000, "subsets": [1, 4], **common},
        {"data": "flow", "rows": 5000, "subsets": [2], **common},
        {"data": "flow", "rows": 9000, "subsets": [2], **common},
    ]
    (tmp_path / "tiny.yaml").write_text(yaml.safe_dump(scale))
    write_flow(tmp_path / "it's flow.csv")
    arguments = [tmp_path / "it's flow.csv", "--log", "--truth", LABELS]
    arguments += ["--scale", tmp_path / "tiny.yaml", "--output", tmp_path]

    task = {"SLURM_ARRAY_TASK_ID": "2", "DIBC_PYTHON": sys.executable}
    subprocess.run(
        ["bash", TOOL / "full.sbatch", *arguments],
        cwd=REPOSITORY,
        env=os.environ | task,
        check=True,
    )
    assert len(list((tmp_path / "fits").iterdir())) == 3
    assert not (tmp_path / "tiny").exists()
    reproduce.main(list(map(str, arguments)))
    progress = capsys.readouterr().out
    assert progress.count("replicate 1") == 3 and "replicate 2" not in progress

    fits = pd.read_csv(tmp_path / "tiny" / "fits.csv")
    assert fits.groupby(["data", "rows"]).size().to_dict() == {
        ("flow", 800): 2,
        ("shapes", 2000): 4,
    }
    assert (fits[["train_ari", "test_ari", "test_accuracy"]] > 0.6).all(axis=None)
    assert (fits.sampling > 0).all()
    assert fits[fits.data == "shapes"].train_ari.nunique() == 4
    tables = (tmp_path / "tiny" / "tables.md").read_text(encoding="utf-8")
    assert "| 800 | k-means, K = 3 |" + " 1.000 |" * 6 in tables
    for picture in ("scores", "times", "refinement", "predictive"):
        assert np.ptp(imread(tmp_path / "tiny" / f"{picture}.png")[..., :3], axis=2).any()


def test_the_subsets_accuracies_add_up_to_that_of_an_ordinary_fit():
    from measure import measure
    from plan import Fit, papers_settings
    from samples import shapes

    split, settings = shapes(2000, 2), papers_settings("shapes", SHORT_CHAINS)
    record = measure(Fit("shapes", "", split, 4, 2, settings))
    plain = fitted(split.train.values, 2, settings=settings, subsets=4)
    assert record["confusion"] == split.train.table(plain.labels_, plain.n_clusters_).tolist()
    assert np.mean(record["after"]) == pytest.approx(record["train_accuracy"], abs=0.01)
    # Labels set against the wrong rows would score about 0.25.
    assert len(record["before"]) == 4 and min(record["before"]) > 0.6
    assert record["before"] != record["after"]


def test_a_subsets_estimate_is_its_most_central_draw():
    from internals import least_loss_draw

    central = np.repeat([0, 1], 10)
    draws = np.tile(central, (5, 1))
    for draw, row in ((0, 0), (1, 3), (2, 12), (4, 15)):
        draws[draw, row] = 2
    assert least_loss_draw(draws, 5).tolist() == central.tolist()


def test_test_rows_are_scored_by_the_matching_of_the_training_rows():
    from samples import shapes

    split = shapes(400, 1)
    scored = split.scores(split.train.truth, (split.test.truth + 1) % 4)
    assert (scored["train_accuracy"], scored["test_accuracy"], scored["test_ari"]) == (1, 0, 1)


@pytest.mark.parametrize("scale", ["quick", "full", "causes"])
def test_every_scale_has_valid_settings_of_the_papers_method(scale):
    from plan import SCALES, papers_settings
    from samples import EDITS

    from dibc_mpi.config.settings import Settings

    for experiment in yaml.safe_load(SCALES[scale].read_text(encoding="utf-8")):
        given = papers_settings(experiment["data"], experiment.get("settings", {}))
        assert Settings.model_validate(given).method == "paper"
        assert experiment.get("edit") in (None, *EDITS)

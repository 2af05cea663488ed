"""`dibc run` and `dibc check` in one process."""

import h5py
import numpy as np
import pytest
from readers.forms import save_forms
from support import QUICK, REPOSITORY, read, shapes, summary_of, write_run

from dibc_mpi import report
from dibc_mpi.config.loading import load_config

DATA, TRUTH = shapes(600)


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """Drawing it is most of a small run's time, and test_report.py covers it."""
    monkeypatch.setattr(report, "report_page", lambda result: "")


def test_the_output_folder_holds_what_is_promised(finished):
    names = {path.name for path in finished.iterdir()} - {".lock", ".dibc-files.json"}
    assert names == {"result.h5", "summary.json", "report.html", "config.yaml", "run.log"}
    summary, labels = summary_of(finished), read(finished)
    assert summary["cluster_sizes"] == np.bincount(labels).tolist()
    assert summary["cluster_sizes"] == sorted(summary["cluster_sizes"], reverse=True)
    assert (summary["n_rows"], summary["n_clusters"]) == (24_000, 4)
    assert summary["metrics"]["ari"] > 0.99
    assert summary["seconds"].keys() == summary["bytes_sent"].keys() >= {"refinement", "estimation"}
    with h5py.File(finished / "result.h5") as file:
        assert file.attrs["format_version"] == 4
        cluster, weight, mean = (file[f"posterior/{a}"][:] for a in ("cluster", "weight", "mean"))
        assert file["posterior/covariance"].shape == (1000, len(cluster), 2, 2)
    data = read(finished.parent / "data.h5", "data")
    for k in range(4):
        centre = np.average(
            mean[:, cluster == k].reshape(-1, 2), 0, weight[:, cluster == k].ravel()
        )
        np.testing.assert_allclose(centre, data[labels == k].mean(axis=0), atol=0.05)


def test_the_resolved_configuration_repeats_a_run_whose_seed_was_drawn(cli, config):
    results = config.parent / "results"
    cli("run", config, "--set", "seed=null", "--set", "method=paper").succeeded()
    again = config.parent / "again"
    cli("run", results / "config.yaml", "--set", f"output={again}").succeeded()
    np.testing.assert_array_equal(read(again), read(results))


def test_a_finished_result_is_replaced_only_with_overwrite(cli, config):
    result = config.parent / "results/result.h5"
    cli("run", config).succeeded()
    before = result.read_bytes()
    cli("run", config).refused("finished result", "--overwrite")
    cli("run", config, "--overwrite", "--set", "input.dataset=/nowhere").refused("nowhere")
    assert result.read_bytes() == before
    cli("run", config, "--overwrite", "--set", "seed=2").succeeded()
    assert summary_of(result.parent)["seed"] == 2


def test_the_users_configuration_survives_in_the_output_folder(cli, tmp_path):
    config = write_run(tmp_path, DATA, output=".", **QUICK)
    before = config.read_text()
    cli("run", config).succeeded()
    assert config.read_text() == before and (tmp_path / "config.resolved.yaml").exists()


@pytest.mark.slow
def test_the_truth_never_reaches_the_fit(cli, config):
    results = config.parent / "results"
    cli("run", config).succeeded()
    without = read(results, "uncertainty")
    assert "ARI 0.9" in cli("run", config, "--overwrite", "--set", "input.truth=/truth").out
    np.testing.assert_array_equal(read(results, "uncertainty"), without)


@pytest.mark.slow
def test_one_table_in_every_form_gives_identical_labels(cli, tmp_path):
    outcomes = {}
    for name, settings in save_forms(tmp_path / "forms", DATA, ["width", "height"]).items():
        config = write_run(tmp_path / name, DATA, input=settings, **QUICK)
        cli("run", config).succeeded()
        results = config.parent / "results"
        outcomes[name] = read(results).tobytes() + read(results, "uncertainty").tobytes()
    assert len(outcomes) > 20 and len(set(outcomes.values())) == 1


def test_a_run_says_which_columns_it_used(cli, tmp_path):
    lines = [f"{i},{x},{y},type {k}" for i, ((x, y), k) in enumerate(zip(DATA, TRUTH, strict=True))]
    (tmp_path / "a.csv").write_text("\n".join(["id,[bold]x,y,kind", *lines]))
    outcome = cli("run", write_run(tmp_path, DATA, input={"path": "a.csv"}, **QUICK)).succeeded()
    assert "Columns used: [bold]x, y\n" in outcome.err and "[bold]x" in outcome.out
    assert summary_of(tmp_path / "results")["columns_left_out"].keys() == {"id", "kind"}
    assert "kind" in (tmp_path / "results/run.log").read_text()


def test_skipped_rows_are_labelled_minus_one(cli, tmp_path):
    data = np.exp(DATA / 10)
    data[3, 0], data[5, 1] = np.nan, -1.0
    cli("run", write_run(tmp_path, data, input={"transform": "log", "missing": "skip"}, **QUICK))
    results = tmp_path / "results"
    assert np.flatnonzero(read(results) < 0).tolist() == [3, 5]
    assert np.flatnonzero(np.isnan(read(results, "uncertainty"))).tolist() == [3, 5]


def test_a_users_loss_is_found_beside_the_configuration(cli, config):
    (config.parent / "my_losses.py").write_text("def cells(table):\n    return table.size\n")
    cli("run", config, "--set", "estimate.loss=my_losses:cells").succeeded()
    summary = summary_of(config.parent / "results")
    # A table has a row for each cluster of a draw, and a column for each of the candidate's.
    rows = sum(int(k) * share for k, share in summary["n_clusters_posterior"].items())
    assert summary["best_candidate_loss"] / rows in map(pytest.approx, (4, 5))


def test_a_report_that_cannot_be_drawn_does_not_lose_the_result(cli, config, monkeypatch):
    monkeypatch.setattr(report, "report_page", lambda result: 1 / 0)
    assert "the report could not be drawn" in cli("run", config).succeeded().err
    assert "could not be drawn" in summary_of(config.parent / "results")["warnings"][-1]
    assert len(read(config.parent / "results")) == 3000


@pytest.mark.parametrize("rows", [6000, 60_000])
@pytest.mark.parametrize("method", ["paper", "robust"])
def test_bytes_sent_have_a_bound_that_does_not_depend_on_the_rows(cli, tmp_path, method, rows):
    subsets, draws, candidates, gaussians, moments = 3, 20, 20, 20, 6
    settings = {
        "method": method,
        "partition": {"subsets": subsets},
        "model": {"max_clusters": 10, "subcomponents": 2},
    }
    cli("run", write_run(tmp_path, shapes(rows)[0], **QUICK | settings)).succeeded()
    summary = summary_of(tmp_path / "results")
    groups = gaussians + (64 if method == "robust" else 0)
    # An item's size, class and likelihoods travel, and its group three times. Moments do only for
    # each group: two sums in fixed point, and one broadcast.
    an_item, a_group = 8 + 2 + 6 * groups + 6, (16 + 16 + 8) * moments
    if method == "paper":  # an item's moments go to the master, and Q comes back to each subset
        an_item, a_group = 2 * 8 * moments + 8 + 4 * groups, subsets * 8 * moments
    sent = summary["bytes_sent"]
    a_draw = subsets * gaussians * an_item + groups * a_group + 8
    assert 0 < sent["refinement"] <= draws * a_draw
    clusters = max(map(int, summary["n_clusters_posterior"]))
    assert 0 < sent["estimation"] <= 8 * candidates * draws * clusters**2


def _with(row, column, value):
    data = DATA.copy()
    data[row, column] = value
    return data


REFUSALS = {
    "a missing file": (DATA, ["input.path=nothing.h5"], ["nothing.h5", "does not exist"]),
    "an unknown dataset": (DATA, ["input.dataset=/dat"], ["/data"]),
    "an unknown column": (DATA, ["input.columns=[x, z]"], ["'z'", "y"]),
    "NaN": (_with(slice(9, 12), 1, np.nan), [], ["3 rows", "row 10", "'y'", "missing: skip"]),
    "infinity": (_with(0, 0, np.inf), [], ["row 1 ", "infinite"]),
    "a log of a negative": (DATA, ["input.transform=log"], ["above 0", "asinh"]),
    "too few rows": (DATA[:4], [], ["Too few rows"]),
    "only skipped rows": (DATA * np.nan, ["input.missing=skip"], ["Too few rows"]),
    "too many subsets": (DATA, ["partition.subsets=100"], ["100 subsets", "60 or less"]),
    "only constant columns": (DATA * 0 + 0.5, [], ["constant"]),
    "labels of the wrong length": (DATA[:500], ["input.truth=/truth"], ["600 labels", "500 rows"]),
    "more classes than clusters": (
        DATA, ["input.known_labels=/truth", "model.max_clusters=3"], ["4 classes"]
    ),
    "an unwritable folder": (DATA, ["output=data.h5/out"], ["Cannot write"]),
    "an unknown key": (DATA, ["sampler.iteration=5"], ["iterations"]),
    "a value out of range": (DATA, ["prior.phi_b=1.5"], ["prior.phi_b"]),
    "an improper prior": (DATA, ["prior.c0=3"], ["prior.c0", "over 3"]),
    "too few sweeps": (DATA, ["sampler={iterations: 30, chains: 1}"], ["keeps only 15 sweeps"]),
    "too few draws": (DATA, ["estimate.candidates=9", "refinement.draws=8"], ["only 8 refined"]),
    "too many Gaussians": (DATA, ["model.max_clusters=600"], ["limit is 1024"]),
    "a bad duration": (DATA, ["checkpoint.every=soon"], ["not a duration", "10m"]),
    "an unknown loss": (DATA, ["estimate.loss=rand"], ["vi, nvi, binder"]),
}  # fmt: skip


@pytest.mark.parametrize("verb", ["run", "check"])
@pytest.mark.parametrize("case", REFUSALS)
def test_bad_input_gets_one_message(cli, tmp_path, monkeypatch, verb, case):
    data, overrides, phrases = REFUSALS[case]
    monkeypatch.chdir(tmp_path)
    config = write_run(tmp_path, data, ["x", "y"], {"truth": TRUTH})
    cli(verb, config, *(f"--set={each}" for each in overrides)).refused(*phrases)


def test_check_prints_the_plan_and_leaves_nothing_behind(cli, config):
    before = set(config.parent.iterdir())
    plan = cli("check", config, "--ranks", 5, "--set", "partition.subsets=3").succeeded().out
    assert "3 subsets of about 1,000 rows, 4 worker(s), 1 of them idle" in plan
    assert "GB on a worker" in plan and set(config.parent.iterdir()) == before


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("10m", 600), ("1h30m", 5400), ("1-00:00:10", 86_410), ("12:00:00", 43_200)],
)
def test_durations(config, text, seconds):
    assert load_config(config, [f"checkpoint.every={text}"]).checkpoint.every == seconds


def test_the_papers_configurations_run(cli, tmp_path):
    cli("templates", tmp_path).succeeded()
    assert len(list(tmp_path.glob("jobs/*.sbatch"))) == len(list(REPOSITORY.glob("jobs/*"))) == 4
    cli("example", tmp_path / "shapes", "--rows", 1000).succeeded()
    events = np.random.default_rng(0).lognormal(size=(1000, 4))
    np.savetxt(
        tmp_path / "seaflow.csv",
        events,
        "%.6f",
        ",",
        header="fsc_small,fsc_perp,pe,chl_small",
        comments="",
    )
    for name, shape in ("paper_shapes", (10, 3)), ("paper_seaflow", (8, 2)):
        cli("run", tmp_path / f"config/{name}.yaml").succeeded()
        summary = summary_of(tmp_path / "results" / name)
        assert (summary["max_clusters"], summary["subcomponents"]) == shape


def test_example_does_not_replace_a_users_files(cli, config):
    cli("example", config.parent).refused("not an example's")

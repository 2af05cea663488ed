"""What the page holds. tools/check-report tests its controls, in a browser."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import reports
from reports import AWKWARD, MARKERS, PANEL, Page, made_up, panel
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from support import QUICK, read, shapes, summary_of, write_run

from dibc_mpi.prepare.cytometry.lineages import lineage_ranks
from dibc_mpi.results.samples import Samples


def neighbours_agree(places, labels):
    return cross_val_score(KNeighborsClassifier(1), places, labels, cv=2).mean()


@pytest.mark.parametrize("d", [1, 2, 6])
def test_a_runs_report_is_self_contained_and_users_names_stay_text(cli, tmp_path, d):
    rng = np.random.default_rng(0)
    truth, names = rng.integers(2, size=800), list(AWKWARD[:d])
    classes = [b"<script>alert(1)</script>", b"$y^$"]
    known = np.where(np.arange(800) < 40, np.array(classes)[truth], b"")
    data = rng.normal(size=(800, d)) + 8 * truth[:, None]
    spec = {"known_labels": "/known", "columns": names}
    cli("run", write_run(tmp_path, data, names, {"known": known}, input=spec, **QUICK)).succeeded()

    page = Page(tmp_path / "results/report.html")
    assert page.tags.count("script") == 2 and not {"img", "link", "iframe"} & set(page.tags)
    assert all(link.startswith("#") for link in page.links)
    assert all(name in page.text for name in [*names, *map(bytes.decode, classes)])
    assert [column["title"] for column in page.data["columns"]] == names
    assert min(map(int, page.data["levels"])) == 2  # known classes never join


def test_warnings_come_first_and_a_rare_cluster_is_shown(cli, tmp_path):
    data = np.column_stack([shapes(30_000)[0], np.full(30_000, 0.5)])
    data[:40, :2] = np.random.default_rng(0).normal([50, 15], 1, (40, 2))
    cli("run", write_run(tmp_path, data, report={"sample": 1000}, **QUICK)).succeeded()
    sample = read(tmp_path / "results", "sample/labels")
    labels = read(tmp_path / "results")
    rare = labels.max()
    np.testing.assert_array_equal(np.flatnonzero(labels == rare), np.arange(40))
    assert len(sample) <= 1000 and (sample == rare).sum() > 30

    page = Page(tmp_path / "results/report.html")
    assert page.text.index("is constant") < page.text.index("Tree and medians")
    np.testing.assert_array_equal(page.labels(rare + 1), sample)
    assert page.data["columns"][0]["limits"][1] > 51


def test_a_run_that_keeps_no_rows_can_be_reported_again(cli, config):
    results = config.parent / "results"
    cli("run", config, "--set", "report.sample=0").succeeded()
    with pytest.raises(KeyError):
        read(results, "sample/data")
    first = (results / "report.html").read_text()
    (results / "report.html").unlink()
    cli("report", results).succeeded()
    assert (results / "report.html").read_text() == first and "drawn from the fitted model" in first


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_level_of_the_slider_is_what_recut_gives(cli, finished, tmp_path, count):
    cli("recut", finished, "-o", tmp_path, "--clusters", count).succeeded()
    before, after = Page(finished / "report.html"), Page(tmp_path / "report.html")
    labels = read(tmp_path, "sample/labels")
    assert adjusted_rand_score(before.labels(count), labels) > 0.97
    sizes = [before.data["groups"][group]["size"] for group in before.data["levels"][str(count)]]
    np.testing.assert_allclose(
        sizes, summary_of(tmp_path)["cluster_sizes"], atol=0.015 * sum(sizes)
    )
    np.testing.assert_array_equal(after.labels(count), labels)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_a_result_of_the_first_release_has_one_level(cli, tmp_path, method):
    shutil.copy(reports.RELEASED / method / "result.h5", tmp_path)
    cli("report", tmp_path).succeeded()
    page, clusters = Page(tmp_path / "report.html"), read(tmp_path).max() + 1
    assert list(page.data["levels"]) == [str(clusters)] and "has no tree" in page.text
    np.testing.assert_array_equal(page.labels(clusters), read(tmp_path, "sample/labels"))


def test_a_panel_is_described_by_its_markers_with_the_lineage_first(tmp_path):
    page = Page.of(panel(), tmp_path)
    assert [" ".join(terms) for terms in page.descriptions()[:3]] == [
        "CD3+ CD4+ CD45RA+",
        "CD3+ CD4+ CD45RA−",
        "CD3+ CD8+",
    ]
    assert [terms[0] for terms in page.descriptions()[3:]] == ["CD19+", "CD14+"]
    assert "CD4 (FL1-A)" in page.text


def test_two_modes_are_called_mixed_and_no_signal_is_negative_wherever_it_lies(tmp_path):
    mixed, positive, negative, _ = Page.of(reports.with_a_mixture(), tmp_path).descriptions()
    assert mixed[:2] == ["CD3+", "CD8 mixed"]
    assert "CD11c+" in positive and "CD11c−" in negative
    assert not any("mixed" in term or "lo" in term for term in positive + negative)


def test_a_cluster_that_is_only_dimmer_is_low_and_more_background_is_not_dim(tmp_path):
    centres = np.array([[20, 0, 0], [14, 0, 0], [0, 8, 1.6], [0, 8, 0]], float)
    result = made_up(centres, ["CD3", "CD19", "CD4"], leaves_each=1)
    bright, dimmer, noisier, _ = Page.of(result, tmp_path).descriptions()
    assert (bright, dimmer, noisier) == (["CD3hi"], ["CD3lo"], ["CD19+"])


def test_warnings_that_are_alike_are_folded_and_none_is_lost(tmp_path):
    result = panel()
    warnings = [f"$PnE of {n}.fcs is odd. Export the file again." for n in range(30)] + ["Other."]
    result.summary["warnings"] = warnings
    page = Page.of(result, tmp_path)
    assert page.text.count("Warning") == 2 and all(each in page.text for each in warnings)


def test_a_lineage_is_known_under_its_usual_names_and_no_others():
    assert np.isfinite(lineage_ranks(["CD3e", "170Er_CD3", "CD8a", "CD4 FITC", "Ly-6G"])).all()
    assert np.isinf(lineage_ranks(["CD38", "CD45RA", "CD141", "CD86", "pmRA"])).all()


def test_other_columns_get_ranges_and_the_pair_that_shows_a_tight_cluster(tmp_path):
    result = made_up(np.zeros((2, 4)), ["ra", "dec", "pmra", "pmdec"], leaves_each=1)
    values, members = result.arrays["sample/data"], result.arrays["sample/labels"] == 1
    values[members, 2:] = values[members, 2:] / 100 - 0.5
    page = Page.of(result, tmp_path)
    assert sorted(page.data["pair"]) == [2, 3]
    name, low, _, high = page.descriptions()[1][0].replace("−", "-").split()
    assert name in ("pmra:", "pmdec:")
    np.testing.assert_allclose([float(low), float(high)], [-0.5128, -0.4872], atol=0.002)


def test_medians_undo_the_over_drawing_of_rows(tmp_path):
    result = panel()
    values = result.arrays["sample/data"]
    result.arrays["sample/weight"] = weight = np.where(values[:, 1] > 8, 3.0, 1.0)
    own = result.arrays["sample/labels"] == 0
    expected = np.median(np.repeat(values[own], weight[own].astype(int), axis=0), axis=0)
    np.testing.assert_allclose(Page.of(result, tmp_path).data["medians"][0], expected, atol=0.02)


def test_rows_with_gaps_are_shown_and_their_other_columns_count(tmp_path):
    result = reports.with_gaps()
    page = Page.of(result, tmp_path)
    gaps = np.isnan(result.arrays["sample/data"])
    np.testing.assert_array_equal(page.data["rows"]["values"].T == 65535, gaps)
    np.testing.assert_allclose(page.data["medians"][: len(PANEL), 1:], PANEL[:, 1:], atol=0.3)
    assert page.descriptions()[1] == ["CD3+", "CD4+", "CD45RA−"]
    for kind in "islands", "projection":
        assert neighbours_agree(page.places(kind), page.labels(len(PANEL))) > 0.85


@pytest.mark.filterwarnings("error")
def test_a_cluster_with_no_rows_is_described_from_the_model(tmp_path):
    result = panel()
    result.summary["cluster_sizes"][4] = 0
    kept = result.arrays["sample/labels"] != 4
    fewer = {name: rows[kept] for name, rows in result.arrays.items() if name.startswith("sample/")}
    page = Page.of(replace(result, arrays=result.arrays | fewer), tmp_path)
    assert page.descriptions()[4][0] == "CD14+"
    assert page.data["medians"][4, MARKERS.index("CD14")] == pytest.approx(8)


def test_the_largest_report_is_under_5_mb_and_its_map_parts_every_cluster(tmp_path):
    result = reports.largest()
    others = np.random.default_rng(0).random((100, len(result.arrays["sample/labels"])))
    result = reports.with_unfitted(result, **{f"u{j}": each for j, each in enumerate(others)})
    page = Page.of(result, tmp_path)
    shown = len(page.unfitted())
    assert page.size < 5e6 and shown >= 20 and f"{100 - shown} more columns did not" in page.text
    np.testing.assert_array_equal(page.data["samples"]["counts"], result.samples.counts)
    labels = page.labels(100)
    assert np.bincount(labels).min() >= 20
    assert neighbours_agree(page.places("islands"), labels) > 0.995
    assert page.data["rows"]["weight"].sum() == pytest.approx(result.summary["n_rows"], rel=1e-4)


def test_samples_beyond_the_pages_room_are_left_off_with_a_word(tmp_path):
    study = Samples(tuple(f"{'<' * 500}{i}" for i in range(5000)), np.ones((5000, len(PANEL)), int))
    page = Page.of(replace(panel(), samples=study), tmp_path)
    assert page.size < 5e6 and "Only the first 2,000 samples" in page.text
    assert len(set(page.data["samples"]["names"])) == 2000

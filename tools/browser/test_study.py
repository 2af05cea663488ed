"""The report's parts for a study: findings, state markers, gates and covariates."""

import shutil

import numpy as np
import pytest
from looking import dibc, pixels, points_of, saved_svg, select, spots, texts_of
from playwright.sync_api import expect
from studies import FORMULA, MARKUP, read_lines, write_lines
from support import read, summary_of

from dibc_mpi.report.colours import cluster_colours

TESTS = "#tests tbody tr"
KEPT, REMOVED = "#6d7f94", "#d6463e"


def test_a_finding_has_a_point_for_each_sample(show, compared):
    page, first = show(compared / "report.html"), read_lines(compared / "comparison.csv")[0]
    for text in MARKUP, "pS6", FORMULA, f"{float(first['effect']):.2f}":
        expect(page.locator(TESTS).first).to_contain_text(text)
    picture = pixels(page, "#finding")
    x, y = spots(picture, int(first["cluster"])).T
    is_left = x < picture.shape[1] / 2
    assert y[is_left].mean() > y[~is_left].mean() + 50  # the stimulated lie higher
    box, named = page.locator("#finding").bounding_box(), set()
    for at in range(0, len(x), 6):
        page.mouse.move(box["x"] + int(x[at]), box["y"] + int(y[at]))
        named |= {line.split(":")[0] for line in page.locator("#tip").text_content().splitlines()}
    assert named == {f"{group} {donor}" for group in ("Ref", "Stim") for donor in range(4)}


def test_findings_are_searched_and_chosen_with_the_keyboard(show, compared):
    page = show(compared / "report.html")
    page.fill("#find-test", "share")
    before = pixels(page, "#finding")
    lines = read_lines(compared / "comparison.csv")
    shares = [line for line in lines if line["feature"] == "share" and line["fdr"]]
    expect(page.locator(TESTS)).to_have_count(len(shares))
    page.locator(f"{TESTS} button").nth(1).press("Enter")
    expect(page.locator("#finding-title")).to_contain_text(
        f"share · Cluster {shares[1]['cluster']}"
    )
    assert (pixels(page, "#finding") != before).any()
    expect(page.locator("#comparison")).to_contain_text("Shares are relative")
    page.fill("#find-test", "nothing like it")
    expect(page.locator("#test-page")).to_have_text("No test matches")


def test_either_minus_finds_a_negative_marker(show, compared):
    page = show(compared / "report.html")
    counts = []
    for wanted in "CD4−", "cd4-", "CD4–":
        page.fill("#find-test", wanted)
        counts.append(page.locator(TESTS).count())
    assert counts[0] == counts[1] == counts[2] > 0
    expect(page.locator("#finding-title")).to_contain_text("CD4−")


def test_a_positive_share_shows_its_histograms_by_group_with_the_threshold(show, compared):
    page = show(compared / "report.html")
    page.fill("#find-test", "pS6+")
    expect(page.locator("#finding-title")).to_contain_text(MARKUP)
    line = next(
        each for each in read_lines(compared / "comparison.csv") if each["feature"] == "pS6+"
    )
    legend = page.locator("#histogram-legend > span").all_inner_texts()
    shares = [float(text.split(": ")[1].split("%")[0]) / 100 for text in legend[:2]]
    assert shares == pytest.approx(
        [float(line[k]) for k in ("mean_reference", "mean_level")], abs=0.06
    )
    assert legend[1].startswith(FORMULA) and "threshold, 2.5" in legend[2]
    svg = saved_svg(page, "histograms")
    lines = {
        each.get("stroke"): each.get("points").split()
        for each in svg.iterfind(".//{*}polyline")
        if len(each.get("points").split()) > 90
    }
    x, y = np.array([[each.split(",") for each in points] for points in lines.values()], float).T
    heights = y.max() - y
    reference, stimulated = (x * heights).sum(axis=0) / heights.sum(axis=0)
    assert stimulated > reference + 40 and "pS6" in texts_of(svg)
    assert svg.find(".//{*}polyline[@stroke-dasharray='3 4']") is not None
    page.fill("#find-test", "share")
    expect(page.locator("#histograms")).to_be_hidden()


def test_one_population_is_plotted_on_state_markers_by_condition(show, compared):
    page = show(compared / "report.html")
    select(page, int(read_lines(compared / "comparison.csv")[0]["cluster"]))
    page.select_option("#across", label="pErk")
    page.select_option("#upright", label="pS6")
    page.select_option("#colour", label="condition")
    expect(page.locator("#kinds > span")).to_have_text(["Ref", FORMULA])
    svg, colours = saved_svg(page, "pair"), cluster_colours(2)
    reference, stimulated = (points_of(svg, colour) for colour in colours)
    assert stimulated[:, 1].mean() + 30 < reference[:, 1].mean()
    assert {"pErk, asinh(x / 5)", "condition", FORMULA, "other clusters"} < set(texts_of(svg))
    page.select_option("#only", label="Ref")
    svg = saved_svg(page, "pair")
    assert [len(points_of(svg, colour)) for colour in colours] == [len(reference), 0]


def test_a_named_result_has_the_findings_or_the_command(show, compared, tmp_path):
    first = int(read_lines(compared / "comparison.csv")[0]["cluster"])
    names = write_lines(tmp_path / "names.csv", [["cluster", "name"], [first, "B cells"]])
    dibc("name", compared, "-o", tmp_path / "again", "--names", names)
    expect(show(tmp_path / "again/report.html").locator(TESTS).first).to_contain_text("B cells")

    within = shutil.copytree(compared, tmp_path / "within")
    dibc("compare", within, "--by", "condition", "--within", 0, 2)
    dibc("recut", within, "-o", tmp_path / "one", "--clusters", 1)
    command = show(tmp_path / "one/report.html").locator("#unanswered code")
    expect(command).to_have_text("dibc compare . --by condition --within CLUSTER")


def test_a_gate_shows_what_it_removes_beyond_its_limit(show, compared):
    page, gate = show(compared / "report.html"), summary_of(compared)["keep"][0]
    expect(page.locator(".gate").first).to_contain_text(f"Removes {gate['removed']} of 3,200")
    kept, removed = (spots(pixels(page, "#gate-0"), colour, 1)[:, 0] for colour in (KEPT, REMOVED))
    assert 100 < len(removed) < len(kept) and np.quantile(kept, 0.99) < removed.min()


def test_each_sample_has_its_own_gates_and_their_two_channels(show, gated):
    page, conditions = show(gated / "report.html"), summary_of(gated)["keep"]
    scatter, doublets = (
        [each["condition"] for each in conditions].index(f"auto {name}")
        for name in ("scatter", "doublets")
    )
    names, together = (
        [name.decode() for name in read(gated, "samples/name")],
        pixels(page, f"#gate-{scatter}"),
    )
    for name in names[0], names[-1]:
        page.select_option("#gated", label=name)
        removed = read(gated, "samples/removed")[names.index(name), scatter]
        low = read(gated, f"diagnostics/keep/{scatter}/sample_limits")[names.index(name), 0]
        said = page.inner_text(f"#gate-sample-{scatter}")
        assert f"In {name} it removes {removed:,} of" in said and f"keeps {low:.0f} < FSC-A" in said
        assert (pixels(page, f"#gate-{scatter}") != together).any()
    page.click(f"#strips-{scatter}", position={"x": 250, "y": 12})
    expect(page.locator("#gated")).to_have_value("0")

    for at, titles in (scatter, {"FSC-A", "SSC-A"}), (doublets, {"FSC-A", "FSC-H"}):
        assert titles < set(texts_of(saved_svg(page, f"plane-{at}")))
        picture = pixels(page, f"#plane-{at}")
        redness = picture[..., 0] - picture[..., 2]
        removed, kept = np.argwhere(redness > 50), np.argwhere((redness < -30) & (redness > -45))
        if at == scatter:  # debris is small
            assert np.median(removed[:, 1]) < np.quantile(kept[:, 1], 0.1)
        else:  # a doublet has more area for its height
            assert np.median(removed.sum(axis=1)) > np.median(kept.sum(axis=1)) + 10


def test_covariates_are_text_and_sort_and_find_samples(show, compared):
    page = show(compared / "report.html")
    expect(page.locator("#sample-table thead")).to_contain_text(FORMULA)
    expect(page.locator("#sample-table tbody tr").first).to_contain_text(MARKUP)
    page.select_option("#order", label="condition")
    assert page.locator("#sample-table tbody th").all_inner_texts()[:2] == ["Stim 0", "Stim 1"]
    page.fill("#find", "P2")
    expect(page.locator("#sample-table tbody tr")).to_have_count(2)
    assert page.locator("img").count() == 0

"""The report, used with a mouse and a keyboard. Plots are judged by their pixels."""

import os
import shlex
from dataclasses import replace

import numpy as np
import pytest
import reports
from looking import ROWS, clusters_seen, pixels, row, saved_table, select, spots
from playwright.sync_api import expect
from reports import AWKWARD, MARKERS, PANEL, made_up, panel
from support import QUICK, summary_of, write_run

from dibc_mpi.cli import main
from dibc_mpi.report.colours import FIELD
from dibc_mpi.results.result import read_result


def test_the_slider_previews_a_level_and_its_command_makes_it(show, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    cells = PANEL[rng.choice(5, 3000, p=[0.35, 0.25, 0.2, 0.12, 0.08])] + rng.normal(size=(3000, 6))
    assert main(["run", os.fspath(write_run(tmp_path, cells, list(MARKERS), **QUICK))]) == 0
    page = show(tmp_path / "results/report.html")
    expect(row(page, 1)).to_contain_text("CD3+ CD4+ CD45RA−")
    expect(page.locator("#command")).to_be_hidden()
    own = pixels(page, "#map")

    for _ in range(2):
        page.press("#level", "ArrowLeft")
    expect(page.locator(ROWS)).to_have_count(3)
    expect(page.locator("#heat .tree path")).to_have_count(2)
    assert len(clusters_seen(page, "#map")) == 3
    page.click("#copy")
    expect(page.locator("#copy")).not_to_have_text("Copy")
    command = page.evaluate("getSelection().toString()")
    monkeypatch.chdir(tmp_path / "results")
    assert main(shlex.split(command)[1:]) == 0
    sizes = summary_of(tmp_path / "results/clusters-3")["cluster_sizes"]
    assert [int(line["rows"]) for line in saved_table(page)] == pytest.approx(sizes, abs=10)

    page.click("#reset")
    expect(page.locator(ROWS)).to_have_count(5)
    np.testing.assert_array_equal(pixels(page, "#map"), own)
    expect(show(tmp_path / "results/clusters-3/report.html").locator(ROWS)).to_have_count(3)


def test_a_cluster_is_selected_in_the_table_on_the_map_or_by_keys(show):
    page = show(panel())
    x, y = map(float, np.median(spots(pixels(page, "#map"), 3), axis=0))
    page.hover("#map", position={"x": x, "y": y})
    expect(page.locator("#tip")).to_contain_text("Cluster 3 · CD19+")
    page.click("#map", position={"x": x, "y": y})
    expect(row(page, 3).locator("button")).to_have_attribute("aria-pressed", "true")
    select(page, 1)
    assert clusters_seen(page, "#map") == clusters_seen(page, "#pair") == [1]
    page.keyboard.press("ArrowDown")
    expect(page.locator("#selection")).to_contain_text("Cluster 2 · CD3+ CD8+")
    page.keyboard.press("Escape")
    assert clusters_seen(page, "#map") == [0, 1, 2, 3, 4]


def test_any_pair_of_columns_is_drawn_suggested_and_zoomed(show):
    page = show(panel())
    page.select_option("#across", label="CD19 (FL3-A)")
    page.select_option("#upright", label="CD14 (FL5-A)")
    for canvas in "#pair", "#observed", "#drawn":
        picture = pixels(page, canvas)
        b_cells, monocytes = (np.median(spots(picture, k), axis=0) for k in (3, 4))
        assert b_cells[0] > monocytes[0] + 150 and monocytes[1] < b_cells[1] - 80

    select(page, 2)
    page.click("#suggest")
    chosen = [MARKERS[int(page.input_value(axis))] for axis in ("#across", "#upright")]
    assert chosen == ["CD3", "CD8"]
    before = spots(pixels(page, "#pair"), 2).std(axis=0)
    page.check("#zoom")
    assert (spots(pixels(page, "#pair"), 2).std(axis=0) > 1.3 * before).all()


def test_the_map_is_coloured_by_a_marker_or_by_uncertainty_and_has_a_projection(show):
    page = show(panel())
    islands = pixels(page, "#map")
    page.locator("#heat thead").get_by_text("CD19").click()
    by_marker = pixels(page, "#map")
    light = [by_marker[tuple(spots(islands, k).T[::-1])].mean() for k in range(5)]
    assert light[3] < min(np.delete(light, 3)) - 60
    expect(page.locator("#key")).to_be_visible()
    page.select_option("#colour", "uncertainty")
    expect(page.locator("#key")).to_contain_text("0.5+")
    assert (pixels(page, "#map") != by_marker).any()

    page.select_option("#colour", "cluster")
    page.select_option("#layout", "projection")
    expect(page.get_by_text("The plane that best parts")).to_be_visible()
    assert (pixels(page, "#map") != islands).any() and len(clusters_seen(page, "#map")) == 5


def test_a_column_that_was_not_fitted_is_an_axis_or_a_colour(show):
    result = panel()
    is_active = result.arrays["sample/labels"] == 3
    noise = np.random.default_rng(0).normal(size=len(is_active))
    page = show(reports.with_unfitted(result, CD69=10 * is_active + noise))
    expect(page.locator('#upright optgroup[label="Not fitted"]')).to_have_text("CD69")
    page.select_option("#upright", label="CD69")
    picture = pixels(page, "#pair")
    heights = [np.median(spots(picture, k)[:, 1]) for k in range(5)]
    assert heights[3] + 80 < min(np.delete(heights, 3))

    islands = pixels(page, "#map")
    page.select_option("#colour", label="CD69")
    by_marker = pixels(page, "#map")
    light = [by_marker[tuple(spots(islands, k).T[::-1])].mean() for k in range(5)]
    assert light[3] < min(np.delete(light, 3)) - 60


def test_a_mixed_cluster_and_a_negative_one_are_described_so(show):
    page = show(reports.with_a_mixture())
    expect(row(page, 0)).to_contain_text("CD3+ CD8 mixed")
    expect(row(page, 2)).to_contain_text("CD11c−")


def test_the_intervals_open_on_demand(show):
    page = show(panel())
    page.click("#centre summary")
    expect(page.locator("#centre tr").nth(1).locator("td").nth(1)).to_have_text(
        "8.0007.990 to 8.010"
    )


def test_the_largest_report_groups_its_columns_and_pages_finds_and_sorts_its_samples(show):
    result = reports.largest()
    page, counts = show(result), result.samples.counts
    expect(page.locator(ROWS)).to_have_count(100)
    grouped = page.locator("#heat .column").all_inner_texts()
    median = row(page, 7).locator(".median").nth(grouped.index("CD5")).get_attribute("data-tip")
    page.uncheck("#grouped")
    assert page.locator("#heat .column").all_inner_texts() == result.summary["columns"] != grouped
    expect(row(page, 7).locator(".median").nth(5)).to_have_attribute("data-tip", median)

    row(page, 99).scroll_into_view_if_needed()
    heading, frame = (
        page.locator(each).bounding_box() for each in ("#heat thead", ".medians .scroll")
    )
    assert heading["y"] == pytest.approx(frame["y"], abs=2)
    assert page.locator(".medians .scroll").evaluate("frame => frame.scrollTop") > 1000

    names = page.locator("#sample-table tbody th")
    page.click("#later")
    expect(names.first).to_have_text("donor 16.fcs")
    page.click("#earlier")
    expect(page.locator("#earlier")).to_be_disabled()
    width = page.locator("#sample-bars").bounding_box()["width"]
    page.click("#sample-bars", position={"x": width - 12, "y": 100})
    expect(names.last).to_have_text("donor 499.fcs")
    shares = counts / counts.sum(axis=1, keepdims=True)
    page.select_option("#order", "42")
    expect(names.first).to_have_text(f"donor {shares[:, 42].argmax()}.fcs")
    picture = pixels(page, "#sample-bars")
    assert len(spots(picture, 42)) > 0.1 * picture[..., 0].size and not len(spots(picture, 1))
    page.fill("#find", "Donor 317")
    expect(names).to_have_text(["donor 317.fcs"])
    printed = [float(text[:-1]) for text in page.locator("#sample-table td").all_inner_texts()[1:3]]
    assert printed == pytest.approx(100 * shares[317, [42, 0]], abs=0.05)
    page.fill("#find", "nobody")
    expect(page.locator("#page")).to_have_text("No sample matches")


def test_users_text_stays_text_on_the_page_and_in_the_saved_table(show):
    page = show(reports.with_awkward_text())
    expect(page.locator("#heat .column")).to_have_text(list(AWKWARD[::-1]))
    expect(page.locator("#sample-table tbody th")).to_have_text(list(AWKWARD))
    select(page, 4)
    page.fill("#name", AWKWARD[0])
    page.click("#centre summary")
    row(page, 0).locator(".description").hover()
    expect(page.locator("#tip")).to_contain_text(AWKWARD[0])
    assert page.locator("img").count() == 0 and page.locator("script").count() == 2
    table = saved_table(page)
    assert [line["name"] for line in table] == [*AWKWARD[:2], "'=1+1", AWKWARD[3], AWKWARD[0]]
    assert not any(heading.startswith("=") for heading in table[0])


def without_rows():
    result = panel()
    arrays = {name: rows for name, rows in result.arrays.items() if not name.startswith("sample/")}
    return replace(result, arrays=arrays)


def with_another(result):
    return reports.with_unfitted(result, other=np.sin(result.arrays["sample/uncertainty"]))


UNUSUAL = {
    "first release": lambda: read_result(reports.RELEASED / "robust"),
    "method paper": lambda: read_result(reports.RELEASED / "paper"),
    "one column": lambda: made_up(np.array([[0.0], [8.0]])),
    "two columns": lambda: made_up(PANEL[:3, :2]),
    "one cluster": lambda: made_up(PANEL[:1], MARKERS),
    "one leaf": lambda: made_up(PANEL[:1], MARKERS, leaves_each=1),
    "one leaf in one column": lambda: made_up(np.zeros((1, 1)), leaves_each=1),
    "gaps": reports.with_gaps,
    "no rows kept": without_rows,
    "one column, and one not fitted": lambda: with_another(made_up(np.array([[0.0], [8.0]]))),
    "only the sky": lambda: with_another(made_up(PANEL[:3, :2], ["ra", "dec"])),
    "a field with no group": lambda: reports.star_field(groups=0),
}


@pytest.mark.parametrize("kind", UNUSUAL)
def test_an_unusual_result_is_drawn_and_every_control_that_it_has_works(show, kind):
    result = UNUSUAL[kind]()
    page = show(result)
    expect(page.locator(ROWS)).to_have_count(result.summary["n_clusters"])
    assert 0 in clusters_seen(page, "#map") or len(spots(pixels(page, "#map"), FIELD)) > 100
    select(page, 0)
    for control in page.locator("#zoom, #suggest").all():
        control.click()
    for choice in page.locator("#explorer select").all():
        choice.select_option(index=choice.locator("option").count() - 1)
    for slider in page.locator("#level").all():
        for key, end in ("Home", "min"), ("End", "max"):
            slider.press(key)
            expect(page.locator(ROWS)).to_have_count(int(slider.get_attribute(end)))
    assert not {"NaN", "undefined", "Infinity"} & set(page.inner_text("body").split())


def test_a_narrow_window_is_drawn_again_and_does_not_scroll_sideways(show):
    page = show(panel(samples=3))
    page.set_viewport_size({"width": 420, "height": 800})
    assert clusters_seen(page, "#map") == [0, 1, 2, 3, 4]
    assert page.evaluate("document.documentElement.scrollWidth") <= 420

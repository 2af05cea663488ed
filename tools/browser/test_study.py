"""The report's parts for a study: findings, gates, covariates, and the table for `dibc name`."""

import numpy as np
import pytest
from playwright.sync_api import expect
from studies import FORMULA, MARKUP, read_lines, write_study
from support import read, summary_of
from test_controls import pixels, select, spots

from dibc_mpi.cli import main

TESTS = "#tests tbody tr"


def dibc(*arguments):
    assert main(list(map(str, arguments))) == 0


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """B cells are called MARKUP, and the stimulated group FORMULA."""
    folder = tmp_path_factory.mktemp("study")
    config, _, _ = write_study(folder)
    for name, old, new in (
        ("markers.csv", "\nB,", f"\n{MARKUP},"),
        ("sheet.csv", ",Stim,", f",{FORMULA},"),
    ):
        (folder / name).write_text((folder / name).read_text().replace(old, new))
    dibc("run", config)
    dibc("name", folder / "results", "-o", folder / "named", "--table", folder / "markers.csv")
    dibc("compare", folder / "named", "--by", "condition", "--paired", "patient_id")
    return folder / "named"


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
    before = pixels(page, "#finding")
    page.fill("#find-test", "share")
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


def test_a_gate_shows_what_it_removes_beyond_its_limit(show, compared):
    page, gate = show(compared / "report.html"), summary_of(compared)["keep"][0]
    expect(page.locator("#gates figure").first).to_contain_text(
        f"Removes {gate['removed']} of 3,200"
    )
    picture = pixels(page, "#gate-0")
    kept, removed = (
        np.argwhere((picture == colour).all(axis=2))[:, 1]
        for colour in ([0x6D, 0x7F, 0x94], [0xD6, 0x46, 0x3E])
    )
    assert 100 < len(removed) < len(kept) and np.quantile(kept, 0.99) < removed.min()


def test_covariates_are_text_and_sort_and_find_samples(show, compared):
    page = show(compared / "report.html")
    expect(page.locator("#sample-table thead")).to_contain_text(FORMULA)
    expect(page.locator("#sample-table tbody tr").first).to_contain_text(MARKUP)
    page.select_option("#order", label="condition")
    assert page.locator("#sample-table tbody th").all_inner_texts()[:2] == ["Stim 0", "Stim 1"]
    page.fill("#find", "P2")
    expect(page.locator("#sample-table tbody tr")).to_have_count(2)
    assert page.locator("img").count() == 0


def test_a_table_saved_at_another_level_names_that_level(show, compared, tmp_path):
    results = compared.parent / "results"
    page = show(results / "report.html")
    page.locator("#level").fill("2")
    select(page, 1)
    page.fill("#name", FORMULA)
    with page.expect_download() as download:
        page.click("#save")
    dibc("name", results, "-o", tmp_path / "named", "--names", download.value.path())
    dibc("recut", results, "-o", tmp_path / "two", "--clusters", 2)
    names = [name.decode() for name in read(tmp_path / "named", "cluster_names")]
    is_named = read(tmp_path / "named") == names.index(FORMULA)
    assert np.mean(is_named == (read(tmp_path / "two") == 1)) > 0.995

"""Naming clusters on the page, and taking the names to `dibc name`."""

import shutil
import subprocess

import numpy as np
import pytest
from looking import ROWS, dibc, row, saved, saved_table, select
from playwright.sync_api import expect
from reports import panel
from studies import FORMULA
from support import read, summary_of

LONG = "Effector memory CD4 T cells that re-express CD45RA, " * 4 + "of the second visit"
# A spreadsheet would take these for no value, a date, a number, a truth or a formula.
FRAGILE = (
    "NA",
    "1-2",
    "007",
    "TRUE",
    "Sep 4",
    "1e5",
    "50%",
    "-ve",
    "'tis",
    'γδ T, "naïve"; CD4−',
    LONG,
)
CSV_IN = "--infilter=CSV:44,34,76,1,,1033,false,true"  # as Excel opens it, with dates recognised


def named(page, cluster, name):
    select(page, cluster)
    page.fill("#name", name)


def names_of(result):
    return [name.decode() for name in read(result, "cluster_names")]


def test_names_follow_their_leaves_to_every_level_and_its_table(show):
    page = show(panel())
    named(page, 0, "Naive")
    named(page, 1, "Memory")
    page.press("#level", "End")
    assert sorted(page.locator("#heat .description b").all_inner_texts()) == 2 * ["Memory"] + 2 * [
        "Naive"
    ]
    page.locator("#level").fill("4")
    expect(row(page, 0).locator("b")).to_have_text("Naive + Memory")
    first, second, *_ = saved_table(page)
    assert [(line["cluster"], line["name"]) for line in (first, second)] == [
        ("0", "Naive"),
        ("0", "Memory"),
    ]
    assert second["description"] == "CD3+ CD4+ CD45RA−"
    assert float(second["CD4 (FL1-A)"]) == pytest.approx(8, abs=0.2)

    named(page, 0, "CD4 T")
    expect(row(page, 0).locator("b")).to_have_text("CD4 T")
    page.fill("#name", "")
    page.click("#reset")
    expect(page.locator("#heat .description b")).to_have_text(["Naive", "Memory"])


def test_leaving_asks_first_only_while_names_are_unsaved(show):
    page = show(panel())
    named(page, 1, "Memory")
    page.press("#level", "Home")
    expect(page.locator("#unsaved")).to_be_visible()
    with page.expect_event("dialog"):
        page.evaluate("setTimeout(() => location.reload())")
    expect(row(page, 0)).to_contain_text("Memory + others")
    saved_table(page)
    expect(page.locator("#unsaved")).to_be_hidden()
    page.reload()
    expect(page.locator(ROWS)).to_have_count(5)
    assert len(page.asked) == 1


def test_a_long_name_and_na_are_kept_and_can_be_read_in_full(show, compared, tmp_path):
    page = show(compared / "report.html")
    named(page, 0, LONG)
    named(page, 1, "NA")
    dibc("name", compared, "-o", tmp_path / "named", "--names", saved(page, "#save"))
    assert names_of(tmp_path / "named")[:2] == [LONG, "NA"]
    page = show(tmp_path / "named/report.html")
    expect(row(page, 1).locator("b")).to_have_text("NA")
    assert saved_table(page)[0]["name"] == LONG
    select(page, 0)
    for holder in "#heat .description", "#selection", "#tests th", "#state th", "#clusters th":
        cell = page.locator(holder, has_text=LONG).first
        overflows = "c => [c, ...c.children].some(e => e.scrollWidth > e.clientWidth + 1)"
        assert not cell.evaluate(overflows), holder

    # The tree still meets each row in its middle, though that one is higher.
    boxes = [each.locator(".cluster").bounding_box() for each in page.locator(ROWS).all()]
    top = page.locator("#heat .tree svg").bounding_box()["y"]
    paths = "L".join(each.get_attribute("d")[1:] for each in page.locator("#heat path").all())
    tips = sorted(float(point[4:]) for point in paths.split("L") if point.startswith("100,"))
    assert tips == pytest.approx([box["y"] + box["height"] / 2 - top for box in boxes], abs=1.5)


def test_a_table_saved_at_another_level_names_that_level(show, compared, tmp_path):
    results = compared.parent / "results"
    page = show(results / "report.html")
    page.locator("#level").fill("2")
    named(page, 1, FORMULA)
    dibc("name", results, "-o", tmp_path / "named", "--names", saved(page, "#save"))
    dibc("recut", results, "-o", tmp_path / "two", "--clusters", 2)
    is_named = read(tmp_path / "named") == names_of(tmp_path / "named").index(FORMULA)
    assert np.mean(is_named == (read(tmp_path / "two") == 1)) > 0.995


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed.")
def test_the_table_survives_being_saved_again_by_a_spreadsheet(show, gated, tmp_path):
    page = show(gated / "report.html")
    page.locator("#level").fill(str(len(FRAGILE) + 1))
    for cluster, name in enumerate(FRAGILE):
        named(page, cluster, name)
    page.press("#level", "Home")
    table = shutil.copy(saved(page, "#save"), tmp_path / "table.csv")
    dibc("name", gated, "-o", tmp_path / "direct", "--names", table)
    assert set(names_of(tmp_path / "direct")) == {*FRAGILE, ""}

    office = ["soffice", f"-env:UserInstallation={(tmp_path / 'office').as_uri()}", "--headless"]
    for form in "xlsx", "csv:Text - txt - csv (StarCalc):59,34,76,1,,1031,false":
        kind = form.partition(":")[0]
        converting = [CSV_IN, "--convert-to", form, "--outdir", tmp_path / kind, table]
        subprocess.run([*office, *converting], check=True, capture_output=True)
        again = tmp_path / kind / "named"
        dibc("name", gated, "-o", again, "--names", tmp_path / kind / f"table.{kind}")
        assert names_of(again) == names_of(tmp_path / "direct")
        assert (
            summary_of(again)["cluster_sizes"] == summary_of(tmp_path / "direct")["cluster_sizes"]
        )

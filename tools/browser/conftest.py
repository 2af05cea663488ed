import os
import shutil

import pytest
from looking import dibc
from pictures import chromium
from playwright.sync_api import sync_playwright
from studies import FORMULA, MARKUP, read_lines, write_lines, write_study

from dibc_mpi.report import report_page
from dibc_mpi.results.result import Result


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="session", params=["chromium", "firefox"])
def browser(request, downloads):
    names = os.environ.get("DIBC_FIREFOX", ""), "firefox", "firefox-esr"
    firefox = next(filter(None, map(shutil.which, names)), None)
    if request.param == "firefox" and not firefox:
        pytest.skip("No Firefox was found. Install it, or set DIBC_FIREFOX to its path.")
    with sync_playwright() as playwright:
        if request.param == "chromium":
            yield playwright.chromium.launch(executable_path=chromium(), downloads_path=downloads)
        else:  # this channel drives an ordinary Firefox, over WebDriver BiDi
            yield playwright.firefox.launch(
                channel="moz-firefox", executable_path=firefox, downloads_path=downloads
            )


@pytest.fixture
def show(browser, downloads, tmp_path):
    """Opens a result's report, or a file. Any error, dialogue or request then fails the test.

    Only the question before leaving is allowed. It is declined, and noted in the page's `asked`.
    """
    context, faults = browser.new_context(viewport={"width": 1440, "height": 900}, offline=True), []
    context.set_default_timeout(20_000)

    def opened(source):
        if isinstance(source, Result):
            (tmp_path / "report.html").write_text(report_page(source), encoding="utf-8")
            source = tmp_path / "report.html"
        page = context.new_page()
        page.downloads, page.asked = downloads, []

        def decline(dialog):
            (page.asked if dialog.type == "beforeunload" else faults).append(dialog.message)
            dialog.dismiss()

        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("dialog", decline)
        page.on("request", lambda asked: asked.url == source.as_uri() or faults.append(asked.url))
        page.goto(source.as_uri())
        return page

    yield opened
    context.close()
    assert not faults


@pytest.fixture(scope="session")
def compared(tmp_path_factory):
    """B cells are called MARKUP, and the stimulated group FORMULA. `results` is beside it."""
    folder = tmp_path_factory.mktemp("study")
    config, _, _ = write_study(folder)
    for name, old, new in (
        ("markers.csv", "\nB,", f"\n{MARKUP},"),
        ("sheet.csv", ",Stim,", f",{FORMULA},"),
    ):
        (folder / name).write_text((folder / name).read_text().replace(old, new))
    panel = [
        [*line.values(), "2.5" * ("pS6" in line.values())]
        for line in read_lines(folder / "panel.csv")
    ]
    write_lines(folder / "panel.csv", [["antigen", "marker_class", "threshold"], *panel])
    dibc("run", config)
    dibc("name", folder / "results", "-o", folder / "named", "--table", folder / "markers.csv")
    dibc("compare", folder / "named", "--by", "condition", "--paired", "patient_id")
    return folder / "named"


@pytest.fixture(scope="session")
def gated(tmp_path_factory):
    """The cytometry example, with its automatic gates."""
    folder = tmp_path_factory.mktemp("cytometry")
    dibc("example", folder, "--kind", "cytometry", "--rows", 16000)
    dibc("run", folder / "*.fcs", "-o", folder / "results", "--set=input.keep=auto", "--set=seed=1")
    return folder / "results"

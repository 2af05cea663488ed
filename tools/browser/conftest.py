import pytest
from pictures import chromium
from playwright.sync_api import sync_playwright

from dibc_mpi.report import report_page
from dibc_mpi.results.result import Result


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium())


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's report, or a file. Any error, dialogue or request then fails the test."""
    context, faults = browser.new_context(viewport={"width": 1440, "height": 900}, offline=True), []
    context.set_default_timeout(20_000)

    def opened(source):
        if isinstance(source, Result):
            (tmp_path / "report.html").write_text(report_page(source), encoding="utf-8")
            source = tmp_path / "report.html"
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url == source.as_uri() or faults.append(asked.url))
        page.goto(source.as_uri())
        return page

    yield opened
    context.close()
    assert not faults

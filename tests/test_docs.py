"""The docs against the product."""

import re
import shlex

import pytest
from pydantic import BaseModel
from support import REPOSITORY, launch

from dibc_mpi.config.settings import RunConfig

DOCS = REPOSITORY / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_every_setting_is_in_the_reference_and_nothing_else_is():
    keys = set()
    for name, field in RunConfig.model_fields.items():
        is_section = isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
        keys |= {f"{name}.{key}" for key in field.annotation.model_fields} if is_section else {name}

    def listed(page, before):
        return re.findall(
            r"^\| `([\w.]+)` \|", (DOCS / page).read_text().split(before)[0], re.MULTILINE
        )

    inputs = {f"input.{key}" for key in listed("input.md", "## Formats")} - {"input.input."}
    assert keys == set(listed("configuration.md", "## Losses")) | inputs


def test_the_functions_that_the_method_page_names_exist():
    places = re.findall(r"`([\w/]+\.py)`((?:,? `\w+`)+)", (DOCS / "method.md").read_text())
    assert len(places) > 20
    for path, names in places:
        source = (REPOSITORY / "dibc_mpi" / path).read_text()
        assert all(f"def {name}(" in source for name in re.findall(r"\w+", names)), path


def test_the_commands_for_a_result_run_as_written(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("example", "demo").succeeded()
    cli("run", "demo/config.yaml").succeeded()
    for line in blocks("results.md", "sh")[0].splitlines():
        cli(*shlex.split(line)[1:]).succeeded()


@pytest.mark.parametrize(("example", "ranks"), [(0, 0), (1, 3)])
def test_the_python_examples_run_as_written(tmp_path, monkeypatch, example, ranks):
    monkeypatch.chdir(tmp_path)
    launch(program=["-c", blocks("python.md", "python")[example]], ranks=ranks).succeeded()


def test_every_link_and_picture_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}

    for page in *REPOSITORY.glob("*.md"), *DOCS.glob("*.md"):
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                path,
                anchor,
            )

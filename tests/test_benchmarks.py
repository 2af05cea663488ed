"""tools/benchmark's page, and its plain tables. Nothing here measures the method."""

import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from support import REPOSITORY

TOOL = REPOSITORY / "tools" / "benchmarks"
PAGE = """# Benchmarks

An introduction.

## Single

Old figures.

## Comparisons

Stale figures.

## Speed

Old times.
"""


def python(*arguments):
    environment = os.environ | {"PYTHONPATH": str(TOOL)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    return tmp_path / "page.md"


def renew(page, *parts):
    return python(TOOL / "renew.py", page.parent, *parts, "--trial", "--jobs=1", "--page", page)


def test_only_the_named_section_is_rewritten(page):
    done = renew(page, "comparisons")
    assert done.returncode == 0, done.stderr
    before, after = map(re.escape, PAGE.split("Stale figures."))
    section = re.fullmatch(f"{before}(.*){after}", page.read_text("utf-8"), re.DOTALL)[1]
    assert "| Gamma | 8 |" in section and "Stale" not in section
    assert re.search(r"`tools/benchmark DATA comparisons.*at commit \w+.* cores of ", section)


@pytest.mark.parametrize(("part", "why"), [("speed", "himc_pbmc.h5"), ("sped", "no part is")])
def test_a_part_that_cannot_run_leaves_the_page_alone(page, part, why):
    done = renew(page, part)
    assert done.returncode and why in done.stderr and page.read_text() == PAGE


def test_a_new_section_takes_its_place_in_the_order(page):
    rewrite = runpy.run_path(TOOL / "page.py")["rewrite"]
    rewrite(page, "## First run\n\nNew.\n", ["single", "first-run", "comparisons", "speed"])
    assert page.read_text() == PAGE.replace("## Comp", "## First run\n\nNew.\n\n## Comp")


@pytest.mark.slow
def test_every_part_loads_and_states_its_method():
    done = python("-c", "import renew; assert all(renew.part(n).__doc__ for n in renew.PARTS)")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("seed", range(20))
def test_a_plain_tables_groups_are_far_apart(seed):
    plain = runpy.run_path(TOOL / "plain_tables.py")
    table = plain["plain_table"](seed)
    groups = [table.rows[table.truth == k] for k in np.unique(table.truth)]
    centres = np.array([rows.mean(axis=0) for rows in groups])
    covariances = np.array([np.atleast_2d(np.cov(rows.T)) for rows in groups])
    assert plain["separation"](centres, covariances) > 5  # 6, less sampling error
    assert table.is_right(table.truth + 3)
    assert not table.is_right(2 * table.truth + np.arange(len(table.truth)) % 2)
    assert table.is_right(table.truth // 2) == (len(groups) == 1)

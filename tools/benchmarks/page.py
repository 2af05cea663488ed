"""The page of benchmarks: an introduction, and a section for each part."""

import re
from collections.abc import Iterable
from pathlib import Path


def table(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def stamp(command: str, commit: str, machine: str) -> str:
    return f"<sub>Renew with `{command}`. Measured at commit {commit}, on {machine}.</sub>"


def heading(name: str) -> str:
    """Its anchor is the part's name."""
    return "## " + name.replace("-", " ").capitalize()


def section(name: str, method: str, blocks: list[str], stamp: str) -> str:
    return "\n\n".join([heading(name), method, *blocks, stamp]) + "\n"


def rewrite(path: Path, section: str, order: list[str]) -> None:
    """Puts the section in the place of its old text, or else where the parts' order has it."""
    text = path.read_text("utf-8") if path.exists() else "# Benchmarks\n"
    introduction, *old = re.split(r"^(?=## )", text, flags=re.MULTILINE)
    sections = {each.partition("\n")[0]: each for each in (*old, section)}
    known = [sections.pop(title) for title in map(heading, order) if title in sections]
    pieces = [each.rstrip("\n") for each in (introduction, *known, *sections.values())]
    path.write_text("\n\n".join(pieces) + "\n", "utf-8")

"""A proposal as commented YAML."""

import os
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

from dibc_mpi.config.loading import dump_value
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.proposal.look import Proposal
from dibc_mpi.progress import printable
from dibc_mpi.readers.paths import list_files
from dibc_mpi.tables.names import listing

_WIDTH = 100
_MOST_FILES_LISTED = 8


def configuration_text(
    proposal: Proposal, patterns: list[str], given: dict[str, Any], folder: Path
) -> str:
    """For a file in `folder`. `given` has the settings that the user chose, by section."""
    lines = _comment(proposal.heading)
    for warning in proposal.warnings:
        lines += _comment(f"Warning: {warning}")
    paths = [dump_value(_seen_from(folder, each)) for each in _as_one_pattern(patterns)]
    lines += ["input:", f"  path: {paths[0]}" if len(paths) == 1 else "  path:"]
    lines += [f"    - {path}" for path in paths if len(paths) > 1]
    chosen = given.get("input", {})
    if not chosen.get("panel"):
        lines += _listed("columns", proposal.columns)
    if proposal.left_out:
        where = "to the panel" if chosen.get("panel") else "above"
        lines += _comment(f"Left out. To fit a numeric one, add it {where}.", "  ")
    for reason, names in proposal.left_out_by_reason().items():
        lines += _comment(f"- {reason}: {listing(names)}", "  ")
    for key, value in (chosen | proposal.settings).items():
        if key == "keep" and proposal.purposes:
            remarks = {text: why and f"removes {why}" for text, why in proposal.purposes.items()}
            lines += _listed(key, remarks)
        elif key not in ("path", "columns"):
            remark = "" if key in chosen else proposal.reasons[key]
            lines.append(_remarked(f"  {key}: {dump_value(value)}", remark))
    rest = {"output": "results"} | {key: value for key, value in given.items() if key != "input"}
    lines += [f"{dump_value(key)}: {dump_value(value)}" for key, value in rest.items()]
    return "\n".join([*lines, ""])


def _listed(key: str, remarks: dict[str, str]) -> list[str]:
    entries = {f"    - {dump_value(name)}": remark for name, remark in remarks.items()}
    width = min(max(map(len, entries)), _WIDTH // 2)
    return [f"  {key}:", *(_remarked(entry.ljust(width), why) for entry, why in entries.items())]


def _one_line(text: str) -> str:
    """A line break in a user's text would end the comment."""
    return printable(" ".join(text.split()))


def _comment(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        _one_line(text), _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}#   ",
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip


def _remarked(line: str, remark: str) -> str:
    return f"{line}  # {_one_line(remark)}" if remark else line.rstrip(" ")


def _as_one_pattern(patterns: list[str]) -> list[str]:
    """The pattern that a shell seems to have expanded, if it gives the same order."""
    if len(patterns) > _MOST_FILES_LISTED:
        pattern = f"{Path(patterns[0]).parent}/*{Path(patterns[0]).suffix}"
        with suppress(InputError):
            if list_files(pattern) == list_files(patterns):
                return [pattern]
    return patterns


def _seen_from(folder: Path, path: str) -> str:
    """Relative if it is within the folder, so that the two can move together."""
    if not Path(path).is_relative_to(folder):
        return path
    relative = str(Path(path).relative_to(folder))
    return os.path.join(".", relative) if relative.startswith("~") else relative

"""The versions of the stored formats, and all that is known of the older ones.

Whoever opens a stored file passes what it holds through here, and gets it in today's form.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.errors import InputError

RESULT_FORMAT = 4  # also of predictions, and of the result in a pickled estimator
CHECKPOINT_FORMAT = 4
CONVERTED_FORMAT = 3
COMPARISON_FORMAT = 2
FCS_EXPORT_FORMAT = H5AD_EXPORT_FORMAT = TIMELINE_FORMAT = 1

_REMOVED_SETTINGS = [("linking", "background")]
# The model of checkpoint format 1, in the keys that came after it.
_IMPLIED_BY_FORMAT_1 = {
    "prior.covariance": "hierarchical",
    "samples.align": False,
    "sampler.chains": 1,
    "sampler.shared_burn_in": 0,
    "refinement.nearest_groups": "all",
}
_CONTROLS_OF_FORMAT_1 = {
    "ref", "reference", "control", "ctrl", "wt", "wild type", "wildtype", "healthy", "baseline",
    "untreated", "unstim", "unstimulated", "vehicle", "placebo", "mock", "before", "pre",
}  # fmt: skip
_UNLISTED_FORMS = {
    "report.html": rb"(?i:<!doctype html>).*dibc-mpi [\w.+]+</p>.*</html>\s*\Z",
    "comparison.csv": rb'"cluster","name","feature","level","effect","low","high","p","fdr"',
    "comparison.json": rb'{\n "kind": "dibc comparison"',
}


def require_readable_result(stamp: Mapping[str, Any], path: Path) -> None:
    """Older results only lack parts, which readers treat as optional."""
    if stamp["format_version"] > RESULT_FORMAT:
        raise InputError(f"{path} is from a later release of dibc-mpi. Upgrade to read it.")


def current_settings(tree: Any) -> Any:
    """Those of a configuration file, a result or a pickle, without the keys that are gone."""
    for section, key in _REMOVED_SETTINGS:
        if isinstance(tree, dict) and isinstance(tree.get(section), dict):
            tree = tree | {section: {k: v for k, v in tree[section].items() if k != key}}
    return tree


def is_unlisted_output(
    name: str, content: bytes, summary: Any, settings: Any, sample_table: bytes | None
) -> bool:
    """Whether a file beside a result is as a release wrote it that kept no ledger."""
    import yaml  # not at the top, or every worker would load it

    try:
        if name == "summary.json":
            return json.dumps(json.loads(content)) == json.dumps(summary)
        if name == "config.yaml":  # a comment is the user's
            return yaml.safe_load(content) == settings and not re.search(rb"(^|\s)#", content)
    except (ValueError, yaml.YAMLError):
        return False
    if name == "samples.csv":
        return content == sample_table
    return bool(re.match(_UNLISTED_FORMS[name], content, re.DOTALL))


def current_comparison(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 left choices to rules that have changed, so those choices are written out."""
    if stored["format_version"] > 1:
        return stored
    question = stored["question"]
    columns = {name.casefold(): values for name, values in stored["covariates"].items()}
    terms = [question["by"], *filter(None, [question["paired"]]), *question["adjust"]]
    lines = [
        line for line in zip(*(columns[t.casefold()] for t in terms), strict=True) if all(line)
    ]
    values = dict(zip(terms, zip(*lines, strict=True), strict=True))
    numeric = [name for name in question["adjust"] if _mostly_differ_as_numbers(values[name])]

    def precedence(level: str) -> tuple[bool, list[str | int]]:
        pieces = re.split(r"([0-9]+)", level.casefold())
        is_control = " ".join(re.findall(r"[^\W_]+", level.casefold())) in _CONTROLS_OF_FORMAT_1
        return not is_control, [int(each) if at % 2 else each for at, each in enumerate(pieces)]

    choices = {
        "reference": question["reference"] or min(values[question["by"]], key=precedence),
        "adjust": question["adjust"] or ["none"],
        "unit": "sample",
        "numeric": numeric,
        "categorical": [name for name in terms if name not in numeric],
    }
    return stored | {"question": question | choices, "order": {}}


def _mostly_differ_as_numbers(values: tuple[str, ...]) -> bool:
    try:
        return 2 * len({float(value.replace(",", ".")) for value in values}) > len(values) + 1
    except ValueError:
        return False


def converted_only_chosen_channels(stamp: Mapping[str, Any]) -> bool:
    """Format 1 kept time and other housekeeping channels, whether or not they were named."""
    version = stamp["format_version"]
    return isinstance(version, np.integer) and bool(version > 1)


def checkpoint_settings(identity: dict[str, Any], path: Path) -> tuple[dict[str, Any], set[str]]:
    """By dotted key: those of the saved work, and those that a further attempt takes over.

    What an earlier release chose for itself is chosen anew, but for the length of its chains.
    """
    version, settings = identity["format_version"], identity["settings"]
    if version > CHECKPOINT_FORMAT:
        raise InputError(
            f"The checkpoint {path} is from a later release of dibc-mpi. Upgrade to resume, or "
            "delete its folder."
        )
    if version == CHECKPOINT_FORMAT:
        return settings, set(settings)
    binding = {"seed", "partition.subsets", "samples.align"}
    if version == 1:
        return settings | _IMPLIED_BY_FORMAT_1, binding
    return settings, binding | {"sampler.iterations", "sampler.burn_in", "sampler.shared_burn_in"}


def input_as_read(stored: dict[str, Any]) -> dict[str, Any]:
    """The `input` section of a result. Earlier releases took every number for a value."""
    return {"missing_values": []} | stored if stored else stored


def estimator_arguments(pickled: dict[str, Any]) -> dict[str, Any]:
    """The estimators of earlier releases took every number for a value."""
    return {"missing_values": []} | pickled


def checkpoint_source(identity: dict[str, Any]) -> str:
    """Earlier releases knew a checkpoint's rows only by their values."""
    return str(identity.get("source", ""))


def current_piece(identity: dict[str, Any], piece: dict[str, Array]) -> dict[str, Array] | None:
    """A piece of a checkpoint, if today's method can go on from it. If not, it is done again."""
    version = identity["format_version"]
    if version == CHECKPOINT_FORMAT:
        return piece
    if "cells" in piece:  # the chains' metric was that of the columns' spans
        d = len(span := piece["cells"][0])
        metric = {"mixing": np.eye(d), "unit": span, "noise": np.zeros(d, bool)}
        return piece | metric | {"centres": np.empty((0, d))}
    if "trace" not in piece:  # the groups of a refinement suit only the chains that it saw
        return None
    # Format 1 scaled the columns otherwise. Only the allocations of a finished chain have no units.
    is_finished = len(piece["trace"]) == identity["settings"]["sampler.iterations"]
    return piece if version > 1 or is_finished else None

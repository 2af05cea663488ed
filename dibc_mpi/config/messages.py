"""Pydantic's errors in plain words: one line a setting."""

import difflib
import reprlib
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from dibc_mpi.config.schema import Choice, choices, dotted_keys, section_of

MAX_LINES = 10
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def explain(model: type[BaseModel], failure: ValidationError) -> str:
    by_key: dict[str, tuple[list[Choice], list[Any]]] = {}
    for error in failure.errors(include_url=False):
        key, accepted = _setting_at(model, error["loc"])
        by_key.setdefault(key, (accepted, []))[1].append(error)
    # A misspelt key comes first, because it often causes the other errors.
    keys = sorted(by_key, key=lambda key: bool(by_key[key][0]))
    lines = [_line(model, key, *by_key[key]) for key in keys[:MAX_LINES]]
    if len(keys) > MAX_LINES:
        lines.append(f"There are {len(keys) - MAX_LINES} more errors.")
    return "\n".join(lines)


def _setting_at(model: type[BaseModel], location: Sequence[Any]) -> tuple[str, list[Choice]]:
    """The dotted key of an error, without union branches and list positions, and its choices."""
    names, accepted = [], choices(model)
    for step in location:
        section = section_of(accepted)
        if section is None:
            break
        names.append(str(step))
        accepted = choices(section.model_fields[step]) if step in section.model_fields else []
    return ".".join(names), accepted


def _line(model: type[BaseModel], key: str, accepted: list[Choice], errors: list[Any]) -> str:
    if not accepted:
        return _unknown_key(model, key)
    if errors[0]["type"] == "missing":
        if section := section_of(accepted):
            needed = [name for name, field in section.model_fields.items() if field.is_required()]
            key = " and ".join(f"{key}.{name}" for name in needed) or key
        return f"{key} is missing. Add it."
    # Of a union's branches, the one that got furthest into the value is the one that was meant.
    error = max(errors, key=lambda each: (len(each["loc"]), each["type"] == "value_error"))
    given = error["input"]
    if error["type"] == "value_error" and not isinstance(given, bool):
        reason = str(error["ctx"]["error"]).rstrip(".")
        return f"{key}: {reason}." if key else f"{reason}."
    verb = "holds" if len(error["loc"]) > key.count(".") + 2 else "is"
    line = (
        f"{key or 'The configuration'} {verb} {_shown(given)}, but should be {_any_of(accepted)}."
    )
    words = [word for each in accepted if each.kind is Literal for word in each.arguments]
    if isinstance(given, str):
        for nearest in difflib.get_close_matches(given[:100].lower(), map(str, words), 1):
            line += f" Did you mean {nearest}?"
    return line


def _unknown_key(model: type[BaseModel], key: str) -> str:
    known = list(dotted_keys(model))
    start = f"{key[:100]} is not a setting."
    if key in known:
        section, _, name = key.partition(".")
        return f"{start} Write `{name}:` indented on a line below `{section}:`."
    section, _, name = key.rpartition(".")
    name = name[:100].lower().replace("-", "_")
    beside = [each.rpartition(".")[2] for each in known if each.rpartition(".")[0] == section]
    leaves = [each.rpartition(".")[2] for each in known]
    for pool, likeness in ((beside, 0.8), (leaves, 0.8), (beside, 0.6)):
        for nearest in difflib.get_close_matches(name, pool, 1, likeness):
            meant = [each for each in known if each.rpartition(".")[2] == nearest]
            here = [each for each in meant if each.rpartition(".")[0] == section]
            return f"{start} Did you mean {' or '.join(here or meant)}?"
    return f"{start} {section or 'The top level'} takes {', '.join(beside)}."


def _shown(value: Any) -> str:
    if value is None:
        return "empty"
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def _any_of(accepted: Sequence[Choice]) -> str:
    phrases = [phrase for choice in accepted for phrase in _phrases(choice)]
    return " or ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def _phrases(choice: Choice) -> list[str]:
    if choice.kind is Literal:
        return [repr(word) for word in choice.arguments]
    if choice.kind in (int, float):
        bounds = [
            f"{words} {bound:,}"
            for name, words in _BOUNDS.items()
            if (bound := choice.bound(name)) is not None
        ]
        noun = "a whole number" if choice.kind is int else "a number"
        return [f"{noun} ({' and '.join(bounds)})" if bounds else noun]
    if choice.kind in (list, dict) and choice.arguments:
        noun = "list" if choice.kind is list else "mapping by name"
        size = "non-empty " if choice.bound("min_length") else ""
        return [f"a {size}{noun} (each {_any_of(choices(choice.arguments[-1]))})"]
    if section := section_of([choice]):
        return [f"`key: value` settings ({', '.join(section.model_fields)})"]
    return {bool: ["true", "false"], str: ["text"], type(None): []}.get(
        choice.kind, [f"a {getattr(choice.kind, '__name__', 'value')}"]
    )

"""Giving unquoted YAML scalars the type that their setting expects.

YAML 1.1 types a scalar by its spelling, so `no` is false and `010` is 8 wherever they stand.
Here the schema decides, and a scalar that is not plainly a number stays as it was typed.
"""

import re
from collections.abc import Sequence
from types import NoneType
from typing import Any

from dibc_mpi.config.schema import Choice, choices, section_of

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")


class Plain(str):
    """A scalar that was written without quotes."""


def typed(value: Any, accepted: Sequence[Choice]) -> Any:
    """`value` with each Plain replaced by what it means to a setting of these choices."""
    section = section_of(accepted)
    if isinstance(value, dict):
        if section is None:
            inner = _contents(accepted, dict)
            return {key: typed(item, inner) for key, item in value.items()}
        fields = section.model_fields
        return {key: typed(item, choices(fields.get(key, Any))) for key, item in value.items()}
    if isinstance(value, list):
        inner = _contents(accepted, list)
        return [typed(item, inner) for item in value]
    kinds = {choice.kind for choice in accepted}
    wants_number = bool(kinds & {int, float}) and str not in kinds
    if isinstance(value, str) and wants_number:
        # Neither quotes nor leading zeros can mean text here.
        if re.fullmatch(r"[0-9]{1,100}", value):
            return int(value)
        if _FLOAT.fullmatch(value):
            return float(value)
    if not isinstance(value, Plain):
        return value
    if section and value in _NULLS and NoneType not in kinds:
        return {}  # a heading whose settings are all commented out
    return scalar(str(value), kinds)


def scalar(text: str, kinds: set[Any]) -> Any:
    """The meaning of unquoted `text` where values of these types are accepted."""
    takes_text = str in kinds
    if text in _NULLS:
        return None
    if text.lower() in _BOOLEANS and bool in kinds:
        return _BOOLEANS[text.lower()]
    if text.lower() in ("true", "false") and not takes_text:
        return _BOOLEANS[text.lower()]
    if _INTEGER.fullmatch(text) and (not takes_text or kinds & {int, float}):
        return int(text)
    if _FLOAT.fullmatch(text) and (not takes_text or float in kinds):
        return float(text)
    return text


def _contents(accepted: Sequence[Choice], container: type) -> list[Choice]:
    return [
        inner
        for choice in accepted
        if choice.kind is container and choice.arguments
        for inner in choices(choice.arguments[-1])
    ]

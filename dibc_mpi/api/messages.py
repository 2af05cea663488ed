"""Messages in the estimator's words, and raising them as warnings."""

import re
import warnings
from collections.abc import Iterable

_ARGUMENTS = {"transform": "column_transform", "cofactor": "cofactor", "missing": "missing"}
_SETTING = re.compile(rf"`input\.({'|'.join(_ARGUMENTS)}): ([\w.]+)`")


def in_python(message: str) -> str:
    """With the estimator's arguments in place of the configuration's keys."""

    def argument(setting: re.Match[str]) -> str:
        key, value = setting.groups()
        return (
            f"{_ARGUMENTS[key]}={value}" if value[0].isdigit() else f'{_ARGUMENTS[key]}="{value}"'
        )

    return _SETTING.sub(argument, message)


def raise_warnings(messages: Iterable[str], depth: int = 1) -> None:
    """They point at the user's line, which is `depth` calls above the caller."""
    for message in messages:
        warnings.warn(in_python(message), stacklevel=2 + depth)

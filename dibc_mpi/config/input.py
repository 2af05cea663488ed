"""The `input` section: which table to read, and how."""

import io
import re
from typing import Annotated, Literal

from pydantic import Field, StrictBool, field_validator

from dibc_mpi.config.section import Count, Integer, Positive, Section

TransformName = Literal["none", "log", "log10", "asinh", "logicle"]
Cofactor = Positive | Literal["auto"]
Text = Annotated[str, Field(min_length=1)]
Position = Annotated[Integer, Field(ge=0)]


def is_automatic(condition: str) -> bool:
    """Whether it is `auto` or one of its gates, as `auto doublets`. Any other has a comparison."""
    return bool(re.fullmatch(r"\s*auto(\s+\w+)?\s*", condition, re.IGNORECASE))


class Values(Section):
    """What is done to the numbers, whether they come from a file or from memory."""

    transform: TransformName | list[TransformName] | dict[str, TransformName] = "none"
    cofactor: Cofactor | list[Cofactor] | dict[str, Cofactor] = 5.0
    missing: Literal["error", "skip", "partial"] = "error"
    missing_values: Literal["auto"] | Annotated[list[float], Field(max_length=100)] = "auto"


class Within(Section):
    """The rows that an earlier result or prediction has in some clusters, by name or number."""

    result: Text
    clusters: Annotated[list[Text | Position], Field(min_length=1)]


class Input(Values):
    path: Text | Annotated[list[Text], Field(min_length=1)]
    dataset: Text | None = None
    columns: Annotated[list[str | Position], Field(min_length=1)] | None = None
    known_labels: Text | None = None
    truth: Text | None = None
    sample: Text | None = None
    id: Text | None = None
    keep: Text | Annotated[list[Text], Field(max_length=100)] | None = None
    within: Within | None = None
    errors: Literal["auto"] | list[Text | None] | dict[str, Text | None] | None = None
    panel: Text | None = None
    sheet: Text | None = None
    # A word that can mean true or false does; any other is the path of a matrix.
    compensate: Annotated[bool | Text, Field(union_mode="left_to_right")] = False

    # These settle what a file leaves open. None means that it is found from the file.
    transposed: bool | None = None
    encoding: Text | None = None
    delimiter: Literal[",", ";", "|", "tab", "space"] | None = None
    decimal: Literal[".", ","] | None = None
    header: StrictBool | Count | None = None

    @property
    def conditions(self) -> list[str]:
        """Those of `keep`. Any of them may be the word auto, or one of its gates."""
        given = [self.keep] if isinstance(self.keep, str) else self.keep or []
        return [" ".join(t.lower().split()) if is_automatic(t) else t.strip() for t in given]

    @property
    def has_gates(self) -> bool:
        """Whether any condition is set from the events."""
        return any(map(is_automatic, self.conditions))

    @field_validator("delimiter", mode="before")
    @classmethod
    def _name_blanks(cls, given: object) -> object:
        names = {"\t": "tab", "\\t": "tab", " ": "space"}
        return names.get(given, given) if isinstance(given, str) else given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(
                f"{name!r} is no known encoding; use a name such as utf-8, cp1252 or shift_jis"
            ) from None
        return name

"""The `input` section: which table to read, and how."""

from typing import Literal

from dibc_mpi.config.section import Integer, Positive, Section

TransformName = Literal["none", "log", "log10", "asinh"]


class Input(Section):
    path: str | list[str]
    dataset: str | None = None
    columns: list[str | Integer] | None = None
    transform: TransformName | list[TransformName] | dict[str, TransformName] = "none"
    cofactor: Positive | list[Positive] | dict[str, Positive] = 5.0
    missing: Literal["error", "skip"] = "error"
    known_labels: str | None = None
    truth: str | None = None

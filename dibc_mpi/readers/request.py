"""What a format's reader is asked for."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dibc_mpi.tables.names import fold, words

if TYPE_CHECKING:
    from dibc_mpi.config.input import Input

MAX_COPIED = 5_000  # columns
SAMPLES = re.compile(r"(sample|file) ?(id|name)?")  # the words of a column that names them


@dataclass(frozen=True)
class Request:
    spec: Input
    scratch: Path
    labels_only: bool = False  # the file need hold no table
    every_column: bool = False  # stream also the columns that `spec` does not name
    markers: tuple[str, ...] = ()  # what `spec.columns` measured in the run that is being matched
    of_samples: bool = False  # the file is read for its samples' names
    # Given a file's names and the positions that are needed, more that are worth a copy.
    spare: Callable[[Sequence[str], Sequence[int]], list[int]] | None = None

    def is_id(self, name: str) -> bool:
        return self.spec.id is not None and fold(name) == fold(self.spec.id.lstrip("/"))

    def may_name_samples(self, name: str) -> bool:
        """If so its text is kept, even if all of it is decimal numbers: 1.1 is not 1.10."""
        is_asked = fold(name) == fold((self.spec.sample or "").lstrip("/"))
        return self.of_samples or bool(name and is_asked) or bool(SAMPLES.fullmatch(words(name)))

    def needed(self, spellings: Sequence[Sequence[str]], most: int = MAX_COPIED) -> list[int]:
        """The positions of the columns that may be used. Hundreds may not be worth a copy."""
        spec = self.spec
        # The last four draw on columns of other names.
        gated = spec.has_gates
        wants_all = (
            self.every_column or spec.compensate or any(self.markers) or gated or spec.errors
        )
        if spec.columns is None or (wants_all and len(spellings) <= most):
            return list(range(len(spellings)))
        labels = spec.truth, spec.known_labels, spec.sample, spec.id
        asked = [*spec.columns, *filter(None, (*labels, *self.markers))]
        wanted = {fold(form) for each in map(str, asked) for form in (each, each.lstrip("/"))}

        def is_named(position: int, name: str) -> bool:
            name = name.strip() or f"x{position}"
            is_tested = any(fold(name) in fold(text) for text in spec.conditions)
            return is_tested or bool({fold(name), fold(f"{name}#{position}")} & wanted)

        needed = [
            at
            for at, names in enumerate(spellings)
            if at in spec.columns or any(is_named(at, name) for name in names)
        ]
        if self.spare and len(spellings) <= most:
            needed += self.spare([names[0] for names in spellings], needed)
        return sorted(needed)

"""What a format's reader is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dibc_mpi.tables.names import fold

if TYPE_CHECKING:
    from dibc_mpi.config.input import Input


@dataclass(frozen=True)
class Request:
    spec: Input
    scratch: Path
    labels_only: bool = False  # the file need hold no table
    every_column: bool = False  # stream also the columns that `spec` does not name
    markers: tuple[str, ...] = ()  # what `spec.columns` measured in the run that is being matched

    def needs(self, position: int, name: str) -> bool:
        """Whether a column may be used. Catalogues have hundreds that are not worth a copy."""
        spec = self.spec
        if spec.columns is None or self.every_column or position in spec.columns:
            return True
        if spec.compensate or any(self.markers):  # these draw on columns of other names
            return True
        asked = [*spec.columns, *filter(None, (spec.truth, spec.known_labels, spec.sample))]
        spellings = {fold(form) for each in map(str, asked) for form in (each, each.lstrip("/"))}
        name = name.strip() or f"x{position}"
        return bool({fold(name), fold(f"{name}#{position}")} & spellings)

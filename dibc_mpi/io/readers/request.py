"""What a format's reader is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dibc_mpi.io.tables.names import fold

if TYPE_CHECKING:
    from dibc_mpi.config.input import Input


@dataclass(frozen=True)
class Request:
    spec: Input
    scratch: Path
    labels_only: bool = False  # the file need hold no table
    every_column: bool = False  # stream also the columns that `spec` does not name

    def needs(self, position: int, name: str) -> bool:
        """Whether a column may be used. Catalogues have hundreds that are not worth a copy."""
        if self.spec.columns is None or self.every_column or position in self.spec.columns:
            return True
        asked = [*self.spec.columns, *filter(None, (self.spec.truth, self.spec.known_labels))]
        spellings = {fold(form) for each in map(str, asked) for form in (each, each.lstrip("/"))}
        name = name.strip() or f"x{position}"
        return bool({fold(name), fold(f"{name}#{position}")} & spellings)

"""Which of a file's tables `input.dataset` means, in the formats that number and name them."""

from collections.abc import Mapping
from pathlib import Path

from dibc_mpi.errors import InputError
from dibc_mpi.tables.names import fold, listing


def choose_table(names: Mapping[int, str], wanted: str | None, path: Path) -> int:
    """The number of the table wanted, by name or else by number, or of the only one."""
    if not names:
        raise InputError(f"{path} holds no table. Give a file with rows and columns.")
    found = list(names)
    if wanted is not None:
        found = [number for number, name in names.items() if fold(name) == fold(wanted)]
        found = found or [number for number in names if str(number) == wanted]
    if len(found) == 1:
        return found[0]
    there = listing(
        [f"{number} ({name})" if name else str(number) for number, name in names.items()]
    )
    problem = "holds several tables" if found else f"has no table {wanted!r}"
    raise InputError(f"{path} {problem}. Set input.dataset to one of: {there}.")

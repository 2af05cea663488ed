"""Streaming the formats whose columns declare their type."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import BOOLEAN_NAMES, NOT_CHOSEN, Column, mask_name
from dibc_mpi.readers.staging import Coded, TextCodes, staging


def worth_streaming(columns: Sequence[Column], request: Request) -> list[int]:
    """The positions of the columns that may be fitted or serve as labels."""
    needed = set(request.needed([column.spellings for column in columns]))
    masks = {mask_name(columns[at].name) for at in needed}
    for position, column in enumerate(columns):
        column.is_id = request.is_id(column.name)
        if position not in needed and column.name not in masks:
            column.aside = NOT_CHOSEN
    return [at for at, each in enumerate(columns) if each.aside in (None, "text", "true or false")]


def stream(
    columns: Sequence[Column],
    batches: Iterable[Sequence[NDArray[Any] | Coded]],
    path: Path,
    scratch: Path,
) -> None:
    """Write batches that hold an entry for each of `columns`, and give those their addresses."""
    with staging(scratch, path, len(columns)) as stage:
        texts = [TextCodes(stage, str(at), each.is_id) for at, each in enumerate(columns)]
        for batch in batches:
            rows = 0
            for at, values in enumerate(batch):
                if isinstance(values, Coded):
                    texts[at].write(values)
                    rows = len(values.which)
                    if values.numbers is not None:
                        stage.write(str(at), values.numbers)
                else:
                    stage.write(str(at), values)
                    rows = len(values)
            stage.advance(rows)
        for at, column in enumerate(columns):
            if column.aside == "text":
                texts[at].attach(column)
            else:
                column.numbers = column.labels = stage.address(str(at))
                column.names = BOOLEAN_NAMES if column.aside == "true or false" else None
                if texts[at].codes or texts[at].is_written:
                    texts[at].attach(column)

"""The numbers of a sheet's columns: where they are, and a sample of them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.hdf5.checks import check_storage
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.chunks import chunk_by_chunk
from dibc_mpi.tables.stored import Address, Store

SAMPLE_RUNS, RUN_ROWS = 8, 512


def addresses_in(sheet: Sheet, columns: Sequence[Column]) -> tuple[Address, ...]:
    """Where these columns of one file are, provided that they are numbers of one length."""
    addresses: list[Address] = []
    for column in columns:
        if column.number_fault:
            raise InputError(column.number_fault)
        if column.numbers is None:
            raise InputError(
                f"The column {column.name!r} of {sheet.path} cannot be fitted ({column.aside}). "
                "List only numeric columns in input.columns."
            )
        addresses.append(column.numbers)
        if column.numbers.rows != addresses[0].rows:
            raise InputError(
                f"In {sheet.path}, {columns[0].name!r} has {addresses[0].rows:,} rows but "
                f"{column.name!r} has {column.numbers.rows:,}. List datasets of one length in "
                "input.columns."
            )
    check_storage(sheet, addresses)
    return tuple(addresses)


def sample_rows(addresses: Sequence[Address]) -> NDArray[np.float64]:
    """Runs of rows from all over the file, in order. Real files are sorted by time or class."""
    rows = addresses[0].rows
    runs, length = (1, rows) if rows <= SAMPLE_RUNS * RUN_ROWS else (SAMPLE_RUNS, RUN_ROWS)
    sample = np.empty((runs, length, len(addresses)))
    with Store() as store:
        for positions in chunk_by_chunk(store, addresses):
            group, values = [addresses[at] for at in positions], np.empty((length, len(positions)))
            for run, start in enumerate(np.linspace(0, rows - length, runs, dtype=int)):
                store.read_numbers(group, int(start), values)
                sample[run][:, positions] = values
    return sample

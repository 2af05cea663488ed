"""`dibc export`: one line for each row, with its file, its label and its uncertainty."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from dibc_mpi.errors import InputError
from dibc_mpi.io.atomic import replacing
from dibc_mpi.io.labelled import locate, opening, read_strings, require_new_output
from dibc_mpi.io.progress import printable
from dibc_mpi.io.tables.table import blocks

_WRITERS = {".csv": csv.CSVWriter, ".parquet": parquet.ParquetWriter}


def main(result: Path, output: Path) -> None:
    suffix = output.suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"Cannot tell the format of {output}. End its name in .csv or .parquet.")
    with opening(result, "result", "prediction") as file:
        require_new_output(output, [locate(result), *map(Path, read_strings(file, "source/files"))])
        batches = _batches(file, for_spreadsheets=suffix == ".csv")
        first = next(batches)
        with replacing(output) as draft, _WRITERS[suffix](str(draft), first.schema) as writer:
            writer.write_table(first)
            for batch in batches:
                writer.write_table(batch)
    print(printable(f"Wrote {output}"))


def inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, even in quotes, unless `'` leads."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def _batches(file: h5py.File, for_spreadsheets: bool) -> Iterator[pa.Table]:
    def texts(name: str) -> pa.Array:
        values = read_strings(file, name)
        return pa.array([inert(text) if for_spreadsheets else text for text in values])

    names, files, sizes = texts("cluster_names"), texts("source/files"), file["source/rows"][:]
    ends, has_names = np.cumsum(sizes), any(read_strings(file, "cluster_names"))
    for start, stop in blocks(0, len(file["labels"]), 8):
        rows, labels = np.arange(start, stop), file["labels"][start:stop]
        source = np.searchsorted(ends, rows, "right")
        columns = {"row": rows - (ends - sizes)[source], "label": labels}
        if len(files) > 1:
            columns = {"file": files.take(source), **columns}
        if has_names:
            columns["name"] = names.take(pa.array(labels, mask=labels < 0))
        for name in ("uncertainty", "log_density"):
            if name in file:
                columns[name] = pa.array(file[name][start:stop], from_pandas=True)
        yield pa.table(columns)

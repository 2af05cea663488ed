"""Labels as CSV or Parquet, one line for each row."""

from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import pyarrow as pa
from pyarrow import csv, parquet

from dibc_mpi.arrays import Array
from dibc_mpi.files.atomic import replacing
from dibc_mpi.results.exports.rows import Categories, batches
from dibc_mpi.results.safe_names import distinct, inert
from dibc_mpi.results.sources import Measurements

WRITERS = {".csv": csv.CSVWriter, ".parquet": parquet.ParquetWriter}


def write_flat(path: Path, file: h5py.File, measurements: Measurements | None) -> None:
    suffix = path.suffix.lower()
    tables = _tables(file, measurements, inert if suffix == ".csv" else str)
    first = next(tables)
    with replacing(path) as draft, WRITERS[suffix](str(draft), first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _tables(
    file: h5py.File, measurements: Measurements | None, as_text: Callable[[str], str]
) -> Iterator[pa.Table]:
    def to_arrow(column: Array | Categories) -> pa.Array:
        if isinstance(column, Categories):
            texts = pa.array([as_text(text) for text in column.texts])
            return texts.take(pa.array(column.codes, mask=column.codes < 0))
        if column.dtype.kind == "O":
            return pa.array([as_text(text) for text in column], pa.string())
        return pa.array(column, from_pandas=True)

    titles = measurements.titles if measurements else ()
    for run, batch in batches(file, len(titles)):
        if measurements:
            values = measurements.exported(run.start, run.stop)
            batch.update(zip(distinct(titles, batch), values.T, strict=True))
        yield pa.table({as_text(name): to_arrow(column) for name, column in batch.items()})

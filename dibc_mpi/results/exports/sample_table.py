"""samples.csv: one line for each cluster of each sample."""

from pathlib import Path

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.files.atomic import replacing
from dibc_mpi.results.fitted import FittedModel
from dibc_mpi.results.safe_names import distinct, encodable, inert
from dibc_mpi.results.samples import Samples

_HEADER = b'"sample","cluster","name","count","share","share_low","share_high"'


def sample_table(samples: Samples, model: FittedModel) -> dict[str, Array]:
    sample, cluster = np.indices(samples.counts.shape).reshape(2, -1)
    columns = {
        "sample": np.array(samples.names, object)[sample],
        "cluster": cluster,
        "name": np.array(model.cluster_names, object)[cluster],
        "count": samples.counts.ravel(),
        **{name: values.ravel() for name, values in samples.share_columns().items()},
    }
    if samples.medians is not None:
        titles = distinct(f"median_{title}" for title in model.median_titles)
        columns.update(zip(titles, samples.medians.reshape(len(sample), -1).T, strict=True))
    names = distinct(samples.covariates, columns)
    for name, values in zip(names, samples.covariates.values(), strict=True):
        columns[name] = np.array(values, object)[sample]
    return columns


def write_sample_table(path: Path, samples: Samples, model: FittedModel) -> None:
    write_columns(path, sample_table(samples, model))


def write_columns(path: Path, table: dict[str, Array]) -> None:
    """As CSV, in which text stays text and NaN is an empty cell."""
    import pyarrow as pa  # not at the top, or every worker would load it
    from pyarrow import csv

    columns = {
        inert(encodable(name)): [inert(encodable(text)) for text in values]
        if values.dtype == object
        else pa.array(values, mask=np.isnan(values))
        for name, values in table.items()
    }
    with replacing(path) as draft:
        csv.write_csv(pa.table(columns), str(draft))


def is_sample_table(path: Path) -> bool:
    return starts_with(path, _HEADER)


def starts_with(path: Path, start: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(start)) == start
    except OSError:
        return False

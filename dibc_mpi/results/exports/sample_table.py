"""samples.csv: one line for each cluster of each sample."""

import io
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.results.fitted import FittedModel
from dibc_mpi.results.safe_names import distinct, encodable, inert
from dibc_mpi.results.samples import Samples


def sample_table(samples: Samples, model: FittedModel) -> dict[str, Array]:
    return titled_table(samples, model.cluster_names, model.median_titles)


def titled_table(
    samples: Samples, clusters: Sequence[str], markers: Sequence[str]
) -> dict[str, Array]:
    """`markers` has the fitted columns, and then the state markers."""
    sample, cluster = np.indices(samples.counts.shape).reshape(2, -1)
    columns = {
        "sample": np.array(samples.names, object)[sample],
        "cluster": cluster,
        "name": np.array(clusters, object)[cluster],
        "count": samples.counts.ravel(),
        **{name: values.ravel() for name, values in samples.share_columns().items()},
    }
    if samples.medians is not None:
        titles = distinct(f"median_{title}" for title in markers)
        columns.update(zip(titles, samples.medians.reshape(len(sample), -1).T, strict=True))
    names = distinct(samples.covariates, columns)
    for name, values in zip(names, samples.covariates.values(), strict=True):
        columns[name] = np.array(values, object)[sample]
    more: list[tuple[str, Array]] = []
    if samples.positives:
        shares = samples.positives.shares.reshape(len(sample), -1).T
        more += zip((f"positive_{title}" for title in markers[-len(shares) :]), shares, strict=True)
    if losses := samples.losses:
        gates = [f"removed_{text.removeprefix('auto ')}" for text in losses.conditions]
        more += [("rows", losses.rows[sample]), *zip(gates, losses.removed[sample].T, strict=True)]
    names = distinct((name for name, _ in more), columns)
    return columns | {name: values for name, (_, values) in zip(names, more, strict=True)}


def as_csv(table: dict[str, Array]) -> bytes:
    """Text stays text, and NaN is an empty cell."""
    import pyarrow as pa  # not at the top, or every worker would load it
    from pyarrow import csv

    columns = {
        inert(encodable(name)): [inert(encodable(text)) for text in values]
        if values.dtype == object
        else pa.array(values, mask=np.isnan(values))
        for name, values in table.items()
    }
    csv.write_csv(pa.table(columns), out := io.BytesIO())
    return out.getvalue()

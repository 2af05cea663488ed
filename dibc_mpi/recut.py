"""A whole result at another level of its tree, from what the result holds and with no sampling."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.hierarchy import ROW_LEAVES, Level, StoredTree, shortlists_in
from dibc_mpi.config.loading import validate
from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import InputError
from dibc_mpi.model import diagnostics, summaries
from dibc_mpi.paper.losses import BUILT_IN, find_loss
from dibc_mpi.parallel.team import Team
from dibc_mpi.results.by_sample import carried_over, count_rows, medians_in_passes
from dibc_mpi.results.leaves import shared_names
from dibc_mpi.results.positives import count_positives
from dibc_mpi.results.result import Result
from dibc_mpi.results.samples import ROW_SAMPLE, Samples, is_of_samples
from dibc_mpi.results.sources import SourceError, Sources
from dibc_mpi.tables.ranges import blocks

Rows = dict[str, Any]  # a result's arrays or datasets that have an entry for each row


@dataclass(frozen=True)
class Recut:
    result: Result
    cluster_of_leaf: Integers
    agreement: Floats  # of each leaf

    def labelled(self, rows: Rows) -> Iterator[tuple[slice, Array, Floats]]:
        return _labelled(rows, self.cluster_of_leaf, self.agreement)


def recut(
    result: Result,
    rows: Rows,
    linking: dict[str, Any],
    add_up: Callable[[Floats], Floats] | None = None,
) -> Recut:
    """`linking` has `clusters` and `resolution`. `add_up` sums over ranks that share the rows."""
    linking = validate(Settings, {"linking": linking}).linking.model_dump(exclude_unset=True)
    stored = _stored_tree(result)
    level = _level(stored, linking["clusters"], linking["resolution"])
    agreement = stored.hierarchy.agreement(stored.draw_counts, level.height, level.cluster)
    labelled = _labelled(rows, level.cluster, agreement)
    sizes, doubt, histogram = tally(labelled, level.cluster.max() + 1, add_up)
    if sizes.sum() != sum(result.summary["cluster_sizes"]):
        raise InputError(
            "This fit holds only one rank's rows. Call recut on every rank, with their comm."
        )
    order = np.argsort(-sizes, kind="stable")
    cluster = np.argsort(order)[level.cluster]

    classes = result.summary["known_classes"]
    names = [classes[k] if k < len(classes) else None for k in order]
    if result.summary.get("named"):
        names = [
            name or None for name in shared_names(result, cluster == np.arange(len(order))[:, None])
        ]
    leaf = stored.gaussian_leaf
    posterior = replace(result.model.posterior, cluster=cluster[leaf], agreement=agreement[leaf])
    loss_name = result.summary["loss"] if result.summary["loss"] in BUILT_IN else "vi"
    loss = find_loss(loss_name, result.config["estimate"]["split_cost"])
    counts = stored.draw_counts.merged(stored.hierarchy.draw_clusters(level.height), cluster)
    census = summaries.Census(sizes[order], doubt[order], names)
    described = summaries.describe(
        stored.hierarchy.marginals(posterior, cluster), census, counts, loss(counts)
    )

    arrays = result.arrays | {
        "diagnostics/subset_sizes": stored.subset_sizes(cluster),
        "diagnostics/uncertainty_histogram": histogram,
    }
    if "sample/data" in arrays:
        labels, uncertainty = shortlists_in(arrays, prefix="sample/").label(cluster, agreement)
        arrays |= {"sample/labels": labels.astype(np.int32), "sample/uncertainty": uncertainty}
    shuffled = result.config["partition"]["shuffle"]
    warnings = [text for text in result.summary["warnings"] if not diagnostics.is_of_a_level(text)]
    warnings += diagnostics.level_warnings(arrays["diagnostics/subset_sizes"], counts, shuffled)
    summary = {k: v for k, v in result.summary.items() if not k.startswith("metrics")}
    summary |= described | {"loss": loss_name, "level": level.height, "warnings": warnings}
    config = result.config | {"linking": result.config["linking"] | linking}
    model = replace(result.model, posterior=posterior, cluster_names=tuple(n or "" for n in names))
    return Recut(Result(model, summary, config, arrays, result.files), cluster, agreement)


def with_samples(result: Result, samples: Samples) -> Result:
    """A recut result, with the samples' tables and warnings of its own level."""
    warnings = [text for text in result.summary["warnings"] if not is_of_samples(text)]
    warnings += samples.warnings(result.summary, result.config)
    return replace(result, samples=samples, summary=result.summary | {"warnings": warnings})


def samples_again(
    before: Result, rows: Rows, labels: Any, clusters: int, sources: Sources, scratch: Path | None
) -> tuple[Samples, list[str]]:
    """For other labels, with notes. Medians need the input, if it is still there."""
    assert before.samples
    old, model, sample = before.samples, before.model, rows[ROW_SAMPLE]
    counts = count_rows(Team(), sample, labels, (len(old.names), clusters))
    try:
        sources.require_unchanged()
        with sources.measurements(model.columns, scratch, model.state) as measured:
            width = len(model.median_titles)
            medians = medians_in_passes(sample, labels, measured.summarised, counts, width)
            positives = None
            if old.positives and model.state and (state := measured.table.state):
                positives = count_positives(
                    Team(), state, model.state.transform, old.positives.thresholds,
                    range(len(labels)), sample, labels, (len(old.names), clusters),
                )  # fmt: skip
        return replace(old, counts=counts, medians=medians, positives=positives), []
    except InputError as error:
        cause = error.cause if isinstance(error, SourceError) else error
        note = f"only clusters that keep their rows have medians by sample. {cause}"
    return carried_over(Team(), sample, rows["labels"], labels, old, counts), [note]


def _stored_tree(result: Result) -> StoredTree:
    if result.model.stars:
        raise InputError(
            "A field and its groups have no tree of merges. To join groups, give them one name "
            "with `dibc name`."
        )
    if "tree/pairs" not in result.arrays:
        raise InputError(
            "This result has no tree of merges, since linking was off or it is from the first "
            "release. Run the fit again with method: robust and linking.enabled: true."
        )
    return StoredTree.from_arrays(result.arrays)


def _level(stored: StoredTree, clusters: int | None, resolution: float) -> Level:
    fewest, most = stored.hierarchy.fewest_clusters, stored.hierarchy.tree.leaves
    if clusters and not fewest <= clusters <= most:
        why = "known classes never join" if clusters < fewest else "no finer one holds its rows"
        raise InputError(
            f"This result's tree has no level of {clusters} clusters: {why}. "
            f"Ask for {fewest} to {most}."
        )
    return stored.hierarchy.level(clusters, resolution)


def _labelled(
    rows: Rows, cluster_of_leaf: Integers, agreement: Floats
) -> Iterator[tuple[slice, Array, Floats]]:
    for start, stop in blocks(0, len(rows[ROW_LEAVES]), 32):
        run = slice(start, stop)
        yield run, *shortlists_in(rows, run).label(cluster_of_leaf, agreement)


def tally(
    labelled: Iterator[tuple[slice, Array, Floats]],
    clusters: int,
    add_up: Callable[[Floats], Floats] | None,
) -> tuple[Integers, Floats, Integers]:
    """Each cluster's rows and their summed uncertainty, and a histogram of uncertainty."""
    sums = np.zeros(2 * clusters + summaries.UNCERTAINTY_BINS)
    for _, labels, uncertainty in labelled:
        labels, uncertainty = labels[labels >= 0], uncertainty[labels >= 0]
        by_cluster = [np.bincount(labels, weights, clusters) for weights in (None, uncertainty)]
        sums += np.concatenate([*by_cluster, summaries.uncertainty_histogram(uncertainty)])
    sizes, doubt, histogram = np.split(add_up(sums) if add_up else sums, [clusters, 2 * clusters])
    return sizes.astype(np.int64), doubt, histogram.astype(np.int64)

"""A whole result with other names. Clusters of one name become one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.hierarchy import StoredTree, shortlists_in
from dibc_mpi.errors import InputError
from dibc_mpi.model import diagnostics, summaries
from dibc_mpi.model.tables import Tables
from dibc_mpi.readers.small_table import Source
from dibc_mpi.recut import Rows, tally
from dibc_mpi.results.leaves import Leaves
from dibc_mpi.results.result import Result
from dibc_mpi.study.annotation import names_from_markers
from dibc_mpi.study.marker_table import read_marker_table
from dibc_mpi.study.name_table import names_from_table
from dibc_mpi.tables.ranges import blocks


@dataclass(frozen=True)
class Regrouping:
    """From the clusters of a result to others, by way of its leaves."""

    before: Integers  # the cluster of each leaf
    after: Integers
    has_shortlists: bool

    @property
    def overlap(self) -> Array:
        """(old clusters, new ones): whether they share a leaf."""
        overlap = np.zeros((self.before.max() + 1, self.after.max() + 1), bool)
        overlap[self.before, self.after] = True
        return overlap

    @property
    def is_same(self) -> Array:
        """Whether each old cluster is a new one too."""
        overlap = self.overlap
        return (overlap.sum(axis=1) == 1) & (overlap.sum(axis=0)[overlap.argmax(axis=1)] == 1)

    def label(self, rows: Rows, run: slice = slice(None), prefix: str = "") -> tuple[Array, Array]:
        """A row stays with its cluster. If that is parted, it takes the likeliest of the parts."""
        old, doubt = rows[f"{prefix}labels"][run], rows[f"{prefix}uncertainty"][run]
        overlap = self.overlap
        heir = overlap.argmax(axis=1)
        labels = np.where(old < 0, -1, heir[old]).astype(np.int32)
        changed = np.flatnonzero((old >= 0) & ~self.is_same[old])
        if not (self.has_shortlists and len(changed)):
            return labels, doubt  # with no tree, the old uncertainty is an upper bound
        lists = shortlists_in(rows, run, prefix)
        cluster = self.after[lists.leaves[changed]]
        chance = lists.probabilities[changed].astype(np.float32)
        chance /= chance.sum(axis=1, keepdims=True)
        summed = np.column_stack(
            [(chance * (cluster == k[:, None])).sum(axis=1) for k in cluster.T]
        )
        summed[~overlap[old[changed, None], cluster]] = -1
        best = cluster[np.arange(len(changed)), summed.argmax(axis=1)]
        labels[changed] = np.where(summed.max(axis=1) < 0, labels[changed], best)
        doubt = doubt.copy()
        doubt[changed] = (chance * (cluster != labels[changed, None])).sum(axis=1)
        return labels, doubt

    def labelled(self, rows: Rows) -> Iterator[tuple[slice, Array, Floats]]:
        for start, stop in blocks(0, len(rows["labels"]), 32):
            yield slice(start, stop), *self.label(rows, slice(start, stop))


@dataclass(frozen=True)
class Renamed:
    result: Result  # it has its samples only if every row keeps its label
    regrouping: Regrouping

    def labelled(self, rows: Rows) -> Iterator[tuple[slice, Array, Floats]]:
        return self.regrouping.labelled(rows)


def leaf_names(
    result: Result, names: Source | None, markers: Source | None
) -> tuple[list[str], list[str]]:
    """The name of each leaf, from one of the two kinds of table, and warnings."""
    if names and not markers:
        return names_from_table(result, names)
    if markers and not names:
        return names_from_markers(result, read_marker_table(markers, result))
    raise InputError("Give either the clusters' names or a table of markers.")


def rename(
    result: Result,
    rows: Rows,
    names: Sequence[str],
    add_up: Callable[[Floats], Floats] | None = None,
) -> Renamed:
    """Leaves with no name stay apart by their old cluster. `add_up` sums over ranks."""
    leaves = Leaves.of(result)
    keys = [(name, -1 if name else k) for name, k in zip(names, leaves.cluster, strict=True)]
    by_old_cluster = np.argsort(leaves.cluster, kind="stable")
    while True:
        groups = list(dict.fromkeys(keys[leaf] for leaf in by_old_cluster))
        after = np.array([groups.index(key) for key in keys])
        regrouping = Regrouping(leaves.cluster, after, leaves.tree is not None)
        sizes, doubt, histogram = tally(regrouping.labelled(rows), len(groups), add_up)
        if sizes.sum() != sum(result.summary["cluster_sizes"]):
            raise InputError(
                "This fit holds only one rank's rows. Call rename on every rank, with their comm."
            )
        if sizes.all() or not leaves.tree:
            break
        for leaf in np.flatnonzero(sizes[after] == 0):  # a part that wins no row is no cluster
            siblings = (leaves.cluster == leaves.cluster[leaf]) & (sizes[after] > 0)
            keys[leaf] = keys[int((leaves.size * siblings).argmax())]
    order = np.argsort(-sizes, kind="stable")
    if result.model.stars:  # the field stays 0
        order = np.append(after[0], order[order != after[0]])
    regrouping = replace(regrouping, after=np.argsort(order)[after])
    census = summaries.Census(sizes[order], doubt[order], [groups[k][0] or None for k in order])
    return Renamed(_described(result, leaves, regrouping, census, histogram), regrouping)


def _described(
    result: Result,
    leaves: Leaves,
    regrouping: Regrouping,
    census: summaries.Census,
    histogram: Integers,
) -> Result:
    after, overlap = regrouping.after, regrouping.overlap
    posterior = result.model.posterior
    if posterior.agreement is not None:  # the names, not the draws, say how the others are grouped
        agreement = np.where(regrouping.is_same[posterior.cluster], posterior.agreement, 1.0)
        posterior = replace(posterior, agreement=agreement)
    posterior = replace(posterior, cluster=after[leaves.of_gaussian])
    names = tuple(name or "" for name in census.names)
    model = replace(result.model, posterior=posterior, cluster_names=names)
    old = result.summary["clusters"]
    if model.stars:
        model = replace(model, stars=model.stars.renumbered(after))
        result = replace(result, summary=result.summary | _renamed_groups(result, after, census))
    if np.array_equal(after, regrouping.before):
        clusters = [each | {"name": name} for each, name in zip(old, census.names, strict=True)]
        summary = result.summary | {"clusters": clusters, "named": True}
        return replace(result, model=model, summary=summary)

    arrays = result.arrays | {"diagnostics/uncertainty_histogram": histogram}
    warnings = [text for text in result.summary["warnings"] if not diagnostics.is_of_a_level(text)]
    if leaves.tree:
        stored = StoredTree.from_arrays(arrays)
        counts = _joint_counts(stored, after)
        marginals, support = stored.hierarchy.marginals(posterior, after), summaries.support(counts)
        arrays["diagnostics/subset_sizes"] = by_subset = stored.subset_sizes(after)
        shuffled = result.config["partition"]["shuffle"]
        warnings += diagnostics.level_warnings(by_subset, counts, shuffled)
    else:
        marginals = summaries.Marginals.of(posterior)
        support = np.where(overlap.T, [each["support"] for each in old], 1.0).min(axis=1)
        arrays["diagnostics/subset_sizes"] = arrays["diagnostics/subset_sizes"] @ overlap
    if "sample/labels" in arrays:
        labels, uncertainty = regrouping.label(arrays, prefix="sample/")
        arrays |= {"sample/labels": labels, "sample/uncertainty": uncertainty}

    def record(k: int) -> dict[str, Any]:
        (origin, *others) = np.flatnonzero(overlap[:, k])
        if not others and overlap[origin].sum() == 1:
            return old[origin] | {"name": census.names[k]}
        return _new_record(marginals, census, support, k)

    summary = {k: v for k, v in result.summary.items() if not k.startswith("metrics")}
    summary |= {
        "n_clusters": len(names),
        "cluster_sizes": census.sizes.tolist(),
        "clusters": [record(k) for k in range(len(names))],
        "named": True,
        "warnings": warnings,
    }
    return Result(model, summary, result.config, arrays, result.files)


def _renamed_groups(result: Result, after: Integers, census: summaries.Census) -> dict[str, Any]:
    """Groups of stars keep their own lines, also where several get one name."""
    lines = [each | {"cluster": int(after[each["cluster"]])} for each in result.summary["groups"]]
    lines = [each | {"name": census.names[each["cluster"]]} for each in lines if each["cluster"]]
    return {"groups": sorted(lines, key=lambda each: each["cluster"])}


def _new_record(
    marginals: summaries.Marginals, census: summaries.Census, support: Floats, k: int
) -> dict[str, Any]:
    return {
        "name": census.names[k],
        "size": int(census.sizes[k]),
        "support": float(support[k]),
        "mean_uncertainty": float(census.doubt[k] / max(census.sizes[k], 1)),
        **summaries.cluster_intervals(marginals, marginals.cluster == k),
    }


def _joint_counts(stored: StoredTree, cluster_of_leaf: Integers) -> Tables:
    """Each group of a draw is named too: after the cluster that has most of its rows."""
    by_group = stored.draw_counts.merged(columns=cluster_of_leaf)
    return by_group.merged(list(by_group.best_columns()))

"""For a finding on a state marker: that marker's histogram in the cluster, by group of samples."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.report.text import packed, shortened
from dibc_mpi.results.plotted import scales_of
from dibc_mpi.results.result import Result

if TYPE_CHECKING:
    from dibc_mpi.study.design import Design

_MOST_BINS = 100_000
_MOST_AMOUNTS = 4  # of a slope; more are put in so many ranges


def marker_histograms(
    result: Result, design: "Design", tests: list[dict[str, Any]], room: float
) -> dict[str, Any] | None:
    """`ofTest` has each test's place among them, or None. The strongest tests get theirs first."""
    state, positives = result.model.state, result.samples and result.samples.positives
    if not (state and positives):
        return None
    titles, group = groups_of(design)
    member = np.eye(len(titles))[group[design.replicate]].T
    markers, edges = len(state.names), positives.thresholds.edges
    # The features are the share, each marker's median, and then each marker's positive share.
    wanted = [(t["cluster"], (t["feature"] - 1) % markers) if t["feature"] else None for t in tests]
    most = int(room * _MOST_BINS) // (len(titles) * edges.shape[1])
    place = {key: at for at, key in enumerate([*dict.fromkeys(filter(None, wanted))][:most])}
    cluster, marker = np.array(list(place), int).reshape(-1, 2).T
    is_pooled = positives.histograms.shape[1] < positives.above.shape[1]

    def by_group(by_sample: Integers, clusters: Integers) -> Any:
        chosen = by_sample[design.samples[:, None], clusters, marker]
        return np.swapaxes(np.tensordot(member, chosen, 1), 0, 1)

    counts = by_group(positives.histograms, cluster * (not is_pooled))
    thresholds = state.transform.apply(positives.thresholds.values[None])[0]
    return {
        "groups": list(map(shortened, titles)),
        "ofTest": [place.get(key) if key else None for key in wanted],
        "counts": packed(counts.reshape(-1, counts.shape[2]), "float32"),
        "above": packed(by_group(positives.above, cluster), "float64"),
        "measured": packed(by_group(positives.measured, cluster), "float64"),
        "isPooled": is_pooled,
        "markers": [
            {
                "title": shortened(title),
                "scale": scale,
                "ends": [ends[0], ends[-1]],
                "threshold": threshold if np.isfinite(threshold) else None,
                "above": f"{raw:g}",
            }
            for title, scale, ends, threshold, raw in zip(
                state.titles,
                scales_of(state.transform),
                edges,
                thresholds,
                positives.thresholds.values,
                strict=True,
            )
        ],
    }


def groups_of(design: "Design") -> tuple[list[str], Integers]:
    """Their titles, and each replicate's. Along a slope they are amounts, or ranges of them."""
    if design.amount is None:
        return design.levels, design.group
    amounts = np.unique(design.amount)
    parts = np.array_split(amounts, min(len(amounts), _MOST_AMOUNTS))
    titles = [" to ".join(dict.fromkeys(f"{end:g}" for end in each[[0, -1]])) for each in parts]
    return titles, np.searchsorted([each[-1] for each in parts], design.amount)

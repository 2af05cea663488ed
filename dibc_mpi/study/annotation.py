"""Which line of a table of markers each leaf of the tree fits.

A marker has a low and a high level, and any between them that the table uses. The leaves' means
place those levels, with cuts midway. For a leaf and a marker that a line names, p is the
probability of being at a level that the line allows. The leaf fits the line if the geometric mean
of its p is at least 1/2 and none is under 1/10, or under 1/2 for a middling level. Between two such
lines that contradict each other, the markers in dispute decide. Of those that are left it takes the
one under which all of its markers are likeliest. For a marker that a line leaves open, the chance
of each level is learned from the leaves that fit that line alone.
"""

import numpy as np
from scipy.special import ndtr

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.results.leaves import Leaves, two_means
from dibc_mpi.results.result import Result
from dibc_mpi.study.marker_table import MarkerTable
from dibc_mpi.tables.names import listing

_CUT_DOUBT = 0.25  # of the distance between two levels, so each is two deviations from the cut
_CONTRADICTED = 0.1
_APART = 2.0  # deviations between a marker's levels; nearer, they are one mode
_TINY = 1e-300


def names_from_markers(result: Result, table: MarkerTable) -> tuple[list[str], list[str]]:
    """The name of each leaf, or "" if it fits no line, and warnings."""
    leaves = Leaves.of(result)
    levels = [np.union1d(each, [-1, 1]) for each in table.ranges.transpose(1, 0, 2)]
    filled, chances, is_split = _chances_of_levels(result, leaves, levels)
    allowed = [
        (each[:, :1] <= own) & (own <= each[:, 1:])
        for each, own in zip(table.ranges.transpose(1, 0, 2), levels, strict=True)
    ]
    names = np.full(len(leaves.size), "", object)
    # Roots of sizes give rare leaves a say.
    lines = best_lines(chances, allowed, np.sqrt(leaves.size[filled]))
    names[filled] = np.array([*table.names, ""], object)[lines]

    warnings, titles = list(table.warnings), result.model.columns.only_fitted().titles
    if flat := [titles[j] for j, each in enumerate(allowed) if not (each.all() or is_split[j])]:
        warnings.append(
            f"These markers hardly differ between clusters, so high and low are in doubt: "
            f"{listing(flat)}. Check the names against the report, or write NA for them."
        )
    if absent := [name for name in dict.fromkeys(table.names) if name not in names]:
        has_zero = (table.ranges[np.isin(table.names, absent)] == 0).all(axis=2).any()
        hint = " A middling level, such as 0, is not either level. For that, write NA."
        warnings.append(
            f"No leaf of the tree is named after: {listing(absent)}.{hint if has_zero else ''}"
        )
    return names.tolist(), warnings


def best_lines(chances: list[Floats], allowed: list[Array], weight: Floats) -> Array:
    """The line of each leaf, or -1.

    For each marker, `chances` is (leaves, levels) and `allowed` is (lines, levels).
    """
    is_open = np.stack([each.all(axis=1) for each in allowed], axis=1)
    is_middling = np.stack([~each[:, 0] & ~each[:, -1] for each in allowed], axis=1)
    p = np.stack([c @ a.T for c, a in zip(chances, allowed, strict=True)], axis=2)
    p = np.where(is_open, 1, p) + _TINY
    fits = np.log(p).sum(axis=2) >= (~is_open).sum(axis=1) * np.log(0.5)
    fits &= (p >= np.where(is_middling, 0.5, _CONTRADICTED)).all(axis=2)
    opposed = np.stack([~(each @ each.T) for each in allowed], axis=2)
    merit = np.einsum("laj,abj->lab", np.log(p), opposed)  # of line a, where b says otherwise
    beaten = ((merit < merit.transpose(0, 2, 1)) & fits[:, None]).any(axis=2)
    fits &= ~beaten | ~(fits & ~beaten).any(axis=1, keepdims=True)

    # One typical leaf is added to each line's own, so that a line with none has the overall rates.
    own, added = (fits & (fits.sum(axis=1, keepdims=True) == 1)).T * weight, np.median(weight)
    likelihood = np.where(fits, 0.0, -np.inf)
    for chance, asked, left_open in zip(chances, allowed, is_open.T, strict=True):
        learned = own @ chance + added * np.average(chance, axis=0, weights=weight)
        expected = np.where(left_open[:, None], learned, asked)
        likelihood += np.log(chance @ expected.T / expected.sum(axis=1) + _TINY)
    return np.where(fits.any(axis=1), likelihood.argmax(axis=1), -1)


def _chances_of_levels(
    result: Result, leaves: Leaves, levels: list[Floats]
) -> tuple[Array, list[Floats], Array]:
    """The leaves that have Gaussians, their chances by marker, and which markers have two modes."""
    posterior = result.model.posterior
    used = posterior.weight.sum(axis=0)
    by_draw = posterior.weight / np.maximum(used, _TINY)
    mean = np.einsum("tg,tgj->gj", by_draw, posterior.mean)
    variance = np.einsum("tg,tgjj->gj", by_draw, posterior.covariance)
    share = (leaves.of_gaussian == np.arange(len(leaves.size))[:, None]) * used
    filled = share.sum(axis=1) > 0
    share = share[filled] / share[filled].sum(axis=1, keepdims=True)

    centres, apart = share @ mean, _APART * np.median(share @ np.sqrt(variance), axis=0)
    low, high = two_means(centres, np.ones(len(share)))
    chances = []
    for j, own in enumerate(levels):
        places, spread = np.interp(own, [-1, 1], [low[j], high[j]]), variance[:, j, None]
        if len(own) > 2:
            # A level between two cuts may be narrower than a population, so its centre decides.
            spread = 0 * spread
            if len(centres) >= len(own):
                modes = k_means(centres[:, j], len(own))
                places = modes if np.diff(modes).min() > apart[j] else places
        deviation = np.sqrt(spread + (_CUT_DOUBT * np.diff(places).min()) ** 2 + _TINY)
        above = share @ ndtr((mean[:, j, None] - (places[:-1] + places[1:]) / 2) / deviation)
        chances.append(np.maximum(-np.diff(above, prepend=1, append=0), 0))
    return filled, chances, high - low > apart


def k_means(values: Floats, k: int) -> Floats:
    """The rising means of the k runs of sorted values with the least sum of squares."""
    sums = np.concatenate([[0], np.cumsum(np.sort(values))])
    sizes = np.arange(len(sums)) - np.arange(len(sums))[:, None]  # of the run from row to column
    means = (sums - sums[:, None]) / np.maximum(sizes, 1)
    gain = np.where(sizes > 0, sizes * means**2, -np.inf)
    best, starts = gain[0], [np.zeros(len(sums), int)]
    for _ in range(k - 1):
        totals = best[:, None] + gain
        best, starts = totals.max(axis=0), [*starts, totals.argmax(axis=0)]
    found, stop = [], len(values)
    for start in reversed(starts):
        found.append(means[start[stop], stop])
        stop = start[stop]
    return np.array(found[::-1])

"""Which line of a table of markers each leaf of the tree fits.

Otsu's split of the leaves' means gives each marker a low and a high level, with a cut midway. For
a leaf and a marker that a line names, p is the probability of being on the line's side of the cut.
The leaf fits the line if the geometric mean of its p is at least 1/2 and none is under 1/10.
Between two such lines with opposite signs, the markers in dispute decide. Of those that are left it
takes the one under which all of its markers are likeliest. For a marker that a line leaves open,
the chance of being high is learned from the leaves that fit that line alone.
"""

import numpy as np
from scipy.special import ndtr

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.results.leaves import Leaves, two_means
from dibc_mpi.results.result import Result
from dibc_mpi.study.marker_table import MarkerTable
from dibc_mpi.tables.names import listing

_CUT_DOUBT = 0.25  # of the distance between the levels, so each is two deviations from the cut
_CONTRADICTED = 0.1
_APART = 2.0  # deviations between a marker's levels; nearer, they are one mode
_TINY = 1e-300


def names_from_markers(result: Result, table: MarkerTable) -> tuple[list[str], list[str]]:
    """The name of each leaf, or "" if it fits no line, and warnings."""
    leaves = Leaves.of(result)
    filled, high, is_split = _chances_of_high(result, leaves)
    names = np.full(len(leaves.size), "", object)
    # Roots of sizes give rare leaves a say.
    lines = best_lines(high, table.signs, np.sqrt(leaves.size[filled]))
    names[filled] = np.array([*table.names, ""], object)[lines]

    warnings, titles = list(table.warnings), result.model.columns.only_fitted().titles
    if flat := [titles[j] for j in np.flatnonzero(np.any(table.signs, axis=0) & ~is_split)]:
        warnings.append(
            f"These markers hardly differ between clusters, so high and low are in doubt: "
            f"{listing(flat)}. Check the names against the report, or write NA for them."
        )
    if absent := [name for name in dict.fromkeys(table.names) if name not in names]:
        warnings.append(f"No leaf of the tree is named after: {listing(absent)}.")
    return names.tolist(), warnings


def best_lines(high: Floats, signs: Array, weight: Floats) -> Array:
    """For each row of `high`, (leaves, markers), the place of its line in `signs`, or -1."""
    p = np.where(signs == 0, 1, np.where(signs > 0, high[:, None], 1 - high[:, None])) + _TINY
    fits = np.log(p).sum(axis=2) >= np.count_nonzero(signs, axis=1) * np.log(0.5)
    fits &= p.min(axis=2) >= _CONTRADICTED
    opposed = signs[:, None] * signs < 0
    merit = np.einsum("laj,abj->lab", np.log(p), opposed)  # of line a, where b says otherwise
    beaten = ((merit < merit.transpose(0, 2, 1)) & fits[:, None]).any(axis=2)
    fits &= ~beaten | ~(fits & ~beaten).any(axis=1, keepdims=True)

    # One typical leaf is added to each line's own, so that a line with none has the overall rates.
    own, added = (fits & (fits.sum(axis=1, keepdims=True) == 1)).T * weight, np.median(weight)
    learned = own @ high + added * np.average(high, axis=0, weights=weight)
    expected = np.where(signs == 0, learned / (own.sum(axis=1, keepdims=True) + added), signs > 0)
    agreement = high[:, None] * expected + (1 - high[:, None]) * (1 - expected)
    likelihood = np.where(fits, np.log(agreement + _TINY).sum(axis=2), -np.inf)
    return np.where(fits.any(axis=1), likelihood.argmax(axis=1), -1)


def _chances_of_high(result: Result, leaves: Leaves) -> tuple[Array, Floats, Array]:
    """The leaves that have Gaussians, their chances by marker, and which markers have two modes."""
    posterior = result.model.posterior
    used = posterior.weight.sum(axis=0)
    by_draw = posterior.weight / np.maximum(used, _TINY)
    mean = np.einsum("tg,tgj->gj", by_draw, posterior.mean)
    variance = np.einsum("tg,tgjj->gj", by_draw, posterior.covariance)
    share = (leaves.of_gaussian == np.arange(len(leaves.size))[:, None]) * used
    filled = share.sum(axis=1) > 0
    share = share[filled] / share[filled].sum(axis=1, keepdims=True)

    low, high = two_means(share @ mean, np.ones(len(share)))
    deviation = np.sqrt(variance + (_CUT_DOUBT * (high - low)) ** 2 + _TINY)
    chances = share @ ndtr((mean - (low + high) / 2) / deviation)
    return filled, chances, high - low > _APART * np.median(share @ np.sqrt(variance), axis=0)

"""A Gaussian mixture's weighted densities: fast for a block of rows, exact for a single row.

The fast path is float32 and leaves out Gaussians of negligible weight. Both shortcuts fail only for
a row far from every Gaussian, so such a row is found by its best score and redone in float64.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.distances import pack_terms, score_block, terms_size
from dibc_mpi.kernels.jit import allocating_helper, as_int, helper, kernel
from dibc_mpi.kernels.linalg import is_diagonal, log_diagonal, squared_distance
from dibc_mpi.kernels.simd.lanes import WIDTH, exp2, load, store

LOG_2 = math.log(2.0)
_NEGLIGIBLE = 25.0  # nats below a row's best score; e^-25 is beyond the uniforms' resolution


class Mixture(NamedTuple):
    log_weight: Floats  # (G,)
    mean: Floats  # (G, d)
    root: Floats  # (G, d, d), of the precision; (G, 1, d) if it is diagonal


class Scorer(NamedTuple):
    """A mixture packed for `score_block`, and room to work in."""

    peak: Floats  # log weighted density of each Gaussian at its mean
    live: Integers  # the Gaussian behind each row of terms
    terms: Singles
    scores: Singles
    centred: Singles
    row: Floats
    exact: Floats


@allocating_helper
def new_scorer(mixture: Mixture) -> Scorer:
    gaussians, d = mixture.mean.shape
    size = 1 + 2 * d if is_diagonal(mixture.root) else terms_size(d)
    return Scorer(
        np.empty(gaussians),
        np.empty(gaussians, np.int64),
        np.empty((gaussians, size), np.float32),
        aligned((gaussians + 1) * WIDTH, np.float32),
        aligned(d * WIDTH, np.float32),
        np.empty(d),
        np.empty(gaussians),
    )


@helper
def pack_mixture(mixture: Mixture, scorer: Scorer) -> tuple[int, float, float]:
    """Returns the number of live Gaussians, the origin, and the lowest trusted score.

    Scores are log₂ weighted densities relative to the origin, a typical log density.
    """
    gaussians, d = mixture.mean.shape
    origin, mass = 0.0, 0.0
    for g in range(gaussians):
        scorer.peak[g] = (
            mixture.log_weight[g] + log_diagonal(mixture.root[g]) - 0.5 * d * math.log(2 * math.pi)
        )
        if mixture.log_weight[g] > -700.0:
            weight = math.exp(mixture.log_weight[g])
            origin += weight * scorer.peak[g]
            mass += weight
    origin /= mass
    trusted = -60.0 - 3.0 * d  # an ordinary row lies d / 2 below a peak; float32 resolves this
    live = 0
    for g in range(gaussians):
        height = scorer.peak[g] - origin
        if height > trusted - _NEGLIGIBLE:
            factor = math.sqrt(0.5 / LOG_2)
            pack_terms(height / LOG_2, mixture.mean[g], mixture.root[g], factor, scorer.terms[live])
            scorer.live[live] = g
            live += 1
    return live, origin, trusted / LOG_2


@helper
def weigh_exactly(
    mixture: Mixture, scorer: Scorer, block: Singles, row: int, first: int, stop: int
) -> float:
    """scorer.exact ← a row's probabilities among Gaussians first..stop; returns its log density."""
    for j in range(len(block)):
        scorer.row[j] = block[j, row]
    best = -math.inf
    for g in range(first, stop):
        distance = squared_distance(mixture.root[g], mixture.mean[g], scorer.row)
        scorer.exact[g] = scorer.peak[g] - 0.5 * distance
        best = max(best, scorer.exact[g])
    total = 0.0
    for g in range(first, stop):
        scorer.exact[g] = math.exp(scorer.exact[g] - best)
        total += scorer.exact[g]
    for g in range(first, stop):
        scorer.exact[g] /= total
    return best + math.log(total)


@kernel
def cluster_probabilities(
    rows: Rows, mixture: Mixture, cluster: Integers, clusters: int
) -> tuple[Singles, Floats]:
    """Each row's probability of each cluster, (n, clusters), and its log density."""
    gaussians, scorer = len(mixture.mean), new_scorer(mixture)
    live, origin, trusted = pack_mixture(mixture, scorer)
    sums = aligned(clusters * WIDTH, np.float32)
    probabilities = np.zeros((rows.n, clusters), np.float32)
    log_density = np.empty(rows.n)
    for b in range(len(rows.blocks)):
        score_block(rows.blocks[b], scorer.terms[:live], scorer.scores, scorer.centred)
        best = load(scorer.scores, live)
        sums[:] = 0.0
        for slot in range(live):
            k = cluster[scorer.live[slot]]
            store(sums, k, load(sums, k) + exp2(load(scorer.scores, slot) - best))
        for row in range(min(WIDTH, rows.n - b * WIDTH)):
            i, top = b * WIDTH + row, scorer.scores[live * WIDTH + row]
            if top < trusted:
                log_density[i] = weigh_exactly(
                    mixture, scorer, rows.blocks[b], row, as_int(0), gaussians
                )
                for g in range(gaussians):
                    probabilities[i, cluster[g]] += scorer.exact[g]
                continue
            total = 0.0
            for k in range(clusters):
                total += sums[k * WIDTH + row]
            for k in range(clusters):
                probabilities[i, k] = sums[k * WIDTH + row] / total
            log_density[i] = origin + LOG_2 * top + math.log(total)
    return probabilities, log_density

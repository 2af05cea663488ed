"""Generated studies with no effect, whose samples are not what a plain test takes them for."""

import numpy as np
from scipy.special import expit, logit
from scipy.stats import poisson

from dibc_mpi.study import FDR
from dibc_mpi.study.comparison import differential_tests, false_discovery_rates
from dibc_mpi.study.design import design_for
from dibc_mpi.study.positive_shares import positive_tests
from dibc_mpi.study.question import Question

CLUSTERS, MARKERS, COFACTOR = 12, 4, 5


def _counts(rng, abundance):
    rows = rng.integers(1000, 5000, len(abundance))
    return rng.multinomial(rows, abundance / abundance.sum(axis=1, keepdims=True))


def _donors(rng, donors):
    spread = rng.uniform(0.15, 0.7, CLUSTERS)
    return (rng.dirichlet(np.ones(CLUSTERS)) + 0.002) * rng.lognormal(0, spread, (donors, CLUSTERS))


def repeated_tubes(rng, size):
    """Each donor has two to five tubes, which differ less than donors do."""
    donor = np.repeat(np.arange(2 * size), rng.integers(2, 6, 2 * size))
    counts = _counts(
        rng, _donors(rng, 2 * size)[donor] * rng.lognormal(0, 0.05, (len(donor), CLUSTERS))
    )
    own = rng.normal(0, rng.uniform(0.05, 0.3, (CLUSTERS, MARKERS)), (2 * size, CLUSTERS, MARKERS))
    medians = rng.normal(
        own[donor], np.sqrt(0.03**2 + np.pi / 2 / np.maximum(counts, 1))[..., None]
    )
    sheet = {"group": list(map(str, donor // size)), "donor": list(map(str, donor))}
    return sheet, counts, medians, 1.0


def whole_counts(rng, size):
    """A cell's ions are a Poisson count. Its mean, from 0.3 to 10, varies between samples."""
    counts = _counts(rng, _donors(rng, 2 * size))
    shape = (*counts.shape, MARKERS)
    mean = np.exp(rng.uniform(np.log(0.3), np.log(10), shape[1:]) + rng.normal(0, 0.15, shape))
    # The two middle order statistics of n uniform values, so that no cell need be drawn.
    n = np.broadcast_to(np.maximum(counts, 1)[..., None], shape)
    lower = rng.beta((n + 1) // 2, n // 2 + 1)
    upper = np.where(n % 2, lower, lower + (1 - lower) * rng.beta(1, np.maximum(n // 2, 1)))
    ions = poisson.ppf([lower, upper], mean)
    medians = np.arcsinh(ions / COFACTOR).mean(axis=0)
    one_count = np.arcsinh(np.sinh(medians) + 1 / COFACTOR) - medians
    return {"group": list(map(str, np.repeat([0, 1], size)))}, counts, medians, one_count


def has_finding(sheet, counts, medians, one_count, unit=None):
    design = design_for(Question("group", unit=unit), [""] * len(counts), sheet, counts.sum(axis=1))
    tests = differential_tests(counts, medians, design, one_count)[1]
    return (false_discovery_rates(tests.p) < FDR).any()


def positive_finding(rng, size, uneven):
    """Whether a share of positive cells seems to differ. If `uneven`, one group has few cells."""
    group = np.repeat([0, 1], size)
    counts = _counts(rng, _donors(rng, 2 * size)) // (1 + 9 * uneven * group[:, None])
    measured = np.repeat(counts[..., None], MARKERS, axis=2)
    usual = logit(np.exp(rng.uniform(np.log(0.002), np.log(0.6), measured.shape[1:])))
    shares = expit(rng.normal(usual, rng.uniform(0.1, 0.7, usual.shape), measured.shape))
    sheet = {"group": list(map(str, group))}
    design = design_for(Question("group"), [""] * len(group), sheet, counts.sum(axis=1))
    tests = positive_tests(rng.binomial(measured, shares), measured, design)[1]
    return (false_discovery_rates(tests.p) < FDR).any()

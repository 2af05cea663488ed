"""The tests of `dibc compare` on generated studies, beside standard ones."""

import warnings
from collections.abc import Iterator

import numpy as np
import statsmodels.api as sm
from bench import Bench
from null_studies import has_finding, repeated_tubes, whole_counts
from page import table

from dibc_mpi.study.comparison import differential_tests, false_discovery_rates
from dibc_mpi.study.design import design_for
from dibc_mpi.study.question import Question

CLUSTERS, MARKERS, CHANGED = 20, 4, 3
STUDIES, SIZES, FDR = 200, (3, 8), 0.05
KINDS = {
    "log-normal": "Log-normal",
    "gamma": "Gamma",
    "uneven": "Log-normal, and a fifth of the cells in one group",
}
AWKWARD = {"Repeated tubes": repeated_tubes, "Medians of whole ion counts": whole_counts}


def generate(rng, size, kind, has_effects):
    """Counts and medians of two groups. Each cluster varies between samples by its own amount."""
    group = np.repeat([0, 1], size)
    mean = rng.dirichlet(np.ones(CLUSTERS)) + 5e-4
    spread = rng.uniform(0.15, 0.7, CLUSTERS)  # of log abundance
    changed = np.zeros((1 + MARKERS, CLUSTERS), bool)
    for feature in changed if has_effects else ():
        feature[rng.choice(CLUSTERS, CHANGED, replace=False)] = True
    signs = changed * rng.choice([-1, 1], changed.shape)
    if kind == "gamma":
        abundance = rng.gamma(spread**-2, spread**2, (2 * size, CLUSTERS))
    else:
        abundance = np.exp(spread * rng.normal(size=(2 * size, CLUSTERS)))
    abundance *= mean * 3.0 ** np.outer(group, signs[0])
    rows = rng.integers(2000, 20_000, 2 * size) // (1 + 4 * group * (kind == "uneven"))
    counts = rng.multinomial(rows, abundance / abundance.sum(axis=1, keepdims=True))
    between = rng.uniform(0.05, 0.3, (CLUSTERS, MARKERS))
    deviation = np.sqrt(between**2 + np.pi / 2 / np.maximum(counts, 1)[..., None])
    medians = (
        deviation * rng.normal(size=deviation.shape) + 0.6 * group[:, None, None] * signs[1:].T
    )
    return group, counts, medians, changed


def our_p(group, counts, medians):
    covariates, names = {"group": list(map(str, group))}, [""] * len(group)
    design = design_for(Question("group"), names, covariates, counts.sum(axis=1))
    return differential_tests(counts, medians, design)[1].p[..., 0]


def standard_p(group, counts, medians):
    """Quasi-binomial regression for a share, and least squares for a median."""
    design, p = sm.add_constant(group), np.full((1 + medians.shape[2], CLUSTERS), np.nan)
    for k, count in enumerate(counts.T):
        total = counts.sum(axis=1)
        model = sm.GLM(count / total, design, sm.families.Binomial(), var_weights=total)
        p[0, k] = model.fit(scale="X2", use_t=True).pvalues[1]
        there = count >= 3
        if np.bincount(group[there], minlength=2).min() >= 2:
            for j, values in enumerate(medians[there, k].T, 1):
                p[j, k] = sm.OLS(values, design[there]).fit().pvalues[1]
    return p


def _findings(test, group, counts, medians):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return false_discovery_rates(test(group, counts, medians)) < FDR


def _false_findings(bench, case, seed):
    (kind, size), found = case, []
    rng = np.random.default_rng([seed, size, list(KINDS).index(kind)])
    for _ in bench.some(range(STUDIES)):
        group, counts, medians, _ = generate(rng, size, kind, has_effects=False)
        tests = (our_p, medians), (our_p, medians[..., :0]), (standard_p, medians[..., :0])
        found.append([_findings(test, group, counts, given).any() for test, given in tests])
    return np.mean(found, axis=0)


def _with_awkward_samples(bench, case, seed):
    name, size = case
    rng = np.random.default_rng([seed, size, len(KINDS) + list(AWKWARD).index(name)])
    return np.mean([has_finding(*AWKWARD[name](rng, size)) for _ in bench.some(range(STUDIES))])


def _power(bench, size, seed):
    rng, shares = np.random.default_rng([seed, size]), []
    for _ in bench.some(range(STUDIES)):
        *study, changed = generate(rng, size, "log-normal", has_effects=True)
        both = [_findings(test, *study) for test in (our_p, standard_p)]
        features = slice(1), slice(1, None)  # the shares, and the markers
        shares.append([found[at][changed[at]].mean() for at in features for found in both])
    return np.mean(shares, axis=0)


def comparisons(bench: Bench) -> Iterator[str]:
    """[Comparisons](study.md#comparing) of generated studies with 20 clusters, 4 state markers, and
    2,000 to 20,000 cells a sample. A cluster's abundance varies between samples by 15% to 70%.
    *Standard* is quasi-binomial regression for shares and least squares for medians, from
    statsmodels, with the same correction.

    The first table has the share of 200 studies with no effect that have any finding at an FDR of
    0.05. The second has the share of true effects found, where three clusters change threefold,
    and each marker moves by 0.6 in three clusters.

    The third is like the first, with 12 clusters: for donors who have two to five tubes each, with
    no `--unit`, and for markers that are Poisson counts with means of 0.3 to 10.
    """
    cases = [(kind, size) for kind in KINDS for size in SIZES]
    false = np.mean(bench.each(_false_findings, cases, bench.seeds(1)), axis=1)
    tests = ["Shares and markers", "Shares alone", "Standard, shares alone"]
    yield table(
        ["Variation", "Samples a group", *tests],
        (
            [KINDS[kind], size, *(f"{x:.1%}" for x in rates)]
            for (kind, size), rates in zip(cases, false, strict=True)
        ),
    )
    power = np.mean(bench.each(_power, SIZES, bench.seeds(1)), axis=1)
    yield table(
        ["Samples a group", "Shares", "Standard", "Markers", "Standard"],
        ([size, *(f"{x:.2f}" for x in each)] for size, each in zip(SIZES, power, strict=True)),
    )
    awkward = [(name, size) for name in AWKWARD for size in SIZES]
    false = np.mean(bench.each(_with_awkward_samples, awkward, bench.seeds(1)), axis=1)
    yield table(
        ["Samples", "Donors a group", "Studies with a finding"],
        ([*case, f"{rate:.1%}"] for case, rate in zip(awkward, false, strict=True)),
    )

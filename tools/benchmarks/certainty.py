"""Whether stated uncertainty is borne out: by other seeds, by other rows, and by a known truth."""

from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import Bench, fit
from page import table
from scipy.optimize import linear_sum_assignment
from scores import ari

SETS = ["other/bcr_xl_24.h5", "other/dry_bean.h5", "other/htru2.h5", "seaflow.h5", "tcells.h5"]
SETS += ["lymphocytes.h5", "wide/samusik_10k.h5", "wide/mem_pbmc.h5"]
SURE, SUPPORTED = 0.01, 0.9
WEIGHTS = np.array([0.5, 0.3, 0.2])
# Of the centres' triangle.
SIDES = {"overlapping": 4.0, "skewed": 4.5, "heavy-tailed": 5.0, "log-normal": 4.5, "curved": 4.5}
COLUMNS = (2, 6, 20)
ENOUGH_ROWS = 1000  # in a tenth, over all fits: a standard error of at most 0.016
SMALLER = {"weight": 0.3, "centre": 4.0, "spread": 1.0}  # of two Gaussians, along their line


def joint_counts(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    counts = np.zeros((labels.max() + 1, others.max() + 1), int)
    np.add.at(counts, (labels, others), 1)
    return counts


def best_matches(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each cluster, its match among the others, one to one, or -1."""
    ours, theirs = linear_sum_assignment(joint_counts(labels, others), maximize=True)
    match = np.full(labels.max() + 1, -1)
    match[ours] = theirs
    return match


def _whole(bench: Bench, path: Path, seed: int) -> tuple[np.ndarray, np.ndarray]:
    model = fit(bench.read(path)[0], seed)
    return model.labels_, model.uncertainty_ < SURE


def _between_seeds(fits: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
    """The mean ARI, the share of rows that are sure, and the share of those that change."""
    figures = []
    for (labels, sure), (others, _) in permutations(fits, 2):
        changes = best_matches(labels, others)[labels] != others
        figures.append([ari(labels, others), sure.mean(), (changes & sure).mean()])
    agreement, sure, sure_and_changed = np.mean(figures, axis=0)
    return [agreement, sure, sure_and_changed / sure if sure else 0.0]


def _between_halves(bench: Bench, path: Path, seed: int) -> list[int]:
    """The well supported clusters that recur, and all of them. Both fits label all the rows."""
    data, recurs = bench.read(path)[0], []
    halves = np.array_split(np.random.default_rng(seed).permutation(data), 2)
    models = [fit(half, 2 * seed + i) for i, half in enumerate(halves)]
    for (model, labels), (_, others) in permutations((m, m.predict(data)) for m in models):
        counts = joint_counts(labels, others)
        union = counts.sum(axis=1, keepdims=True) + counts.sum(axis=0) - counts
        found = zip(model.summary_["clusters"], (2 * counts > union).any(axis=1), strict=False)
        recurs += [again for cluster, again in found if cluster["support"] >= SUPPORTED]
    return [sum(recurs), len(recurs)]


def stability(bench: Bench) -> Iterator[str]:
    """Each of [these sets](data.md#labelled-tables) is fitted with three seeds. A row is sure if
    its uncertainty is under 0.01, and changes if another seed's clusters, matched one to one, put
    it elsewhere. Then three pairs of random halves are fitted. A cluster with a support of 0.9 or
    more recurs if the other half's fit has one that overlaps it by over half of their union.
    """
    paths, seeds = bench.some(bench.files(*SETS)), bench.seeds(3, least=2)
    rows = [_between_seeds(fits) for fits in bench.each(_whole, paths, seeds)]
    recur = np.sum(bench.each(_between_halves, paths, seeds), axis=1)
    names = [*(path.stem for path in paths), "mean, or sum"]
    lines = zip(names, [*rows, np.mean(rows, axis=0)], [*recur, recur.sum(axis=0)], strict=True)
    yield table(
        ["Set", "ARI between seeds", "Sure rows", "Of those, changed", "Clusters recur"],
        (
            [name, f"{agreement:.3f}", f"{sure:.0%}", f"{changed:.2%}", f"{again} of {supported}"]
            for name, (agreement, sure, changed), (again, supported) in lines
        ),
    )


def mixture(rng: np.random.Generator, kind: str, n: int, d: int) -> tuple[np.ndarray, ...]:
    """Three populations of unit scale at the corners of a triangle, turned at random: the rows,
    their populations, and the means of those.
    """
    truth, noise = rng.choice(len(WEIGHTS), n, p=WEIGHTS), rng.standard_normal((n, d))
    if kind == "skewed":
        noise = (rng.gamma(4.0, size=(n, d)) - 4.0) / 2.0
    if kind == "heavy-tailed":
        noise /= np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    corners = SIDES[kind] * np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
    plane = np.linalg.qr(rng.standard_normal((d, 2)))[0].T
    if kind == "log-normal":
        noise = np.expm1(0.5 * noise - 0.5**2 / 2) / np.sqrt(np.expm1(0.5**2))
        for k in range(len(WEIGHTS)):
            noise[truth == k] = noise[truth == k] @ np.linalg.qr(rng.standard_normal((d, d)))[0]
    if kind == "curved":
        facing = np.exp(2j * np.pi * rng.random(len(WEIGHTS)))[truth]
        arc = 2 * facing * (np.exp(0.6j * rng.standard_normal(n)) - np.exp(-(0.6**2) / 2))
        noise += (np.column_stack([arc.real, arc.imag]) - 0.4 * noise @ plane.T) @ plane
    return corners[truth] @ plane + noise, truth, corners @ plane


class Outcome(NamedTuple):
    """Of one fit. A population that no cluster matches is not covered, and has no width."""

    has_three: bool
    weights: np.ndarray  # whether each population's is covered
    widths: np.ndarray
    centres: np.ndarray  # whether each is covered, in each column
    tenths: (
        np.ndarray
    )  # by tenth of uncertainty: the rows, their stated uncertainty, the wrong ones


def _against_truth(bench: Bench, case: tuple[str, int, int], seed: int) -> Outcome:
    kind, d, rows = case
    data, truth, means = mixture(np.random.default_rng(seed), kind, bench.rows(rows), d)
    model = fit(data, seed)
    match = best_matches(model.labels_, truth)
    weights, centres = np.zeros(len(WEIGHTS), bool), np.zeros(means.shape, bool)
    widths = np.full(len(WEIGHTS), np.nan)
    for cluster, k in zip(model.summary_["clusters"], match, strict=True):
        if k >= 0:
            weight, centre = cluster["weight"], cluster["centre"]
            weights[k] = weight["low"] <= WEIGHTS[k] <= weight["high"]
            widths[k] = weight["high"] - weight["low"]
            centres[k] = (centre["low"] <= means[k]) & (means[k] <= centre["high"])
    tenth = np.minimum(model.uncertainty_ * 10, 9).astype(int)
    wrong = match[model.labels_] != truth
    sums = np.array([np.bincount(tenth, each, 10) for each in (None, model.uncertainty_, wrong)])
    return Outcome(model.n_clusters_ == len(WEIGHTS), weights, widths, centres, sums)


def _coverage_table(bench: Bench, rows: int, seeds: range) -> str:
    cases, lines, gaps = bench.some((kind, d, rows) for kind in SIDES for d in COLUMNS), [], []
    for (kind, d, _), fits in zip(cases, bench.each(_against_truth, cases, seeds), strict=True):
        right, weights, widths, centres, sums = map(np.array, zip(*fits, strict=True))
        figures = f"{weights.mean():.0%}", f"{np.nanmedian(widths):.3f}", f"{centres.mean():.0%}"
        lines.append([kind, d, f"{right.sum()} of {len(right)}", *figures])
        tenths = sums.sum(axis=0).T
        gaps.append([f"{(a - b) / n:+.3f}" if n >= ENOUGH_ROWS else "" for n, a, b in tenths])
    shown = [tenth for tenth in range(10) if any(each[tenth] for each in gaps)]
    header = [f"{rows:,} rows", "d", "Fits with 3 clusters", "Weights covered", "Median width"]
    return table(
        [*header, "Centres covered", *(f"0.{t}" for t in shown)],
        ([*line, *(each[t] for t in shown)] for line, each in zip(lines, gaps, strict=True)),
    )


def coverage(bench: Bench) -> Iterator[str]:
    """Three populations of about unit scale, 4 to 5 apart. They are Gaussian, gamma with shape 4,
    Student's t with 4 degrees of freedom, log-normal with σ = 0.5, or blurred arcs of radius 2.
    Each of the last two kinds faces its own way. A weight, or a centre in one column, is covered if
    its 95% interval holds the truth. The last columns give the stated uncertainty less the share of
    wrong labels, in each tenth of its range that has 1,000 rows. Under 0, the fit is too sure. The
    large tables have a fifth as many seeds.
    """
    seeds = bench.seeds(100)
    yield _coverage_table(bench, 5000, seeds)
    yield _coverage_table(bench, 200_000, seeds[: max(len(seeds) // 5, 1)])


def _held(bench: Bench, rows: int, seed: int) -> list[bool]:
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((bench.rows(rows), 2))
    data[rng.random(len(data)) < SMALLER["weight"], 0] += SMALLER["centre"]
    found = fit(data, seed).summary_["clusters"]
    ends = {key: [np.ravel(found[-1][key][end])[0] for end in ("low", "high")] for key in SMALLER}
    return [len(found) == 2 and low <= SMALLER[key] <= high for key, (low, high) in ends.items()]


def intervals(bench: Bench) -> Iterator[str]:
    """Two unit Gaussians 4 apart, as 10,000 rows in two columns: the data sets in which the smaller
    one's 95% intervals hold the truth. A fit with another number of clusters misses.
    """
    [fits] = bench.each(_held, [10_000], bench.seeds(40))
    held = [f"{count} of {len(fits)}" for count in np.sum(fits, axis=0)]
    yield table([key.capitalize() for key in SMALLER], [held])

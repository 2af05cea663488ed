"""Samples that differ from the others: by their batch, or by a lineage that was not fitted."""

import re
import warnings
from collections.abc import Iterator
from itertools import combinations

import h5py
import numpy as np
from bench import Bench, fit
from page import table
from runs import dibc
from scores import ari

TWO_BATCHES = "marrow_batches", "multicenter_cytof"  # the first half of the samples is one
WAYS = {"Not aligned": "align=false", "Aligned": "align=auto", "By anchors": "anchor.donor=NY068"}
LINEAGES = [
    ("mem_pbmc", "monocytes", "^monocytes"),
    ("mem_pbmc", "B cells", " B$"),
    ("mem_pbmc", "NK cells", "^NK"),
    ("himc_pbmc", "CD8 T cells", "^CD8-"),
    ("himc_pbmc", "B cells", "^B-"),
    ("himc_pbmc", "NK cells", "NK$"),
    ("samusik_10k", "B cells", "B.cell"),
    ("samusik_10k", "eosinophils", "^Eosin"),
]
FITTED_ROWS = 15_000


def _two_batches(bench: Bench, case: tuple[str, object], seed: int) -> float:
    name, align = case
    data, truth, sample = bench.read(bench.file(f"study/{name}.h5"), ["data", "truth", "sample"])
    names = np.unique(sample)
    sheet = {"sample": names, "batch": 2 * np.arange(len(names)) // len(names)}
    labels = fit(data, seed, {"samples": {"align": align}}, sample=sample, sheet=sheet).labels_
    return ari(truth, labels)


def _eight_runs(bench: Bench, way: str, seed: int) -> float:
    panel, sheet = bench.files("study/seb/panel.csv", "study/eight_runs/samples.csv")
    settings = f"input.panel={panel}", f"input.sheet={sheet}", "input.keep=auto", f"samples.{way}"
    output, files = bench.scratch / f"{way}-{seed}", bench.files("study/eight_runs/*.fcs")
    dibc("run", *files, "-o", output, f"--set=seed={seed}", *(f"--set={s}" for s in settings))
    with h5py.File(output / "result.h5") as file:
        shares = file["samples/share"][:][["NY068" in s for s in file["samples/name"].asstr()]]
    return np.mean([np.abs(a - b).sum() / 2 for a, b in combinations(shares, 2)])


def aligning(bench: Bench) -> Iterator[str]:
    """[Real studies](data.md#studies), without and with [their batches aligned](batches.md). In
    `eight_runs`, one donor's tubes should agree: the figure is the mean total variation between
    their shares, part of which is counting error. Medians over the seeds.
    """
    lines, seeds = [], bench.seeds(3)
    for name in bench.some(TWO_BATCHES):
        scores = bench.each(_two_batches, [(name, False), (name, "auto")], seeds)
        lines.append([name, "ARI", *(f"{x:.2f}" for x in np.median(scores, axis=1)), ""])
    if not bench.trial:
        apart = np.median(bench.each(_eight_runs, list(WAYS.values()), seeds), axis=1)
        lines.append(["eight_runs", "Total variation", *(f"{x:.3f}" for x in apart)])
    yield table(["Set", "Measure", *WAYS], lines)


def _left_out(bench: Bench, case: tuple[str, str, str], seed: int) -> list[float]:
    path = bench.file(f"wide/{case[0]}.h5")
    data, truth = bench.read(path)
    with h5py.File(path) as file:
        names = file["truth"].attrs["names"]
    is_new = np.isin(truth, [k for k, name in enumerate(names) if re.search(case[2], str(name))])
    order = np.random.default_rng(seed).permutation(len(data))
    old, new = np.split(order, [min(FITTED_ROWS, len(data) * 2 // 3)])
    model = fit(data[old[~is_new[old]]], seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        marked = model.predict_table(data[new])["unfamiliar"]
    return [marked[is_new[new]].mean(), marked[~is_new[new]].mean()]


def unfamiliar(bench: Bench) -> Iterator[str]:
    """Up to 15,000 random rows of [a wide panel](data.md) are fitted without one lineage, and the
    other rows are predicted: the shares that are [marked](results.md#unfamiliar-rows). The ungated
    cells of `samusik_10k` stay in the fit. The rule was tuned on these panels.
    """
    cases = bench.some(LINEAGES)
    shares = np.median(bench.each(_left_out, cases, bench.seeds(1)), axis=1)
    lines = ([*c[:2], f"{a:.0%}", f"{b:.1%}"] for c, (a, b) in zip(cases, shares, strict=True))
    yield table(["Set", "Lineage", "Of its cells", "Of the others"], lines)

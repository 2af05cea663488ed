"""Samples that differ from the others: by their batch, or by a lineage that was not fitted."""

import re
import warnings
from collections.abc import Iterator
from itertools import combinations

import h5py
import numpy as np
from batch_studies import in_batches
from bench import Bench, fit
from page import table
from runs import dibc
from scores import ari

from dibc_mpi.study import FDR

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
WITH_UNGATED = [case for case in LINEAGES if case[0] == "samusik_10k"]
FITTED_ROWS = 15_000
STIMULATED_STUDIES, NULL_STUDIES = 20, 200


def _two_batches(bench: Bench, name: str, seed: int) -> list[float]:
    """The ARI without aligning, with it, and as the mean of a fit to each batch."""
    data, truth, sample = bench.read(bench.file(f"study/{name}.h5"), ["data", "truth", "sample"])
    names = np.unique(sample)
    sheet = {"sample": names, "batch": 2 * np.arange(len(names)) // len(names)}
    together = [
        ari(truth, fit(data, seed, {"samples": {"align": way}}, sample=sample, sheet=sheet).labels_)
        for way in (False, "auto")
    ]
    first = np.isin(sample, names[sheet["batch"] == 0])
    alone = [ari(truth[own], fit(data[own], seed).labels_) for own in (first, ~first)]
    return [*together, np.mean(alone)]


def _stimulated(bench: Bench, study: int, seed: int) -> float:
    data, truth, sample, sheet = in_batches(np.random.default_rng([seed, study]), 1000, 0.25)
    return ari(truth, fit(data, seed, sample=sample, sheet=sheet).labels_)


def _false_findings(bench: Bench, study: int, seed: int) -> list[bool]:
    """By default, and with no adjusting."""
    data, _, sample, sheet = in_batches(np.random.default_rng([seed, study]), 250, 0.0)
    model = fit(data, seed, sample=sample, sheet=sheet)
    tables = (model.compare("condition", adjust=each, sheet=sheet) for each in ((), "none"))
    return [(each["fdr"] < FDR).any() for each in tables]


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
    their shares, part of which is counting error. Medians over the seeds, with the range when
    aligned. *Each batch alone* is the mean of a fit to each, which no batch effect can disturb.

    The second table has generated studies of 12 tubes, whose three batches have one, two and three
    stimulated tubes of four. A batch has a gain of 0.5 to 2 for each of 6 markers, and changes each
    population's abundance by about 30%. Each study is fitted, and a finding is a cluster's share
    with an FDR under 0.05.
    """
    lines, seeds = [], bench.seeds(3)
    for name in bench.some(TWO_BATCHES):
        scores = np.array(bench.each(_two_batches, [name], seeds)[0])
        plain, aligned, alone = (f"{x:.3f}" for x in np.median(scores, axis=0))
        aligned += f" ({scores[:, 1].min():.2f} to {scores[:, 1].max():.2f})"
        lines.append([name, "ARI", plain, aligned, "", alone])
    if not bench.trial:
        apart = np.median(bench.each(_eight_runs, list(WAYS.values()), seeds), axis=1)
        lines.append(["eight_runs", "Total variation", *(f"{x:.3f}" for x in apart), ""])
    yield table(["Set", "Measure", *WAYS, "Each batch alone"], lines)
    scores = np.ravel(bench.each(_stimulated, bench.some(range(STIMULATED_STUDIES)), seeds[:1]))
    false = np.array(bench.each(_false_findings, bench.some(range(NULL_STUDIES)), seeds[:1]))[:, 0]
    adjusted, unadjusted = (f"{rate:.1%}" for rate in false.mean(axis=0))
    yield table(
        ["Stimulation", "Studies", "Measure", "Figure"],
        [
            ["Makes a population", len(scores), "Mean ARI", f"{scores.mean():.3f}"],
            ["Makes a population", len(scores), "Lowest ARI", f"{scores.min():.3f}"],
            ["Does nothing", len(false), "With a finding", adjusted],
            ["Does nothing", len(false), "With a finding, under `--adjust none`", unadjusted],
        ],
    )


def _left_out(bench: Bench, case: tuple[str, str, str, bool], seed: int) -> list[float]:
    path = bench.file(f"wide/{case[0]}.h5")
    data, truth = bench.read(path)
    if not case[3]:
        data, truth = data[truth >= 0], truth[truth >= 0]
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
    """Up to 15,000 random gated cells of [a wide panel](data.md) are fitted without one lineage,
    and the others are predicted: the shares that are [marked](results.md#unfamiliar-rows), as
    medians over the seeds. The rule was tuned on these panels. The last lines also have the ungated
    cells, which include enough of that lineage for the fit to give it clusters.
    """
    cases = bench.some([*((*c, False) for c in LINEAGES), *((*c, True) for c in WITH_UNGATED)])
    shares = np.median(bench.each(_left_out, cases, bench.seeds(1)), axis=1)
    lines = (
        [name + ", with ungated cells" * ungated, lineage, f"{own:.0%}", f"{others:.1%}"]
        for (name, lineage, _, ungated), (own, others) in zip(cases, shares, strict=True)
    )
    yield table(["Set", "Lineage", "Of its cells", "Of the others"], lines)

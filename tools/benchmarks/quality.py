"""Agreement with the classes of labelled tables, beside other tools."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import peers
from bench import Bench, fit
from page import table
from scores import ari, macro_f1, named_f1

WIDE = [f"wide/{name}.h5" for name in ("himc_pbmc", "mem_pbmc", "saeys_spleen", "samusik_10k")]
FLOW = ["dlbcl.h5", "lymphocytes.h5", "seaflow.h5", "tcells.h5"]
NARROW = sorted([*FLOW, "engytime.h5", "s1.h5", "unbalance.h5"])
OTHER = ["other/bcr_xl_24.h5", "other/dry_bean.h5", "other/htru2.h5", "sky/sdss_point_sources.h5"]
PAPER = {"method": "paper", "partition": {"subsets": 12}}
RECUT = "recut to the classes*"
MOST_FOR_PHENOGRAPH = 100_000  # rows; it takes many minutes beyond


def _on_a_sample(bench: Bench, path: Path, seed: int) -> list[float]:
    data, truth = bench.read(path)
    size = min(9 * len(data) // 10, 50_000)
    sample = np.random.default_rng(seed).permutation(len(data))[:size]
    model = fit(data[sample], seed)
    found = [score(truth[sample], model.labels_) for score in (named_f1, macro_f1, ari)]
    return [*found, model.n_clusters_]


def tables(bench: Bench) -> Iterator[str]:
    """The default on [real tables](data.md#labelled-tables), as the mean of three seeds. Each seed
    fits another random nine tenths of the rows, up to 50,000. *Named F1* is the macro F1 once each
    cluster is named for its commonest class. It forgives a real subset of a class, but not two
    classes in one cluster.
    """
    paths = bench.some(bench.files(*WIDE, *OTHER, *FLOW))
    fits = np.array(bench.each(_on_a_sample, paths, bench.seeds(3)))
    figures = np.column_stack([fits[..., 0].min(axis=1), fits.mean(axis=1)])
    names = [*(path.stem for path in paths), "mean"]
    yield table(
        ["Set", "Named F1", "Its lowest", "Macro F1", "ARI", "Clusters"],
        (
            [name, *(f"{x:.3f}" for x in (named, lowest, *rest)), f"{clusters:.1f}"]
            for name, (lowest, named, *rest, clusters) in zip(
                names, [*figures, figures.mean(axis=0)], strict=True
            )
        ),
    )


def _best_ari(_bench: Bench, path: Path, seed: int) -> float:
    with h5py.File(path) as file:
        data, truths = file["data"][:], [file["truth"][:], *file.get("other_truths", ())]
    labels = fit(data, seed).labels_
    return max(ari(truth, labels) for truth in truths)


def shapes(bench: Bench) -> Iterator[str]:
    """The default on [Gagolewski's suite](data.md#labelled-tables), as the mean of three seeds.
    Where a set has several labellings, the one that fits best counts.
    """
    paths = bench.some(bench.files("suite/*.h5"))
    means = np.mean(bench.each(_best_ari, paths, bench.seeds(3)), axis=1)
    lines = [[path.stem, f"{each:.3f}"] for path, each in zip(paths, means, strict=True)]
    yield table(["Set", "ARI"], [*lines, ["mean", f"{means.mean():.3f}"]])


def _scored(bench: Bench, case: tuple[str, Path], seed: int) -> dict[str, list[float]]:
    """ARI, macro F1 and clusters, by line of the table. The default also gives the recut's line."""
    tool, (data, truth) = case[0], bench.read(case[1])
    if tool == "robust":
        model = fit(data, seed)
        classes = min(int(truth.max()) + 1, model.summary_["n_leaves"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            lines = {tool: model.labels_, RECUT: model.recut(n_clusters=classes).labels_}
    elif tool == "paper":
        lines = {tool: fit(data, seed, PAPER).labels_}
    elif tool == "PhenoGraph" and len(data) > MOST_FOR_PHENOGRAPH:
        return {tool: [np.nan] * 3}
    else:
        lines = {tool: peers.cached(tool, data, truth, seed)}
    return {k: [ari(truth, v), macro_f1(truth, v), len(np.unique(v))] for k, v in lines.items()}


def medians(bench: Bench, paths: list[Path], tools: list[str], count: int) -> dict[str, np.ndarray]:
    """Over the seeds: for each line, sets × (ARI, macro F1, clusters)."""
    lines = {}
    for tool in tools:
        seeds = bench.seeds(count)[: 1 if tool == "PhenoGraph" else None]
        sets = bench.each(_scored, [(tool, path) for path in paths], seeds)
        for line in sets[0][0]:
            lines[line] = np.median([[each[line] for each in fits] for fits in sets], axis=1)
    return lines


def _cell(figures: np.ndarray) -> str:
    return "" if np.isnan(figures[0]) else "{:.3f} / {:.3f}".format(*figures)


def _beside(bench: Bench, names: list[str], others: list[str]) -> str:
    paths = bench.some(bench.files(*names))
    found = medians(bench, paths, ["robust", *others], 3)
    lines = [
        [name.replace("*", r"\*"), *map(_cell, [*sets, sets.mean(axis=0)])]
        for name, sets in found.items()
    ]
    lines.insert(1, ["its clusters", *(f"{k:.0f}" for k in found["robust"][:, 2]), ""])
    return table(["", *(path.stem for path in paths), "mean"], lines)


def wide(bench: Bench) -> Iterator[str]:
    """ARI / macro F1 on whole [cytometry panels](data.md#labelled-tables), as the median of three
    seeds. A star marks a line that was told the number of classes. PhenoGraph has one seed, and no
    set of over 100,000 rows, on which it takes too long.
    """
    yield _beside(bench, WIDE, ["FlowSOM*", "PhenoGraph"])


def narrow(bench: Bench) -> Iterator[str]:
    """As for the [wide](#wide) panels, on sets of 2 to 7 columns. `paper` has 12 subsets, and the
    other tools get standardised columns.
    """
    told = ["k-means*", "GaussianMixture*", "FlowSOM*"]
    yield _beside(bench, NARROW, ["paper", *told, "BayesianGaussianMixture", "HDBSCAN"])


def other(bench: Bench) -> Iterator[str]:
    """As for the [wide](#wide) panels, on other tables. `bcr_xl_24` is model-labelled."""
    yield _beside(bench, OTHER, [])


def drawn_panels(bench: Bench) -> Iterator[str]:
    """Mean ARI / macro F1, with one seed. A [drawn panel](data.md#drawn-sets) is a wide one with a
    fifth of its markers dropped, and each class thinned at random. These are no independent test,
    since the constants were chosen on their sources.
    """
    paths = bench.some(bench.files("drawn/*/panel_*.h5"))
    found = medians(bench, paths, ["robust", "FlowSOM*"], 1)
    lines = ([name.replace("*", r"\*"), _cell(sets.mean(axis=0))] for name, sets in found.items())
    yield table([f"{len(paths)} panels", "mean"], lines)
    works = found["FlowSOM*"][:, 0] >= 0.4
    if works.any() and not works.all():
        theirs, ours = (found[name][works, 0].mean() for name in ("FlowSOM*", RECUT))
        yield (
            f"FlowSOM's ARI is under 0.4 on {np.sum(~works)} of them. "
            f"On the others its mean ARI is {theirs:.2f}, and the recut's {ours:.2f}."
        )


def _with_known(bench: Bench, path: Path, seed: int) -> list[float]:
    data, truth = bench.read(path)
    known = np.where(np.random.default_rng(seed).random(len(truth)) < 0.01, truth, -1)
    rest = np.where(known < 0, truth, -1)
    return [macro_f1(rest, fit(data, seed, known_labels=k).labels_) for k in (None, known)]


def known_labels(bench: Bench) -> Iterator[str]:
    """The macro F1 on the other rows when a random 1% have
    [their class given](results.md#known-labels), as the median of three seeds.
    """
    path = bench.file("tcells.h5")
    [f1] = np.median(bench.each(_with_known, [path], bench.seeds(3)), axis=1)
    yield table(["Set", "No labels", "1% known"], [[path.stem, *(f"{x:.2f}" for x in f1)]])

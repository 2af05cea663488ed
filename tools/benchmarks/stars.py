"""Star clusters in their fields, and tables of very many clusters."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from bench import Bench, fit, in_new_process, peak_bytes, timed
from page import table
from populations import grid
from runs import dibc, labels_of
from scores import ari, macro_f1, pairwise_f1

FOUND = 0.5  # the F1 over which a cluster counts as found


def _found(f1: np.ndarray) -> str:
    return f"{np.sum(f1 > FOUND)} of {len(f1)}"


def _real_field(bench: Bench, path: Path, seed: int) -> tuple[float, int]:
    # As text, so that the run reads each value as its owner wrote it.
    stars = pd.read_csv(path, dtype=str, keep_default_na=False)
    given, result = bench.scratch / f"{seed}-{path.stem}", bench.scratch / f"{seed}-{path.stem}.out"
    stars.loc[:, ~stars.columns.isin(["truth", "memberprob"])].to_csv(given, index=False)
    dibc("run", given, "-o", result, f"--set=seed={seed}")
    labels, truth = labels_of(result), stars["truth"].to_numpy(str)
    counts = pd.crosstab(*(each[(truth != "") & (labels >= 0)] for each in (truth, labels)))
    is_field, f1 = counts.index == "field", pairwise_f1(counts.to_numpy())
    f1[:, counts.loc["field"].argmax()] = 0
    return f1[~is_field].max(axis=1).mean(), max(labels.max() - np.sum(~is_field), 0)


def real_fields(bench: Bench) -> Iterator[str]:
    """`dibc run` with nothing configured, on [real catalogues](data.md#stars) as their owners saved
    them, with one seed. A cluster's F1 is that of its best match, other than the cluster with most
    of the field. Further groups are those beyond the field and the labelled clusters.
    """
    paths = bench.some(bench.files("sky/fields/*.csv.gz"))
    f1, further = np.median(bench.each(_real_field, paths, bench.seeds(1)), axis=1).T
    lines = [
        [path.name.split(".")[0], f"{one:.2f}", f"{groups:.0f}"]
        for path, one, groups in zip(paths, f1, further, strict=True)
    ]
    lines.append(["mean", f"{f1.mean():.2f}", f"{further.mean():.1f}"])
    yield table(["Field", "F1", "Further groups"], lines)
    yield f"The F1 is over {FOUND} in {_found(f1)} fields."


def _score_drawn(truth: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Each true cluster's F1, and the number of false clusters. Labels under 0 are no cluster."""
    found, truth = labels[truth >= 0] + 1, truth[truth >= 0]
    sizes, field = np.bincount(found), np.bincount(truth).argmax()
    f1 = [
        (2 * np.bincount(found, truth == k) / (sizes + (truth == k).sum()))[1:].max(initial=0)
        for k in np.unique(truth[truth != field])
    ]
    false = np.bincount(found, truth == field) > 0.8 * sizes
    false[[0, sizes.argmax()]] = False
    return np.array(f1), false.sum()


def _drawn_field(bench: Bench, path: Path, seed: int) -> dict[str, tuple[np.ndarray, int]]:
    data, truth = bench.read(path)
    return {
        "robust": _score_drawn(truth, fit(data, seed).labels_),
        "HDBSCAN": _score_drawn(truth, peers.cached("HDBSCAN for stars", data, truth, 0)),
    }


def drawn_fields(bench: Bench) -> Iterator[str]:
    """A [drawn field](data.md#drawn-sets) has real Gaia field stars, with one to three real open
    clusters moved in among them. They are small and round in a flat field, which is far easier than
    [real fields](#real-fields). A false cluster is one, other than the largest, that is over 80%
    field stars. There is one seed, and a pair of lines for each batch of fields.
    """
    paths, lines = bench.some(bench.files("drawn/*/field_*.h5")), []
    for folder in sorted({path.parent for path in paths}):
        batch = [path for path in paths if path.parent == folder]
        fits = [each for field in bench.each(_drawn_field, batch, bench.seeds(1)) for each in field]
        for tool in fits[0]:
            f1 = np.concatenate([each[tool][0] for each in fits])
            false = np.mean([each[tool][1] for each in fits])
            lines.append([len(batch), tool, f"{f1.mean():.2f}", _found(f1), f"{false:.1f}"])
    yield table(["Fields", "Tool", "Mean F1", "F1 over 0.5", "False clusters a field"], lines)


def _whole_sky(bench: Bench, path: Path, seed: int) -> list[float]:
    data, truth = bench.read(path)
    model = fit(data, seed)
    return [ari(truth, model.labels_), macro_f1(truth, model.labels_), model.n_clusters_]


def whole_sky(bench: Bench) -> Iterator[str]:
    """The members of [615 open clusters](data.md#stars), with no field. Medians of three seeds."""
    fits = bench.each(_whole_sky, bench.files("sky/open_clusters.h5"), bench.seeds(3))
    *found, clusters = np.median(fits[0], axis=0)
    yield table(
        ["ARI", "Macro F1", "Clusters"], [[*(f"{x:.3f}" for x in found), f"{clusters:.0f}"]]
    )


def survey(bench: Bench) -> Iterator[str]:
    """A [drawn survey](data.md#drawn-sets): 512,000 stars resampled from a real field, with 64 real
    clusters moved in. Each tool has one warm thread. Resampling makes copies of an outlying star,
    and those can form a spare cluster.
    """
    (data, truth), lines = bench.read(bench.file("drawn/*/survey.h5")), []
    tools = {
        "robust": lambda rows: fit(rows, bench.seed).labels_,
        "fast_hdbscan": lambda rows: peers.run("fast_hdbscan", rows, truth, bench.seed),
    }
    for name, tool in tools.items():
        tool(data[:20_000])
        labels, seconds = timed(tool, data)
        f1 = _score_drawn(truth, labels)[0]
        lines.append([name, _found(f1), f"{f1.mean():.2f}", labels.max() + 1, f"{seconds:.0f} s"])
    yield table(["Tool", "F1 over 0.5", "Mean F1", "Clusters", "Time"], lines)


def _lattice(bench: Bench) -> list[str]:
    data, truth = grid(np.random.default_rng(0), bench.rows(1_000_000), 32, 6.0)
    model, seconds = timed(fit, data, bench.seed)
    costs = f"{seconds:.0f} s", f"{peak_bytes() / 1e9:.1f} GB"
    return [f"{model.n_clusters_:,}", f"{ari(truth, model.labels_):.3f}", *costs]


def lattice(bench: Bench) -> Iterator[str]:
    """32 × 32 unit Gaussians 6 apart, as a million rows, on one core."""
    fit(grid(np.random.default_rng(0), bench.rows(40_000), 20, 8.0)[0], 0)  # fills the cache
    yield table(["Clusters", "ARI", "Time", "Memory"], [in_new_process(_lattice, bench)])

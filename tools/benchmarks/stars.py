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
from simulated_sky import FIVE, KM_S, Cluster, catalogue, onto_the_pole, with_covariances

from dibc_mpi import DIBC

FOUND = 0.5  # the F1 over which a cluster counts as found
EMPTY = ["ngc103", "ngc225", "ngc7789", "fsr1716", "m54", "terzan5", "ngc6405", "hyades_hipparcos"]
COVERED = "parallax", "pmra", "pmdec", "radial_velocity"
OTHER_NAMES = {"de": "dec", "plx": "parallax", "pmde": "pmdec", "pmcorr": "pmra_pmdec_corr"}
OTHER_NAMES |= {"plxe": "parallax_error", "e_plx": "parallax_error"}
OTHER_NAMES |= {"pmrae": "pmra_error", "pmdece": "pmdec_error"}


def _found(f1: np.ndarray) -> str:
    return f"{np.sum(f1 > FOUND)} of {len(f1)}"


def _run(bench: Bench, stars: pd.DataFrame, name: str, seed: int) -> np.ndarray:
    given, result = bench.scratch / f"{seed}-{name}.csv", bench.scratch / f"{seed}-{name}.out"
    stars.loc[:, ~stars.columns.isin(["truth", "memberprob"])].to_csv(given, index=False)
    dibc("run", given, "-o", result, f"--set=seed={seed}")
    return labels_of(result)


def _as_saved(path: Path) -> pd.DataFrame:
    """As text, so that the run reads each value as its owner wrote it."""
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def _best_f1(truth: np.ndarray, labels: np.ndarray) -> float:
    scored = (truth != "") & (labels >= 0)
    counts = pd.crosstab(truth[scored], labels[scored])
    f1 = pairwise_f1(counts.to_numpy())[counts.index != "field"][:, counts.columns != 0]
    return f1.max(axis=1, initial=0).mean()


def _real_field(bench: Bench, path: Path, seed: int) -> tuple[float, float, int]:
    stars = _as_saved(path)
    labels, truth = _run(bench, stars, path.stem, seed), stars["truth"].to_numpy(str)
    named = (
        pd.read_csv(path).rename(columns=str.lower).rename(columns=OTHER_NAMES).dropna(subset=FIVE)
    )
    turned, errors = onto_the_pole(*with_covariances(named, "radial_velocity" in named))
    on_the_pole = fit(turned, seed, errors=errors if errors.any() else None).labels_
    further = labels.max() - len(set(truth) - {"", "field"})
    return _best_f1(truth, labels), _best_f1(truth[named.index], on_the_pole), max(further, 0)


def real_fields(bench: Bench) -> Iterator[str]:
    """`dibc run` with nothing configured, on [real catalogues](data.md#stars) as their owners saved
    them, with one seed. A cluster's F1 is that of its best match among the groups. Further groups
    are those beyond the labelled clusters, and some are real. Each field is also turned onto the
    pole, with its motions. The last three are lists of members, with little field or none. The
    method was written with these tables in view, and their labels come from other algorithms.
    """
    fields, lists = (bench.some(bench.files(f"sky/{kind}/*.csv.gz")) for kind in ("fields", "cut"))
    found = np.median(bench.each(_real_field, fields + lists, bench.seeds(1)), axis=1)
    names = [path.name.split(".")[0] for path in fields + lists]
    lines = [
        [name, f"{a:.2f}", f"{b:.2f}", f"{more:.0f}"]
        for name, (a, b, more) in zip(names, found, strict=True)
    ]
    f1, turned, further = found[: len(fields)].mean(axis=0)
    lines.insert(len(fields), ["**mean**", f"{f1:.2f}", f"{turned:.2f}", f"{further:.1f}"])
    yield table(["Table", "F1", "On the pole", "Further groups"], lines)


def _empty_field(bench: Bench, path: Path, seed: int) -> int:
    stars = _as_saved(path).query("truth == 'field'").copy()
    place = [name for name in stars if name.lower() in ("ra", "dec", "de")]
    stars[place] = np.random.default_rng(seed).permutation(stars[place].to_numpy())
    return _run(bench, stars, path.stem, seed).max()


def _simulated_empty_field(bench: Bench, n: int, seed: int) -> bool:
    stars, _ = catalogue(np.random.default_rng([n, seed]), [Cluster(members=0)], bench.rows(n))
    rows, errors = with_covariances(stars)
    return fit(rows, seed, errors=errors).n_clusters_ > 1


def empty_fields(bench: Bench) -> Iterator[str]:
    """Runs on the field stars of eight real catalogues, with their places shuffled, and on
    [simulated fields](#simulated-fields) of 2,000 and 10,000 stars with no cluster.
    """
    paths = bench.some(bench.file(f"sky/fields/{name}.csv.gz") for name in EMPTY)
    real = np.array(bench.each(_empty_field, paths, bench.seeds(3))) > 0
    simulated = np.array(bench.each(_simulated_empty_field, [2000, 10_000], bench.seeds(50)))
    lines = [
        [name, each.size, each.sum()] for name, each in (("Real", real), ("Simulated", simulated))
    ]
    yield table(["Fields", "Runs", "With a false group"], lines)


def _simulated_field(bench: Bench, _: None, seed: int) -> tuple[np.ndarray, np.ndarray, list]:
    rng = np.random.default_rng(seed)
    parallax = rng.uniform(0.3, 2.5)
    motion = rng.normal([-12, 5], 15) * parallax / KM_S
    cluster = Cluster(round(10 ** rng.uniform(1.7, 2.7)), 120, -5, parallax, *motion)
    stars, truth = catalogue(rng, [cluster], bench.rows(5000), 0.7 * parallax, rng.uniform(0.2, 1))
    rows, errors = with_covariances(stars)
    model = fit(rows, seed, errors=errors)
    covered = [
        [
            group[f"{name}_low"] <= getattr(cluster, name) <= group[f"{name}_high"]
            for name in COVERED
        ]
        for group in model.summary_["groups"][:1]
    ]
    return 1 - model.predict_proba(rows, errors=errors)[:, 0], truth > 0, covered


def simulated_fields(bench: Bench) -> Iterator[str]:
    """A Plummer sphere of 50 to 500 stars, 0.4 to 3 kpc away, that moves as its 5,000 field stars
    do. The errors are correlated and unequal, and a fifth of the stars have a radial velocity.
    First the stated probabilities of membership against the true shares, and then how often the
    95% intervals hold the truth.
    """
    fits = bench.each(_simulated_field, [None], bench.seeds(150))[0]
    stated, is_member = (np.concatenate([each[at] for each in fits]) for at in (0, 1))
    fifths = [np.minimum(5 * stated, 4).astype(int) == fifth for fifth in range(5)]
    lines = [
        [f"{each.sum():,}", f"{stated[each].mean():.3f}", f"{is_member[each].mean():.3f}"]
        for each in fifths
    ]
    yield table(["Stars", "Stated", "Members"], lines)
    covered = np.array([found for each in fits for found in each[2]])
    shares = [f"{share:.0%}" for share in covered.mean(axis=0)]
    yield table(["Found", *COVERED], [[f"{len(covered)} of {len(fits)}", *shares]])


def _fit_catalogue(data: np.ndarray, seed: int) -> DIBC:
    return fit(pd.DataFrame(data, columns=FIVE), seed)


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
        "stars": _score_drawn(truth, _fit_catalogue(data, seed).labels_),
        "HDBSCAN": _score_drawn(truth, peers.cached("HDBSCAN for stars", data, truth, 0)),
    }


def drawn_fields(bench: Bench) -> Iterator[str]:
    """A [drawn field](data.md#drawn-sets) has real Gaia field stars, with one to three real open
    clusters moved in among them, and no errors. A false cluster is a group that is over 80% field
    stars; one host field has several that seem real. There is one seed. A batch is named for the
    seed that drew it, and the method was tuned on others. The last lines pool all batches.
    """
    paths, lines = bench.some(bench.files("drawn/*/field_*.h5")), []
    batches: dict[str, list] = {}
    for path, fits in zip(paths, bench.each(_drawn_field, paths, bench.seeds(1)), strict=True):
        batches.setdefault(path.parent.name, []).extend(fits)
    batches["**all**"] = [each for fits in batches.values() for each in fits]
    for name, fits in batches.items():
        for tool in fits[0]:
            f1 = np.concatenate([each[tool][0] for each in fits])
            false = np.mean([each[tool][1] for each in fits])
            lines.append([name, len(fits), tool, f"{f1.mean():.3f}", _found(f1), f"{false:.1f}"])
    yield table(
        ["Batch", "Fits", "Tool", "Mean F1", "F1 over 0.5", "False clusters a field"], lines
    )


def _whole_sky(bench: Bench, path: Path, seed: int) -> list[float]:
    data, truth = bench.read(path)
    model = _fit_catalogue(data, seed)
    return [ari(truth, model.labels_), macro_f1(truth, model.labels_), model.n_clusters_]


def whole_sky(bench: Bench) -> Iterator[str]:
    """The members of [615 open clusters](data.md#stars), with no field. There is one seed."""
    fits = bench.each(_whole_sky, bench.files("sky/open_clusters.h5"), bench.seeds(1))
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
        "stars": lambda rows: _fit_catalogue(rows, bench.seed).labels_,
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

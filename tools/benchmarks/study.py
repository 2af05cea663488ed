"""The figures of docs/study.md: study.py DATA SCRATCH [PART...]

DATA holds study/bcr_xl, study/spleen_raw, raw/Gates_*.fcs, wide/saeys_spleen.h5 and
tables/saeys_spleen.csv. The parts are stimulation, cleanup, beads, naming and generated; the
last needs no data. A fit that is in SCRATCH already is used again.
"""

import argparse
import csv
import gzip
import json
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import statsmodels.api as sm
from sklearn.metrics import f1_score

from dibc_mpi.study.comparison import differential_tests, false_discovery_rates
from dibc_mpi.study.design import Question, design_for

CLUSTERS, MARKERS, CHANGED = 20, 4, 3


def dibc(*arguments):
    command = [sys.executable, "-m", "dibc_mpi", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def fit(files, output, seed, **inputs):
    if not (output / "result.h5").exists():
        settings = [f"seed={seed}", *(f"input.{key}={value}" for key, value in inputs.items())]
        dibc("run", *files, "-o", output, *(word for each in settings for word in ("--set", each)))
    return output


def fit_study(folder, output, seed, **inputs):
    files = sorted(folder.glob("*.fcs"))
    described = {"panel": folder / "panel.csv", "sheet": folder / "samples.csv"}
    return fit(files, output, seed, **described, **inputs)


def lines(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


def labels_of(result):
    with h5py.File(result / "result.h5") as file:
        return file["labels"][:], np.array([*file["cluster_names"].asstr()[:], ""])


def macro_f1_by_name(result, truth):
    labels, names = labels_of(result)
    classes = sorted(set(truth.tolist()) - {""})
    scores = f1_score(truth[truth != ""], names[labels][truth != ""], labels=classes, average=None)
    return scores.mean(), dict(zip(classes, scores.round(2).tolist(), strict=True))


def show(line, rank):
    effect, low, high, fdr = (float(line[key]) for key in ("effect", "low", "high", "fdr"))
    about = f"{line['feature']} in cluster {line['cluster']} {line['name']}"
    print(f"  {rank}. {about}: {effect:+.2f} ({low:.2f} to {high:.2f}), FDR {fdr:.2g}")


def print_gates(result):
    summary = json.loads((result / "summary.json").read_text())
    for gate in summary["keep"]:
        share = gate["removed"] / summary["n_rows"]
        print(f"  {gate['condition']}: {gate['removed']:,} rows ({share:.2%}), {gate['purpose']}")


def stimulation(data, scratch, seed):
    """B cells are the clusters whose median CD20 is above half of the brightest cluster's."""
    result = fit_study(data / "study/bcr_xl", scratch / f"bcr_xl_{seed}", seed)
    dibc("compare", result, "--by", "condition", "--paired", "patient")
    summary = json.loads((result / "summary.json").read_text())
    cd20 = [
        each["centre"]["mean"][summary["columns"].index("CD20")] for each in summary["clusters"]
    ]
    b_cells = [k for k, level in enumerate(cd20) if level > max(cd20) / 2]
    print(f"  B cells: { ({k: summary['cluster_sizes'][k] for k in b_cells}) }")
    for rank, line in enumerate(lines(result / "comparison.csv"), 1):
        is_wanted = line["feature"] == "pS6" and int(line["cluster"]) in b_cells
        if line["fdr"] and (rank <= 5 or is_wanted):
            show(line, rank)


def cleanup(data, scratch, seed):
    folder = data / "study/spleen_raw"
    result = fit_study(folder, scratch / f"spleen_raw_{seed}", seed, keep="auto")
    truth, (labels, _) = lines(folder / "truth.csv.gz"), labels_of(result)
    print_gates(result)
    print(f"  Live cells: F1 {f1_score([e['cleanup'] == 'live' for e in truth], labels >= 0):.3f}")
    named = scratch / f"spleen_raw_{seed}_named"
    dibc("name", result, "-o", named, "--table", data / "tables/saeys_spleen.csv", "--overwrite")
    population = np.array([each["population"] for each in truth])
    print("  Macro F1 by name: {:.3f} {}".format(*macro_f1_by_name(named, population)))
    for each in result, named:
        labels, _ = labels_of(each)
        nk = Counter(labels[(population == "NK cells") & (labels >= 0)].tolist()).most_common(1)
        dibc("compare", each, "--by", "condition", "--reference", "WT")
        print(f"  The cluster with most of the lab's NK cells, in {each.name}:")
        for rank, line in enumerate(lines(each / "comparison.csv"), 1):
            if int(line["cluster"]) == nk[0][0]:
                show(line, rank)


def beads(data, scratch, seed):
    files = sorted(data.glob("raw/Gates_*.fcs"))
    print_gates(fit(files, scratch / f"gates_{seed}", seed, keep="auto"))


def naming(data, scratch, seed):
    path, named = data / "wide/saeys_spleen.h5", scratch / f"saeys_spleen_{seed}_named"
    result = fit([path], scratch / f"saeys_spleen_{seed}", seed)
    dibc("name", result, "-o", named, "--table", data / "tables/saeys_spleen.csv", "--overwrite")
    with h5py.File(path) as file:
        truth = np.array([*map(str, file["truth"].attrs["names"]), ""])[file["truth"][:]]
    print("  Macro F1 by name: {:.3f} {}".format(*macro_f1_by_name(named, truth)))
    labels, names = labels_of(named)
    unnamed = names[labels] == ""
    gated, ungated = unnamed[truth != ""].mean(), unnamed[truth == ""].mean()
    print(f"  Left unnamed: {gated:.1%} of the gated rows, and {ungated:.1%} of the others")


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
    design = design_for(Question("group"), names, covariates, counts.any(axis=1))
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


def generated(data, scratch, seed, studies=200):
    warnings.simplefilter("ignore")
    for size in 3, 8:
        for number, kind in enumerate(("log-normal", "gamma", "uneven")):
            rng, false = np.random.default_rng([seed, size, number]), Counter()
            for _ in range(studies):
                group, counts, medians, _ = generate(rng, size, kind, has_effects=False)
                for name, given in ("shares alone", medians[..., :0]), ("with markers", medians):
                    false[name] += (false_discovery_rates(our_p(group, counts, given)) < 0.05).any()
                standard = standard_p(group, counts, medians[..., :0])
                false["standard, shares alone"] += (false_discovery_rates(standard) < 0.05).any()
            rates = ", ".join(f"{name} {count / studies:.1%}" for name, count in false.items())
            print(f"  {size} a group, {kind}, no effect. Any finding: {rates}")
        rng, power = np.random.default_rng([seed, size]), {our_p: [], standard_p: []}
        for _ in range(studies):
            *study, changed = generate(rng, size, "log-normal", has_effects=True)
            for method, scores in power.items():
                found = false_discovery_rates(method(*study)) < 0.05
                wrong = found[1:][~changed[1:]].sum() / max(found[1:].sum(), 1)
                scores.append([found[0][changed[0]].mean(), found[1:][changed[1:]].mean(), wrong])
        for method, scores in power.items():
            shares, markers, wrong = np.mean(scores, axis=0)
            print(
                f"  {size} a group, {method.__name__[:-2]} power: shares {shares:.2f}, markers "
                f"{markers:.2f}; false among the markers found {wrong:.1%}"
            )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (stimulation, cleanup, beads, naming, generated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in options.parts or parts:
        print(part, flush=True)
        parts[part](options.data.absolute(), options.scratch.absolute(), options.seed)

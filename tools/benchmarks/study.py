"""Real studies: gates, names and comparisons."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from bench import Bench
from page import table
from runs import dibc, labels_of, summary_of
from sklearn.metrics import f1_score

Lines = Iterator[tuple[str, object]]


def run_files(bench: Bench, name: str, files: list[Path], **inputs: object) -> Path:
    settings = [f"--set=input.{key}={value}" for key, value in inputs.items()]
    dibc("run", *files, "-o", bench.scratch / name, f"--set=seed={bench.seed}", *settings)
    return bench.scratch / name


def run_study(bench: Bench, name: str, **inputs: object) -> Path:
    panel, sheet = bench.files(f"study/{name}/panel.csv", f"study/{name}/samples.csv")
    return run_files(
        bench, name, bench.files(f"study/{name}/*.fcs"), panel=panel, sheet=sheet, **inputs
    )


def _names(bench: Bench, result: Path) -> np.ndarray:
    """Each row's name, by the lab's table of markers."""
    named = result.with_suffix(".named")
    dibc("name", result, "-o", named, "--table", bench.file("tables/saeys_spleen.csv"))
    with h5py.File(named / "result.h5") as file:
        return np.array([*file["cluster_names"].asstr()[:], ""])[file["labels"][:]]


def _f1_by_name(truth: np.ndarray, names: np.ndarray) -> pd.Series:
    classes = sorted(set(truth) - {""})
    f1 = f1_score(truth[truth != ""], names[truth != ""], labels=classes, average=None)
    return pd.Series(f1, classes).sort_values()


def _compared(result: Path, *question: str) -> pd.DataFrame:
    dibc("compare", result, "--by", "condition", *question)
    return pd.read_csv(result / "comparison.csv")


def _stimulation(bench: Bench) -> Lines:
    result = run_study(bench, "bcr_xl")
    tests, summary = _compared(result, "--paired", "patient"), summary_of(result)
    centres = np.array([each["centre"]["mean"] for each in summary["clusters"]])
    cd20 = centres[:, summary["columns"].index("CD20")]
    b_cells = np.flatnonzero(cd20 > cd20.max() / 2)
    test = tests[(tests["feature"] == "pS6") & tests["cluster"].isin(b_cells)].iloc[0]
    yield "The rise of pS6 in B cells: its rank among the findings", test.name + 1
    yield "Its effect", "{effect:+.2f} ({low:.2f} to {high:.2f}), FDR {fdr:.0e}".format(**test)


def _cleanup(bench: Bench) -> Lines:
    truth = pd.read_csv(bench.file("study/spleen_raw/truth.csv.gz"), keep_default_na=False)
    result = run_study(bench, "spleen_raw", keep="auto")
    live = f1_score(truth["cleanup"] == "live", labels_of(result) >= 0)
    yield "F1 of `keep: auto` for the lab's live cells", f"{live:.3f}"
    names, population = _names(bench, result), truth["population"].to_numpy(str)
    yield "Macro F1 by name", f"{_f1_by_name(population, names).mean():.3f}"
    labels = labels_of(result)
    nk = np.bincount(labels[(population == "NK cells") & (labels >= 0)]).argmax()
    tests = _compared(result, "--reference", "WT")
    test = tests[(tests["feature"] == "share") & (tests["cluster"] == nk)].iloc[0]
    yield "The loss of NK cells in three knock-outs", "{effect:+.2f}, FDR {fdr:.1e}".format(**test)


def _beads(bench: Bench) -> Lines:
    result = run_files(bench, "gates", bench.files("raw/Gates_*.fcs"), keep="auto")
    for gate in summary_of(result)["keep"]:
        yield f"Events that `keep: auto` removes: {gate['purpose']}", gate["removed"]


def _naming(bench: Bench) -> Lines:
    path = bench.file("wide/saeys_spleen.h5")
    names = _names(bench, run_files(bench, "saeys_spleen", [path]))
    with h5py.File(path) as file:
        truth = np.array([*map(str, file["truth"].attrs["names"]), ""])[file["truth"][:]]
    f1, unnamed = _f1_by_name(truth, names), names == ""
    yield "Macro F1 by name, over the gated cells", f"{f1.mean():.3f}"
    yield f"The lowest F1 ({f1.index[0]}), and the next", f"{f1.iloc[0]:.2f}, {f1.iloc[1]:.2f}"
    gated, others = unnamed[truth != ""].mean(), unnamed[truth == ""].mean()
    yield "Left unnamed: of the gated cells, and of the others", f"{gated:.1%}, {others:.0%}"


def studies(bench: Bench) -> Iterator[str]:
    """[The commands of a study](study.md) on [real ones](data.md#studies), with one seed. B cells
    are the clusters whose CD20 is above half of the brightest one's. The spleens are named from the
    lab's table of 8 populations. The rules for naming and gating were tuned on the spleens and the
    `Gates` files, so expect less elsewhere.
    """
    steps = {
        "bcr_xl": _stimulation,
        "spleen_raw": _cleanup,
        "Gates": _beads,
        "saeys_spleen": _naming,
    }
    lines = ([name, *line] for name in bench.some(steps) for line in steps[name](bench))
    yield table(["Set", "Measure", "Figure"], lines)

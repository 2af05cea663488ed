"""Each sample's gates, unstable flow, and shares of positive cells."""

from collections.abc import Iterator

import h5py
import numpy as np
import pandas as pd
from bench import Bench
from null_studies import positive_finding
from page import table
from runs import dibc, labels_of, summary_of
from study import Lines, run_files, run_study

from dibc_mpi.config.input import Input
from dibc_mpi.examples.cytometry import study_files
from dibc_mpi.examples.formats import FCS_RANGE, fcs_bytes
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.extras import whole_table
from dibc_mpi.prepare.opening import open_sheets
from dibc_mpi.prepare.rows.conditions import numbers_of
from dibc_mpi.prepare.rows.unstable import with_unstable_stretches
from dibc_mpi.readers.request import Request

DISTURBED = 1000  # the first events of unstable_flow.fcs
FAULTS = ("debris", "doublet", "dead")
TUBE_SIZES, STUDIES, SIZES = (300, 1500, 10_000), 200, (3, 8)


def _effect(test: pd.Series) -> str:
    return "{effect:+.2f} ({low:.2f} to {high:.2f}), FDR {fdr:.1g}".format(**test)


def _cytokine(bench: Bench) -> Lines:
    result = run_study(bench, "seb", keep="auto")
    dibc("compare", result, "--by", "condition", "--paired", "donor")
    test = pd.read_csv(result / "comparison.csv").query("feature == 'TNFa+'").iloc[0]
    yield "The strongest change of TNFa+, paired by donor", _effect(test)


def _two_batches(bench: Bench) -> Lines:
    files, sheet = bench.files("study/melanoma/*.fcs"), bench.file("study/melanoma/samples.csv")
    result = run_files(bench, "melanoma", files, sheet=sheet, keep="auto")
    lines = pd.read_csv(result / "samples.csv")
    by_batch = lines.query("cluster == 0").groupby("batch").sum(numeric_only=True)
    lost = by_batch.filter(like="removed_").sum(axis=1) / by_batch["rows"]
    yield "Removed from each batch", ", ".join(f"{share:.1%}" for share in lost)
    summary = summary_of(result)
    cd14 = next(at for at, name in enumerate(summary["columns"]) if name.endswith("CD14"))
    levels = np.array([each["centre"]["mean"][cd14] for each in summary["clusters"]])
    names, named = bench.scratch / "monocytes.csv", bench.scratch / "named"
    monocytes = np.flatnonzero(levels > levels.max() / 2)
    pd.DataFrame({"cluster": monocytes, "name": "monocytes"}).to_csv(names, index=False)
    dibc("name", result, "-o", named, "--names", names)
    for how, more in ("", ()), (", with `--adjust none`", ("--adjust", "none")):
        dibc("compare", named, "--by", "group", "--reference", "NR", *more)
        tests = pd.read_csv(named / "comparison.csv").query("name == 'monocytes' and level == 'R'")
        yield f"Monocytes in R against NR{how}", _effect(tests.iloc[0])


def _disturbed(bench: Bench) -> Lines:
    result = run_files(bench, "unstable", bench.files("raw/unstable_flow.fcs"), keep="auto")
    labels = labels_of(result)
    with h5py.File(result / "result.h5") as file:
        stretches = file["diagnostics/keep/0/stretches"][:]
    yield "Events removed as unstable", ", ".join(f"{a + 1} to {b:,}" for a, b in stretches)
    kept = np.flatnonzero(labels >= 0)
    early = np.bincount(labels[kept], kept < DISTURBED) / np.bincount(labels[kept])
    yield "Clusters mostly in the first thousand events", f"{np.sum(early > 0.5)} of {len(early)}"


def _first_failed(bench: Bench, files: list, **settings: object) -> tuple[np.ndarray, np.ndarray]:
    """For each event, and its sample."""
    request = Request(Input(path=list(map(str, files)), keep="auto", **settings), bench.scratch)
    found = with_unstable_stretches(Team(), whole_table(open_sheets(request), request))
    return found.keep.first_failed(0, found.n_rows), found.read_samples(0, found.n_rows)


def _steady(bench: Bench) -> Lines:
    failed, sample = _first_failed(bench, bench.files("study/spleen_raw/*.fcs"), compensate=True)
    lost = np.bincount(sample, failed == 0) / np.bincount(sample)
    yield "The most that a tube loses as unstable", f"{lost.max():.1%}"


def _with_gains(bench: Bench, size: int, seed: int) -> list[float]:
    """The most good cells that a tube loses, and the share of all bad events that stay."""
    rng, folder = np.random.default_rng([seed, size]), bench.scratch / f"gains-{size}-{seed}"
    folder.mkdir()
    for name, content in study_files(rng, 12 * size).items():
        (folder / name).write_bytes(content)
    files = sorted(folder.glob("*.fcs"))
    request = Request(Input(path=list(map(str, files)), compensate=True), folder, every_column=True)
    sheets = open_sheets(request)
    channels = {column.name: column.marker for column in sheets[0].columns}
    events = numbers_of(list(channels), sheets, whole_table(sheets, request), folder)
    gains = 2 ** rng.uniform(-1.5, 1.5, (3, len(channels)))
    gains[:, :3] = 2 ** rng.uniform(-1, 0.5, (3, 3))  # scatter stays on the scale
    for at, path in enumerate(files):
        tube = np.minimum(events.read(at * size, (at + 1) * size) * gains[at // 4], FCS_RANGE - 1)
        path.write_bytes(fcs_bytes(tube, channels, {"$TIMESTEP": 1}))
    failed, sample = _first_failed(bench, files)
    good = ~pd.read_csv(folder / "truth.csv")["truth"].isin(FAULTS).to_numpy()
    lost = np.bincount(sample[good], failed[good] >= 0) / np.bincount(sample[good])
    return [lost.max(), np.mean(failed[~good] < 0)]


def _false_positives(bench: Bench, case: tuple[int, bool], seed: int) -> float:
    rng = np.random.default_rng([seed, *case])
    return np.mean([positive_finding(rng, *case) for _ in bench.some(range(STUDIES))])


def gates(bench: Bench) -> Iterator[str]:
    """[Gates](study.md#gates) and [positive cells](study.md#positive-cells). The first table has
    [real studies](data.md#studies), with one seed, and only their sheet, their panel and
    `keep: auto`. Monocytes are the clusters whose CD14 is above half of the brightest one's. The
    rules were written with these files in view.

    The second has ten of the tutorial's studies, in three batches whose gains differ by up to 8
    times in each dye and 2.8 times in each channel of scatter. The third has the share of 200
    studies with no effect in which any of 48 shares of positive cells is a finding. Those shares
    are 0.2% to 60%, and their odds vary between samples by 10% to 70%.
    """
    steps = {
        "seb": _cytokine,
        "melanoma": _two_batches,
        "unstable_flow": _disturbed,
        "spleen_raw": _steady,
    }
    lines = ([name, *line] for name in bench.some(steps) for line in steps[name](bench))
    yield table(["Set", "Measure", "Figure"], lines)
    sizes = bench.some(TUBE_SIZES)
    found = np.array(bench.each(_with_gains, sizes, bench.seeds(10)))
    yield table(
        ["Events a tube", "The most good cells that any tube loses", "Bad events that stay"],
        (
            [f"{size:,}", f"{each[:, 0].max():.1%}", f"{each[:, 1].mean():.1%}"]
            for size, each in zip(sizes, found, strict=True)
        ),
    )
    cases = [(size, uneven) for uneven in (False, True) for size in SIZES]
    false = np.mean(bench.each(_false_positives, cases, bench.seeds(1)), axis=1)
    yield table(
        ["Cells in one group", "Samples a group", "Studies with a finding"],
        (
            ["A tenth as many" if uneven else "As many", size, f"{rate:.1%}"]
            for (size, uneven), rate in zip(cases, false, strict=True)
        ),
    )

"""What a signal costs: how soon a run stops, and how much of its work is done again."""

import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from bench import Bench
from page import table
from runs import Run, command_line, labels_of, panel, summary_of

START_UP = ("input", "partition", "compilation")
LONG_STAGES = ("sampling", "refinement", "pooling", "linking", "parameters", "labelling")


def _work(seconds: dict[str, float]) -> float:
    return sum(each for stage, each in seconds.items() if stage not in START_UP)


def _stopped(config: Path, after: str, wait: float) -> tuple[str, float, float]:
    """The stage that it stopped in, its seconds of work, and those from the signal to its exit."""
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command_line("run", config), text=True, **pipes) as job:
        for line in job.stderr:
            if f"{START_UP[-1]}: done" in line:
                started = time.perf_counter()
            if f"{after}: done" in line:
                break
        time.sleep(wait)
        job.send_signal(signal.SIGUSR1)
        signalled, rest = time.perf_counter(), job.stderr.read()
    if job.returncode != 75:
        return "", np.nan, np.nan
    ended = time.perf_counter()
    return rest.split("Stopped during ")[1].split(",")[0], ended - started, ended - signalled


def _turn(config: Path, stage: str) -> tuple[str, float, float, bool, float]:
    """A whole run, and then one that is stopped in that stage and resumed."""
    results = config.with_name("results")
    shutil.rmtree(results, ignore_errors=True)
    whole = Run.of(config, 0)
    seconds = whole.summary["seconds"]
    before = dict(zip(list(seconds)[1:], seconds, strict=False))
    shutil.rmtree(results)
    stopped_in, first, delay = _stopped(config, before[stage], seconds[stage] / 2)
    if stopped_in:
        subprocess.run(command_line("run", config), capture_output=True, check=True)
    ratio = (first + _work(summary_of(results)["seconds"])) / _work(seconds)
    is_same = np.array_equal(labels_of(results), whole.labels)
    return stopped_in or "it finished", delay, ratio, is_same, _work(seconds)


def resuming(bench: Bench) -> Iterator[str]:
    """The [generated panel](#scaling) of 10⁶ × 35, in one process, gets SIGUSR1 halfway through a
    stage, and is then run again. The two attempts' time is over that of a whole run just before
    them, as the median of three turns. Start-up is left out of each: launching, and reading and
    dealing out the rows.
    """
    config, lines, wholes = panel(bench.scratch, bench.rows(10**6)), [], []
    Run.of(panel(bench.scratch, 4000), 0, "partition.subsets=2")  # fills the cache
    for stage in bench.some(LONG_STAGES):
        turns = (_turn(config, stage) for _ in bench.seeds(3))
        stopped_in, delays, ratios, are_same, seconds = zip(*turns, strict=True)
        figures = f"{np.max(delays):.1f} s", f"{np.median(ratios):.2f}"
        labels = "the same" if all(are_same) else "other"
        lines.append([stage, ", ".join(dict.fromkeys(stopped_in)), *figures, labels])
        wholes += seconds
    yield table(["Signal in", "Stopped in", "After, at most", "Time", "Labels"], lines)
    yield f"A whole run takes {np.median(wholes):.1f} s, start-up aside."

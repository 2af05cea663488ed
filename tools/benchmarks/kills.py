"""SIGKILL a random rank at a random moment of each stage, resume, and compare the labels.

python tools/benchmarks/kills.py SCRATCH [KILLS]
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from page import table
from runs import Run, command_line, example, labels_of, ranks_of

SETTINGS = ("checkpoint.every=0.2", "partition.subsets=6")
REPORT_SECONDS = 0.1  # a guess, since the summary is written before the report


def trials(config: Path, kills: int) -> Iterator[list[object]]:
    rng, results = np.random.default_rng(0), config.with_name("results")
    straight = Run.of(config, 3, *SETTINGS)
    seconds = straight.summary["seconds"] | {"report": REPORT_SECONDS}
    # A stage has begun when the log has the last line of the one before.
    stages = [name for name in seconds if name != "input"]
    cues = dict(
        zip(stages, ["Columns left out", *(f"{name}: done" for name in stages)], strict=False)
    )
    stages.remove("compilation")
    arguments = ["run", config, *(f"--set={setting}" for setting in SETTINGS)]
    for trial in range(kills):
        shutil.rmtree(results)
        stage, (before, after) = stages[trial % len(stages)], rng.integers(2, 5, size=2)
        victim, log, ranks = int(rng.integers(before)), "", {}
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command_line(*arguments, ranks=before), text=True, **pipes) as job:
            assert job.stderr
            while cues[stage] not in log:
                log += job.stderr.readline() or sys.exit(f"The run ended early:\n{log}")
                ranks = ranks or ranks_of(job)
            time.sleep(rng.uniform(0, 0.7) * seconds[stage])
            with suppress(psutil.NoSuchProcess):
                ranks[victim].kill()
            killed_at = time.monotonic()
            job.stderr.read()
        ending = time.monotonic() - killed_at
        if (results / "report.html").exists() and not (results / ".finishing").exists():
            yield [stage, f"{victim} of {before}", "the run had finished", "", "", ""]
            continue
        again = subprocess.run(
            command_line(*arguments, ranks=after), capture_output=True, text=True, check=False
        )
        same = np.array_equal(labels_of(results), straight.labels)
        if not (same and job.returncode and again.returncode == 0):
            sys.exit(f"Killed in {stage}: status {job.returncode}, same {same}\n{again.stderr}")
        resumed = (
            "checkpoint"
            if "Resuming" in again.stderr
            else "start"
            if "rows" in again.stderr
            else "result"
        )
        yield [stage, f"{victim} of {before}", f"{ending:.2f} s", resumed, after, "identical"]


if __name__ == "__main__":
    shapes = example(Path(sys.argv[1]), 150_000)
    header = ["killed in", "rank", "job ended after", "resumed from", "on ranks", "labels"]
    print(table(header, trials(shapes, int(sys.argv[2]) if len(sys.argv) > 2 else 24)))

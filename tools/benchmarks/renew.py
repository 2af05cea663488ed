"""Measures the named parts, or all, and rewrites their sections of docs/benchmarks.md.

A part is a function of a `Bench`. Its docstring is the section's method, and it yields the tables.
"""

import argparse
import importlib
import inspect
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import page
import provenance

PAGE = provenance.ROOT / "docs" / "benchmarks.md"
# In the page's order. A module is imported only for its own parts.
MODULES = {
    "populations": ["plain", "single", "hidden"],
    "quality": ["tables", "shapes", "wide", "narrow", "other", "drawn-panels", "known-labels"],
    "stars": [
        "real-fields",
        "empty-fields",
        "drawn-fields",
        "simulated-fields",
        "whole-sky",
        "survey",
        "lattice",
    ],
    "measurement_errors": ["errors"],
    "certainty": ["stability", "coverage", "intervals"],
    "study": ["studies"],
    "new_samples": ["aligning", "unfamiliar"],
    "gating": ["gates"],
    "comparisons": ["comparisons"],
    "speed": ["speed", "first-run"],
    "resuming": ["resuming"],
    "scaling": ["scaling", "projection", "critical-path"],
    "sweep": ["sweep"],
    "converting": ["converting"],
}
PARTS = {name: module for module, names in MODULES.items() for name in names}


def part(name: str) -> Callable:
    return getattr(importlib.import_module(PARTS[name]), name.replace("-", "_"))


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("tools/benchmark", description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="a folder laid out as docs/data.md says")
    add("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    add("--seed", type=int, default=1, help="the first seed (default: 1)")
    add("--count", type=int, help="how many seeds, in place of each part's own number")
    add("--jobs", type=int, default=provenance.cores(), help="processes, for parts with no timing")
    add("--page", type=Path, default=PAGE, help="write this page instead")
    add("--trial", action="store_true", help="tiny sizes, only to see that the parts run")
    options = parser.parse_intermixed_args()
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"no part is called {unknown[0]}. There are: {', '.join(PARTS)}")
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    if not options.page.parent.is_dir():
        parser.error(f"{options.page.parent} is not a folder")
    if options.seed < 0 or options.jobs < 1 or (options.count is not None and options.count < 1):
        parser.error("--seed must be at least 0, and --count and --jobs at least 1")
    if options.trial and options.page.resolve() == PAGE:
        parser.error("a trial's figures mean nothing, so give it another --page")
    return options


def command(name: str, options: argparse.Namespace) -> str:
    """With only the options that change the figures."""
    seed = f" --seed {options.seed}" if options.seed != 1 else ""
    count = f" --count {options.count}" if options.count else ""
    return f"tools/benchmark DATA {name}{seed}{count}{' --trial' if options.trial else ''}"


def main() -> int:
    options = parse()
    # Every tool gets one thread. These are read once, as NumPy and numba load.
    for library in "OMP", "OPENBLAS", "MKL", "NUMBA":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from bench import Bench, MissingData

    commit, machine, lacking = provenance.commit(), provenance.machine(), []
    for name in options.parts or PARTS:
        start, measure = time.monotonic(), part(name)
        with tempfile.TemporaryDirectory(prefix="dibc-benchmark-") as scratch:
            given = options.seed, options.count, options.jobs, options.trial
            try:
                blocks = list(measure(Bench(options.data.resolve(), Path(scratch), *given)))
            except MissingData as missing:
                print(f"{name}: not renewed, since there is no {missing}", file=sys.stderr)
                lacking.append(name)
                continue
        stamp = page.stamp(command(name, options), commit, machine)
        section = page.section(name, inspect.getdoc(measure), blocks, stamp)
        page.rewrite(options.page, section, list(PARTS))
        print(f"{section}\n{name}: {time.monotonic() - start:.0f} s\n", flush=True)
    return 1 if lacking and options.parts else 0


if __name__ == "__main__":
    sys.exit(main())

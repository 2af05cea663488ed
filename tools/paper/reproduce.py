"""Repeats the experiments of the paper's section 4, and writes their tables and pictures.

Each fit is saved, and is not run again. Delete the output folder to start afresh.
"""

import argparse
import json
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from measure import measure
from peers import compare
from pictures import draw_pictures
from plan import SCALES, fits
from samples import Sample, read_flow, transformed
from tables import write_tables
from threadpoolctl import threadpool_limits

from dibc_mpi import InputError


def parse_arguments(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/reproduce", description=__doc__)
    add = parser.add_argument
    add("flow", nargs="?", type=Path, help="a labelled flow file; without it, the shapes alone")
    add("--scale", default="quick", help=f"{', '.join(SCALES)}, or a file like theirs (quick)")
    add("--output", type=Path, default=Path("results/paper"), help="a folder (results/paper)")
    add("--replicate", type=int, help="run only this replicate's fits, and write no tables")
    add("--truth", default="truth", help="the flow file's labels, as in input.truth (truth)")
    add("--columns", type=lambda text: text.split(","), help="those to fit, with commas between")
    transform = parser.add_mutually_exclusive_group().add_argument
    transform("--log", action="store_true", help="take logarithms, as the paper does")
    transform("--asinh", type=float, metavar="COFACTOR", help="take asinh(value / COFACTOR)")
    arguments = parser.parse_args(words)
    arguments.scale = SCALES.get(arguments.scale, Path(arguments.scale))
    if not arguments.scale.is_file():
        parser.error(f"--scale must be {', '.join(SCALES)}, or a file")
    return arguments


def load_flow(arguments: argparse.Namespace) -> Sample:
    sample = read_flow(arguments.flow, arguments.truth, arguments.columns)
    sample = transformed(sample, arguments.log, arguments.asinh)
    if (sample.class_sizes > 0).sum() < 2:
        raise InputError(
            f"The usable rows of {arguments.flow} have fewer than two classes. Check --truth, "
            "and with --log that the values are above 0."
        )
    return sample


def saved(path: Path, title: str, compute: Callable[[], Any]) -> Any:
    if not path.exists():
        print(title, flush=True)
        draft = path.with_suffix(f".{os.getpid()}")  # a killed job leaves no half-written result
        draft.write_text(json.dumps(compute()))
        draft.replace(path)
    return json.loads(path.read_text())


def reproduce(arguments: argparse.Namespace) -> None:
    flow = load_flow(arguments) if arguments.flow else None
    store = arguments.output / "fits"
    store.mkdir(parents=True, exist_ok=True)
    records, peers = {}, {}
    for fit in fits(arguments.scale, flow, arguments.replicate):
        title = f"{fit.data}, {len(fit.split.train):,} rows{fit.variant and ', '}{fit.variant}"
        name = fit.name(fit.subsets, fit.replicate, fit.settings)
        progress = f"{title}: replicate {fit.replicate}, {fit.subsets} subset(s)"
        record = saved(store / name, progress, partial(measure, fit))
        if "predictive" in record:
            record["predictive"]["observed"] = fit.split.train
        # A small flow file gives several of the sizes the same rows; they count once.
        place = {"subsets": fit.subsets, "replicate": fit.replicate}
        records[name, fit.variant] = fit.heading | place | record
        if fit.data == "flow" and fit.replicate == 1:
            name = fit.name("peers")
            methods = saved(store / name, f"{title}: peers", partial(compare, fit.split))
            peers.setdefault(name, [fit.heading | method for method in methods])
    if not records:
        raise InputError("The scale has no such fits. Check --replicate, or give a flow file.")
    if arguments.replicate is None:
        folder = arguments.output / arguments.scale.stem
        folder.mkdir(exist_ok=True)
        results = pd.DataFrame(records.values())
        write_tables(results, pd.DataFrame(row for rows in peers.values() for row in rows), folder)
        draw_pictures(results[results.variant == ""], folder)
        print(f"The tables and pictures are in {folder}")


def main(words: list[str]) -> None:
    try:
        with threadpool_limits(1):
            reproduce(parse_arguments(words))
    except (InputError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    main(sys.argv[1:])

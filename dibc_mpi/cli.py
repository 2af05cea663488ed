"""The `dibc` command line. It imports nothing heavy until it knows the command."""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dibc_mpi.errors import BAD_INPUT, InputError
from dibc_mpi.parallel.launcher import launched_as
from dibc_mpi.progress import printable
from dibc_mpi.version import __version__

_EXAMPLES = """\
examples:
  dibc example demo && dibc run demo/config.yaml       a first run; see demo/results/report.html
  dibc run tubes/*.fcs -o results                      from data files, with no configuration
  mpirun -n 121 python -m dibc_mpi run config.yaml     one master and 120 workers
  dibc recut demo/results -o fine --resolution 2       finer clusters, with no new fit
  dibc predict demo/results demo/test.h5 -o new.h5     label new rows

exit status: 0 done; 2 bad input or configuration; 75 stopped with a checkpoint; other, a failure"""
_UNDER_MPI = ("run", "predict")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _at_least(least: int) -> Any:
    def parse(text: str) -> int:
        try:
            number = int(text) if text.isdigit() else float(text)
            if number >= least and number == int(number):
                return int(number)
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")

    return parse


def build_parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="dibc", description="Bayesian clustering of large tables.", epilog=_EXAMPLES, **layout
    )
    parser.add_argument("--version", action="version", version=f"dibc-mpi {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, example: str, *shared: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"example:\n  {example}", **layout
        )
        for each in shared:
            flags, options = _SHARED[each]
            sub.add_argument(*flags, **options)
        return sub

    sub = command(
        "run", "cluster a table, or resume a stopped run",
        "dibc run tubes/*.fcs -o results\n"
        "  mpiexec -n 4 dibc run config.yaml --set seed=2 --overwrite", "set",
    )  # fmt: skip
    sub.add_argument("inputs", nargs="+", metavar="FILE", help="a YAML file, or data files with -o")
    sub.add_argument("-o", "--output", type=Path, metavar="DIR", help="the output folder")
    sub.add_argument("--overwrite", action="store_true", help="replace a finished result")

    sub = command(
        "init", "look at data files, and write a commented configuration for them",
        "dibc init tubes/*.fcs -o config.yaml", "inputs", "output", "set",
    )  # fmt: skip
    sub.add_argument("--overwrite", action="store_true", help="replace an existing file")

    sub = command(
        "example", "write generated data to try the program on",
        "dibc example study --kind cytometry", "folder", "seed",
    )  # fmt: skip
    sub.add_argument(
        "--kind", choices=("shapes", "cytometry", "batches", "sky"), default="shapes",
        help="the paper's four shapes (the default), a study's FCS files, that study in three "
        "batches, or a star catalogue",
    )  # fmt: skip
    sub.add_argument(
        "--rows",
        type=_at_least(10),
        help="rows to fit (shapes 12000, cytometry 18000, batches 9000, sky 4000)",
    )

    sub = command(
        "check", "validate a configuration and its data, and print the plan",
        "dibc check config.yaml --ranks 121", "config", "set",
    )  # fmt: skip
    sub.add_argument("--ranks", type=_at_least(1), default=1, help="ranks to plan for (1)")

    sub = command(
        "convert", "write any supported input as one HDF5 matrix",
        "dibc convert tube*.fcs -o events.h5 --set input.compensate=true",
        "inputs", "output", "dataset", "columns", "set",
    )  # fmt: skip
    command(
        "predict", "label new rows and give their density; also under mpirun",
        "dibc predict results new.csv -o new.h5 --set input.missing=skip",
        "result", "inputs", "output", "dataset", "columns", "set",
    )  # fmt: skip
    sub = command(
        "simulate", "draw rows from the posterior predictive",
        "dibc simulate results -n 10000 -o simulated.h5", "result", "output", "seed",
    )  # fmt: skip
    sub.add_argument("-n", "--rows", type=_at_least(1), required=True, help="how many")

    sub = command(
        "evaluate", "score a result or a prediction against known classes",
        "dibc evaluate results --truth gates.csv:population", "result",
    )  # fmt: skip
    sub.add_argument("--truth", required=True, metavar="FILE[:NAME]", help="each row's class")
    sub.add_argument(
        "--train-truth", metavar="FILE[:NAME]",
        help="for a prediction: the training rows' classes, if the run had no input.truth",
    )  # fmt: skip
    sub.add_argument("--json", action="store_true", help="print the scores as JSON")

    sub = command(
        "export", "write a result's or a prediction's labels as CSV, Parquet, FITS, .h5ad or FCS",
        "dibc export results -o labels.csv --fcs labelled", "result",
    )  # fmt: skip
    sub.add_argument("-o", "--output", type=Path, metavar="FILE", help="the file to write")
    sub.add_argument(
        "--fcs", type=Path, metavar="DIR", help="write each input file again, with label channels"
    )
    sub.add_argument(
        "--measurements",
        action="store_true",
        help="CSV, Parquet, FITS: add the columns and markers",
    )

    sub = command(
        "recut", "write a whole new result at another level of the tree, with no sampling",
        "dibc recut results -o fine --clusters 24", "result",
    )  # fmt: skip
    sub.add_argument("-o", "--output", type=Path, required=True, help="the new output folder")
    level = sub.add_mutually_exclusive_group(required=True)
    level.add_argument("--clusters", type=_at_least(1), help="exactly so many")
    level.add_argument("--resolution", type=float, help="above 1 for finer, below 1 for coarser")
    sub.add_argument("--overwrite", action="store_true", help="replace a finished result")

    sub = command(
        "name", "write a whole new result with names for the clusters; equal names merge",
        "dibc name results -o named --table markers.csv", "result",
    )  # fmt: skip
    sub.add_argument("-o", "--output", type=Path, required=True, help="the new output folder")
    source = sub.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--names", type=Path, metavar="FILE", help="columns cluster and name, as the report saves"
    )
    source.add_argument(
        "--table", type=Path, metavar="FILE",
        help="a line a population, and a column a marker: +, -, mid, a level from -1 to 1, or NA",
    )  # fmt: skip
    sub.add_argument("--overwrite", action="store_true", help="replace a finished result")

    sub = command(
        "compare", "test which clusters differ between groups, in a result or a prediction",
        "dibc compare results --by condition --reference Ref --paired patient", "result",
    )  # fmt: skip
    sub.add_argument("--by", required=True, metavar="COVARIATE", help="the one with the groups")
    sub.add_argument("--reference", metavar="GROUP", help="the one to compare the others with")
    sub.add_argument("--paired", metavar="COVARIATE", help="what partners share, such as a donor")
    sub.add_argument(
        "--unit", metavar="COVARIATE",
        help="the replicate, where it has several samples; `sample` if each is one",
    )  # fmt: skip
    for flag, purpose in (
        ("--adjust", "others to allow for, or `none`; by default the batch"),
        ("--numeric", "those that are quantities; with --by, the effect is a slope"),
        ("--categorical", "those whose values name groups"),
    ):
        sub.add_argument(
            flag, nargs="+", action="extend", default=[], metavar="COVARIATE", help=purpose
        )
    sub.add_argument(
        "--within", nargs="+", action="extend", default=[], metavar="CLUSTER",
        help="test only these, by name or number, with shares of them together",
    )  # fmt: skip
    sub.add_argument("--sheet", type=Path, metavar="FILE", help="covariates, as for input.sheet")

    command("report", "write report.html again", "dibc report results", "result")
    command(
        "templates", "copy the sbatch templates and the paper's configurations",
        "dibc templates site", "folder",
    )  # fmt: skip
    return parser


_SHARED: dict[str, tuple[list[str], dict[str, Any]]] = {
    "config": (["config"], {"type": Path, "help": "a YAML file"}),
    "folder": (["folder"], {"type": Path, "metavar": "DIR", "help": "where to write"}),
    "result": (["result"], {"type": Path, "help": "a run's output folder or its result.h5"}),
    "inputs": (["inputs"], {"nargs": "+", "metavar": "INPUT", "help": "files or patterns"}),
    "output": (["-o", "--output"], {"type": Path, "required": True, "help": "the file to write"}),
    "dataset": (["--dataset"], {"help": "the table within a file that has several"}),
    "columns": (["--columns"], {"nargs": "+", "metavar": "NAME", "help": "the columns to read"}),
    "seed": (["--seed"], {"type": _at_least(0), "help": "for repeatable rows"}),
    "set": (
        ["--set"],
        {"action": "append", "default": [], "dest": "overrides", "metavar": "KEY=VALUE",
         "help": "change one setting; may be repeated"},
    ),
}  # fmt: skip


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Ranks are the parallelism. This must precede the import of NumPy.
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Imports make some 10⁶ lasting objects. Searching them for garbage, as they come and again at
    # exit, would cost every rank half a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    first = launched_as()[0] == 0
    try:
        options = vars(build_parser().parse_args(arguments))
        name = options.pop("command")
        if not first and name not in _UNDER_MPI:
            return 0
        return importlib.import_module(f"dibc_mpi.commands.{name}").main(**options) or 0
    except InputError as error:
        if not first:
            return 0  # a failing rank could get the first one killed before it has spoken
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(f"Failed: {printable(str(error))}", file=sys.stderr)
        return 1

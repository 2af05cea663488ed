"""Tables for the terminal."""

import sys
from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dibc_mpi.progress import printable
from dibc_mpi.results.output import CLUSTERS, REPORT, SAMPLES, OutputFolder
from dibc_mpi.results.result import Result

_MOST_COLUMNS, _MOST_CLUSTERS = 6, 100


def print_table(header: list[str], rows: Iterable[list[Any]]) -> None:
    """Cells are Text, so that rich reads no markup in users' names."""
    table = Table(box=box.SIMPLE_HEAD)
    for name in header:
        table.add_column(Text(printable(name)), justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def _headline(scores: dict[str, Any]) -> str:
    return (
        f"ARI {scores['ari']:.4f}, accuracy {scores['accuracy']:.4f}, "
        f"F-measure {scores['f_measure']:.4f}, macro F1 {scores['macro_f1']:.4f} "
        f"over {scores['n_scored']:,} rows"
    )


def print_scores(scores: dict[str, Any]) -> None:
    print(_headline(scores))
    clusters = [f"{k}\n{name}" for k, name in enumerate(scores["cluster_matches"])]
    by_class = zip(scores["classes"], scores["confusion"], scores["class_f1"], strict=True)
    print_table(
        ["cluster\nclass", *clusters, "F1"],
        ([name, *counts, f"{f1:.3f}"] for name, counts, f1 in by_class),
    )


def print_run(result: Result, output: OutputFolder) -> None:
    summary, titles = result.summary, result.model.columns.only_fitted().titles
    shown = titles if len(titles) <= _MOST_COLUMNS else ()
    strength = {
        each["cluster"]: f"{each['significance']:.1f}" for each in summary.get("groups", ())
    }
    print_table(
        [
            "cluster",
            "rows",
            "share",
            "support",
            "uncertainty",
            *["significance"] * bool(strength),
            *shown,
        ],
        (
            [
                f"{cluster['name'] or ''} {k}",
                f"{cluster['size']:,}",
                f"{cluster['size'] / sum(summary['cluster_sizes']):.1%}",
                f"{cluster['support']:.2f}",
                f"{cluster['mean_uncertainty']:.3f}",
                *[strength.get(k, "")] * bool(strength),
                *(f"{centre:.4g}" for centre in cluster["centre"]["mean"][: len(shown)]),
            ]
            for k, cluster in enumerate(summary["clusters"][:_MOST_CLUSTERS])
        ),
    )
    if (more := summary["n_clusters"] - _MOST_CLUSTERS) > 0:
        print(f"The summary and the report have {more:,} more.")
    print_table(
        ["stage", "seconds", "bytes sent"],
        (
            [name, f"{t:.2f}", f"{summary['bytes_sent'][name]:,}"]
            for name, t in summary["seconds"].items()
        ),
    )
    print(
        f"{summary['n_clusters']} cluster(s). Expected loss {summary['expected_loss']:.4f}; "
        f"the best candidate's was {summary['best_candidate_loss']:.4f}."
    )
    for key, title in ("metrics", "Scores"), ("metrics_held_out", "Without the known rows"):
        if key in summary:
            print(f"{title}: {_headline(summary[key])}.")
    if summary["warnings"]:
        print(f"{len(summary['warnings'])} warning(s): see above, or the report.")
    written = filter(None, [output.result, *map(output.ours, (SAMPLES, CLUSTERS, REPORT))])
    print(printable("\n".join([*output.renamed(), *(f"Wrote {path}" for path in written)])))

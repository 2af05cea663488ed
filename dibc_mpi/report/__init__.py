"""report.html: one self-contained page, drawn from the bounded sample in a result."""

import json
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from dibc_mpi.io.atomic import write_text
from dibc_mpi.io.result import Result
from dibc_mpi.report.figures import draw_figures, heat_colours
from dibc_mpi.report.scene import cluster_colours
from dibc_mpi.version import __version__


def write_report(result: Result, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dibc_mpi.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["interval"] = _interval
    summary, scaling = result.summary, result.model.posterior.scaling
    centres = np.array([cluster["centre"]["mean"] for cluster in summary["clusters"]])
    page = environment.get_template("page.html").render(
        summary=summary,
        colours=cluster_colours(summary["n_clusters"]),
        heat=heat_colours(scaling.standardize(centres, np.inf)),
        figures=draw_figures(result),
        has_sample="sample/data" in result.arrays,
        transforms=sorted(set(result.model.columns.transform.names) - {"none"}),
        config=json.dumps(result.config, indent=1, ensure_ascii=False),
        version=__version__,
    )
    write_text(path, page)


def _interval(
    estimate: dict[str, Any], column: int | None = None, factor: float = 1.0
) -> list[str]:
    """The mean, low and high, with just enough decimals to show the interval's width."""
    mean, low, high = (
        factor * (estimate[key] if column is None else estimate[key][column])
        for key in ("mean", "low", "high")
    )
    width = high - low if high - low > 1e-9 * abs(mean) or abs(mean) > 1e3 else abs(mean) / 10
    decimals = int(1 - np.floor(np.log10(width))) if width > 0 else 0
    style = f".{max(decimals, 0)}f" if -9 < decimals < 12 else ".5g"
    return [format(value, style) for value in (mean, low, high)]

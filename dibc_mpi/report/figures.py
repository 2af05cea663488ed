"""The report's pictures, each a PNG in a data URL."""

import base64
import io
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context, rcParamsDefault
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from dibc_mpi.arrays import Floats
from dibc_mpi.io.progress import printable
from dibc_mpi.io.result import Result
from dibc_mpi.report.scene import (
    Points,
    View,
    cluster_colours,
    column_view,
    main_view,
    telling_columns,
)

_STYLE: dict[Any, Any] = {
    **{key: value for key, value in dict.items(rcParamsDefault) if key != "backend"},
    "text.parse_math": False,  # a column named $x^$ is text
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "axes.titlesize": 10,
}
_DPI = 110
_MOST_TRACES = 48
_LONGEST_NAME = 32


def heat_colours(standardized: Floats) -> list[list[str]]:
    """Light enough for black text: blue below a column's mean, red above."""
    shade = 0.5 + 0.25 * np.clip(standardized / 2.5, -1, 1)
    return [[to_hex(colormaps["RdBu_r"](value)) for value in row] for row in shade]


def draw_figures(result: Result) -> dict[str, str]:
    summary, posterior, arrays = result.summary, result.model.posterior, result.arrays
    names = [_shorten(name) for name in summary["columns"]]
    n = len(arrays.get("sample/labels", ())) or 5000
    rows, labels = posterior.simulate(np.random.default_rng(0), n)
    simulated = points = Points.of(rows, labels, np.zeros(n), np.ones(n))
    if sampled := len(arrays.get("sample/labels", ())):
        points = Points.of(
            *(arrays[f"sample/{a}"] for a in ("data", "labels", "uncertainty", "weight"))
        )
    view = main_view(points, names, posterior.scaling.centre, posterior.scaling.scale)
    painter = _Painter(points, cluster_colours(summary["n_clusters"]))

    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show such names in full
        figures = {"clusters": painter.clusters(view), "chains": _chains(result, painter.colours)}
        if len(names) > 2:
            centres, spreads = (
                np.array([cluster[key]["mean"] for cluster in summary["clusters"]])
                for key in ("centre", "spread")
            )
            figures["pairs"] = painter.pairs(names, telling_columns(centres, spreads))
        histogram = arrays["diagnostics/uncertainty_histogram"]
        figures["uncertainty"] = painter.uncertainty(view, histogram)
        if sampled:
            figures["predictive"] = painter.predictive(view, simulated)
        return {name: _data_url(figure) for name, figure in figures.items()}


def _shorten(name: str) -> str:
    name = printable(name).replace("\n", " ")
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _data_url(figure: Figure) -> str:
    png = io.BytesIO()
    FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 3})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def _panels(count: int, height: float = 3.8) -> tuple[Figure, Any]:
    """Margins are fixed, since automatic layout draws everything twice."""
    figure = Figure(figsize=(9.6, height), dpi=_DPI)
    margins = {"left": 0.08, "right": 0.97, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
    return figure, figure.subplots(1, count, gridspec_kw={**margins, "wspace": 0.25})


class _Painter:
    def __init__(self, points: Points, colours: list[str]) -> None:
        self.points, self.colours = points, colours

    def _frame(self, axes: Any, view: View) -> None:
        coordinates = view.project(self.points.values)
        axes.set(xlim=self.points.limits(coordinates[:, 0]), xlabel=view.names[0])
        if len(view.names) == 2:
            axes.set(ylim=self.points.limits(coordinates[:, 1]), ylabel=view.names[1])

    def _by_cluster(self, axes: Any, view: View, points: Points, size: float = 2.0) -> None:
        coordinates = view.project(points.values)
        self._frame(axes, view)
        for k, member in points.members():
            if len(view.names) == 1:
                edges = np.histogram_bin_edges([], 100, axes.get_xlim())
                weight = points.weight[member] / points.weight.sum() / (edges[1] - edges[0])
                density = np.histogram(coordinates[member, 0], edges, weights=weight)[0]
                axes.stairs(density, edges, fill=True, alpha=0.7, color=self.colours[k])
                axes.set_ylabel("density")
            else:
                larger = 1.5 if member.mean() < 0.02 else 1.0
                style = {"ms": size * larger, "mew": 0, "alpha": 0.75, "color": self.colours[k]}
                axes.plot(*coordinates[member].T, "o", **style)

    def clusters(self, view: View) -> Figure:
        figure, axes = _panels(1, 6.0 if len(view.names) == 2 else 3.4)
        self._by_cluster(axes, view, self.points, size=3.0)
        coordinates = view.project(self.points.values)
        tag = {"boxstyle": "round,pad=0.2", "fc": "white", "alpha": 0.95}
        for k, member in self.points.members():
            x, y = [*np.median(coordinates[member], axis=0), axes.get_ylim()[1] / 15][:2]
            box = {**tag, "ec": self.colours[k]}
            axes.text(x, y, str(k), size=11, weight="bold", ha="center", va="center", bbox=box)
        return figure

    def pairs(self, names: list[str], chosen: list[int]) -> Figure:
        side = len(chosen) - 1
        figure = Figure(figsize=(9.6, 8.6), dpi=_DPI)
        grid = figure.add_gridspec(
            side, side, left=0.08, bottom=0.07, right=0.98, top=0.98, wspace=0.07, hspace=0.07
        )
        for row in range(side):
            for column in range(row + 1):
                axes = figure.add_subplot(grid[row, column])
                self._by_cluster(
                    axes, column_view(names, [chosen[column], chosen[row + 1]]), self.points
                )
                axes.locator_params(nbins=4)
                axes.label_outer()
        return figure

    def uncertainty(self, view: View, histogram: Floats) -> Figure:
        figure, (where, how_many) = _panels(2)
        order = np.argsort(self.points.uncertainty, kind="stable")
        doubt, coordinates = self.points.uncertainty[order], view.project(self.points.values[order])
        self._frame(where, view)
        y = coordinates[:, 1] if len(view.names) == 2 else doubt
        marks = where.scatter(
            coordinates[:, 0], y, 5, doubt, cmap="magma_r", vmin=-0.06, vmax=0.6, lw=0
        )
        figure.colorbar(marks, ax=where).ax.set_ylim(0, 0.6)
        where.set_title("Where labels are uncertain")
        edges = np.linspace(0, 1, len(histogram) + 1)
        how_many.stairs(
            np.log10(np.maximum(histogram, 0.5)), edges, baseline=-0.3, fill=True, color="#667"
        )
        powers = range(len(str(int(histogram.max()))))
        how_many.set_yticks(powers, [f"{10**power:,}" for power in powers])
        how_many.set(xlabel="uncertainty", title="Number of rows, of all")
        return figure

    def predictive(self, view: View, simulated: Points) -> Figure:
        figure, (observed, predicted) = _panels(2)
        points = self.points
        # Thinned back to the clusters' true shares, for a fair comparison.
        even = (
            np.random.default_rng(0).random(len(points.weight)) * points.weight.max()
            < points.weight
        )
        data = Points(
            points.values[even], points.labels[even], points.uncertainty[even], np.ones(even.sum())
        )
        some = np.linspace(0, len(simulated.labels) - 1, even.sum()).astype(int)
        draws = Points(
            simulated.values[some], simulated.labels[some], data.uncertainty, data.weight
        )
        for axes, shown, title in (
            (observed, data, "Data"),
            (predicted, draws, "Drawn from the fit"),
        ):
            self._by_cluster(axes, view, shown)
            axes.set_title(title)
        return figure


def _chains(result: Result, colours: list[str]) -> Figure:
    figure, (traces, shares) = _panels(2, 3.4)
    sweep, burn_in = result.arrays["diagnostics/sweep"], result.config["sampler"]["burn_in"]
    shown = result.arrays["diagnostics/log_likelihood"][:_MOST_TRACES]
    lines = [np.column_stack([sweep, trace]) for trace in shown]
    traces.add_collection(LineCollection(lines, colors="#335577", linewidths=0.7, alpha=0.6))
    traces.autoscale()
    traces.axvspan(0, burn_in, color="#eeeeee", zorder=0)
    traces.set(xlabel="sweep (burn-in shaded)", title="Log likelihood per row, by subset")

    sizes = result.arrays["diagnostics/subset_sizes"]
    tops = np.cumsum(sizes, axis=1) / sizes.sum(axis=1, keepdims=True)
    for k in reversed(range(sizes.shape[1])):
        shares.stairs(tops[:, k], np.arange(len(sizes) + 1) - 0.5, fill=True, color=colours[k])
    shares.locator_params(axis="x", integer=True, min_n_ticks=1)
    shares.set(xlabel="subset", ylim=(0, 1), xmargin=0, title="Each cluster's share, by subset")
    return figure

"""The paper's figures, from the fits that keep its settings."""

from pathlib import Path

import numpy as np
import pandas as pd
from internals import SCORES, Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tables import STAGE_COLUMNS, by_subset

PREDICTIVE_SUBSETS = 40  # the paper's
SCORE_TITLES = dict(zip(SCORES, ("accuracy", "ARI", "F-measure"), strict=True))


def panels(rows: int, columns: int, **shared: str) -> tuple[Figure, Array]:
    figure = Figure(figsize=(3.1 * columns, 2.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def subsets_axis(axes: Axes, subsets: pd.Series) -> None:
    ticks = [n for n in (1, 2, 5, 10, 20, 40, 120) if n <= subsets.max()]
    axes.set(xscale="log", xlabel="subsets")
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()


def scores_picture(results: pd.DataFrame) -> Figure:
    figure, grid = panels(results.data.nunique(), len(SCORES), sharey="row")
    for row, (data, fits) in zip(grid, results.groupby("data", sort=False), strict=True):
        for axes, name in zip(row, SCORES, strict=True):
            for colour, (rows, sized) in enumerate(fits.groupby("rows")):
                for part, style in (("train", "o-"), ("test", ".--")):
                    mean = sized.groupby("subsets")[f"{part}_{name}"].mean()
                    axes.plot(mean, style, color=f"C{colour}", label=f"{rows:,} rows, {part}")
            axes.set_title(f"{data}: {SCORE_TITLES[name]}")
            subsets_axis(axes, fits.subsets)
        row[0].legend(fontsize="x-small")
    return figure


def times_picture(results: pd.DataFrame) -> Figure:
    results = results.assign(total=results[STAGE_COLUMNS].sum(axis=1))
    stages = [*STAGE_COLUMNS, "total"]
    figure, grid = panels(results.data.nunique(), len(stages), sharey="row")
    for row, (data, fits) in zip(grid, results.groupby("data", sort=False), strict=True):
        for axes, stage in zip(row, stages, strict=True):
            for rows, sized in fits.groupby("rows"):
                seconds = sized.groupby("subsets")[stage].mean()
                axes.plot(seconds / seconds.index, "o-", label=f"{rows:,} rows")
            axes.set(title=f"{data}: {stage}", yscale="log")
            subsets_axis(axes, fits.subsets)
        row[0].set_ylabel("CPU seconds / subsets")
        row[0].legend(fontsize="x-small")
    return figure


def refinement_picture(results: pd.DataFrame) -> Figure:
    """One replicate, as in the paper."""
    subsets = by_subset(results.query("replicate == 1 and subsets > 1")).dropna(subset="gain")
    sizes = results.groupby("data").rows.nunique().max()
    figure, grid = panels(results.data.nunique(), sizes, sharey="row")
    for row, (data, fits) in zip(grid, subsets.groupby("data", sort=False), strict=False):
        for axes, (rows, sized) in zip(row, fits.groupby("rows"), strict=False):
            gains = sized.groupby("subsets").gain.agg(list)
            axes.violinplot(gains.tolist(), showmedians=True)
            axes.axhline(0, color="grey", linewidth=0.5)
            axes.set_xticks(range(1, len(gains) + 1), gains.index, fontsize="small")
            axes.set(title=f"{data}: {rows:,} rows", xlabel="subsets")
        row[0].set_ylabel("gain in accuracy")
    for axes in grid.flat:
        axes.set_visible(axes.has_data())
    return figure


def scatter(axes: Axes, values: Array, labels: Array, names: list[str], order: list[str]) -> None:
    """A class has the same colour in every panel, by its place in `order`."""
    for label, name in sorted(enumerate(names), key=lambda each: -np.sum(labels == each[0])):
        colour = "silver" if name == "unlabelled" else f"C{order.index(name)}"
        axes.plot(*values[labels == label].T, ".", markersize=1, color=colour, label=name)


def predictive_picture(results: pd.DataFrame) -> Figure:
    """From the largest size. Wider data is shown by its first column against the next two."""
    first = results[results.replicate == 1]
    first = first.assign(distance=(first.subsets - PREDICTIVE_SUBSETS).abs())
    chosen = (
        first.sort_values(["rows", "distance"], ascending=[False, True]).groupby("data").head(1)
    )
    views = [
        (fit, [0, j])
        for fit in chosen.sort_index().itertuples()
        for j in range(1, min(3, len(fit.predictive["observed"].columns)))
    ]
    figure, grid = panels(2, max(1, len(views)), sharex="col", sharey="col")
    for (above, below), (fit, pair) in zip(grid.T, views, strict=False):
        values, labels = (np.array(fit.predictive[key]) for key in ("values", "labels"))
        observed, names = fit.predictive["observed"][: len(labels)], fit.predictive["names"]
        order = list(dict.fromkeys([*observed.classes, *names]))
        classes = ["unlabelled", *observed.classes]
        scatter(above, observed.values[:, pair], observed.truth + 1, classes, order)
        scatter(below, values[:, pair], labels, names, order)
        x, y = (observed.columns[j] for j in pair)
        above.set(title=f"{fit.data}: observed", ylabel=y)
        below.set(title=f"simulated; {fit.subsets} subsets", xlabel=x, ylabel=y)
        below.legend(
            fontsize="x-small",
            markerscale=5,
            ncols=3,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.25),
        )
    return figure


def draw_pictures(results: pd.DataFrame, folder: Path) -> None:
    pictures = {
        "scores": scores_picture,
        "times": times_picture,
        "refinement": refinement_picture,
        "predictive": predictive_picture,
    }
    for name, draw in pictures.items() if len(results) else ():
        draw(results).savefig(folder / f"{name}.png", dpi=80)

"""A field of stars in the three views by which a cluster is judged."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dibc_mpi import load

_VIEWS = (  # the title, and each axis's column and label
    ("Sky", ("ra", "RA (°)"), ("dec", "Dec (°)")),
    ("Proper motion", ("pmra", "RA (mas a year)"), ("pmdec", "Dec (mas a year)")),
    ("Photometry, which was not fitted", ("bp_rp", "BP − RP"), ("phot_g_mean_mag", "G")),
)
_FIELD, _CLUSTERS = "#b9c0c9", ("#d95f02", "#1f5fb0", "#1b9e77", "#7b3fa0")


def plot_field(catalogue: Path, result: Path) -> bytes:
    """A PNG. The largest cluster is taken for the field."""
    stars, fit = np.genfromtxt(catalogue, delimiter=",", names=True), load(result)
    labels, support = fit.labels_, [each["support"] for each in fit.summary_["clusters"]]
    figure = Figure(figsize=(14, 4.2), dpi=100, layout="constrained")
    sky, motion, photometry = panels = figure.subplots(1, 3)
    for axes, (title, (x, x_label), (y, y_label)) in zip(panels, _VIEWS, strict=True):
        for k in range(labels.max() + 1):
            own, colour = stars[labels == k], _CLUSTERS[(k - 1) % len(_CLUSTERS)] if k else _FIELD
            name = f"{f'Cluster {k}' if k else 'Field'}: {len(own):,} stars"
            name += f",\nsupport {support[k]:.2f}" if k else ""
            axes.scatter(own[x], own[y], s=7 if k else 2, c=colour, linewidths=0, label=name)
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
    bulk = [np.quantile(stars[name], [0.04, 0.96]) for name in ("pmra", "pmdec")]
    motion.set(xlim=bulk[0], ylim=bulk[1])
    sky.set_aspect("equal")
    sky.locator_params(nbins=4)
    sky.invert_xaxis()
    photometry.invert_yaxis()
    figure.legend(*sky.get_legend_handles_labels(), loc="outside right center", markerscale=3)
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()

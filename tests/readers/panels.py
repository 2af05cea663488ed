"""Generated cytometry: events of two kinds of cell, and FCS files of them."""

import numpy as np
from readers.forms import fcs_bytes

DETECTORS = ["FITC-A", "PE-A", "APC-A"]
MARKERS = ["CD3", "CD4", "CD8"]
SPILLOVER = np.array([[1, 0.3, 0.02], [0.1, 1, 0.2], [0, 0.15, 1]])
NOISE = 200


def stained(n=1000, seed=0):
    """The fluorescence of CD3+ CD4+ and of CD8+ cells, and each event's kind."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(0, 2, n)
    bright = np.array([[1, 1, 0], [0, 0, 1]])[kind] * rng.lognormal(9, 0.4, (n, 3))
    return bright + rng.normal(0, NOISE, (n, 3)), kind


def ion_counts(n, width, seed=0):
    """Mostly dim, with a bright tenth."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.where(rng.random((n, width)) < 0.1, 300, 1))
    return np.maximum(counts - rng.random((n, width)), 0)


def spillover_keyword(detectors=DETECTORS, matrix=SPILLOVER):
    return {"$SPILLOVER": ",".join(map(str, [len(detectors), *detectors, *matrix.ravel()]))}


def write_fcs(path, events, detectors=DETECTORS, markers=MARKERS, keywords=None):
    labels = {f"$P{at}S": marker for at, marker in enumerate(markers, 1) if marker}
    content = fcs_bytes(np.asarray(events, "<f8"), detectors, keywords=labels | (keywords or {}))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def write_csv(path, values, names):
    np.savetxt(path, values, "%.17g", ",", header=",".join(names), comments="")
    return path

"""A flow cytometry study of blood from six patients, before and after a treatment.

The treatment acts on NK cells alone: there are more of them, and they have more Ki-67.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.examples.formats import FCS_RANGE, csv_bytes, fcs_bytes

PATIENTS, CONDITIONS = 6, ("before", "after")
RESPONDING, EXPANSION, KI67_RISE = "NK cells", 2.5, 4.0

PANEL = (  # detector, marker, class
    ("BV421-A", "CD56", "type"),
    ("BV510-A", "Live Dead", "viability"),
    ("BV605-A", "CD4", "type"),
    ("BV711-A", "HLA-DR", "type"),
    ("FITC-A", "CD3", "type"),
    ("PE-A", "Ki-67", "state"),
    ("PE-Cy7-A", "CD19", "type"),
    ("APC-A", "CD8", "type"),
    ("APC-Cy7-A", "CD14", "type"),
)
DETECTORS, MARKERS, _ = zip(*PANEL, strict=True)


class Population(NamedTuple):
    share: float
    forward: float  # the median scatter
    side: float
    brightness: dict[str, float]  # the median of each marker that it has


POPULATIONS = {
    "CD4 T cells": Population(0.39, 80_000, 25_000, {"CD3": 12_000, "CD4": 9_000}),
    "CD8 T cells": Population(0.23, 80_000, 27_000, {"CD3": 10_000, "CD8": 20_000}),
    "Monocytes": Population(0.20, 115_000, 70_000, {"CD14": 15_000, "HLA-DR": 9_000, "CD4": 700}),
    "B cells": Population(0.12, 76_000, 23_000, {"CD19": 7_000, "HLA-DR": 14_000}),
    "NK cells": Population(0.06, 85_000, 32_000, {"CD56": 6_000}),
}
MARKER_TABLE = """\
population,CD3,CD4,CD8,CD19,CD56,CD14,HLA-DR
CD4 T cells,1,1,-1,-1,NA,-1,NA
CD8 T cells,1,-1,1,-1,NA,-1,NA
B cells,-1,NA,NA,1,NA,-1,1
NK cells,-1,NA,NA,-1,1,-1,NA
Monocytes,-1,NA,NA,-1,NA,1,1
"""

_FAULTS = {"debris": 0.10, "doublet": 0.04, "dead": 0.06}  # their shares of the events
_AUTOFLUORESCENCE, _RESTING_KI67, _DEAD_STAIN, _NOISE = 50.0, 400.0, 20_000.0, 70.0
_HEIGHT = 0.85  # of a single cell's pulse, over its area
_SECONDS = 60
_BATCH_GAIN = 3.0
# A dye spills into the next detector, and a little into the one before.
_SPILLOVER = np.eye(len(PANEL)) + 0.12 * np.eye(len(PANEL), k=1) + 0.02 * np.eye(len(PANEL), k=-1)


def study_files(rng: np.random.Generator, rows: int, batches: int = 1) -> dict[str, bytes]:
    """Each file's content by its name. The FCS files have `rows` events in all."""
    files, sheet, truth = {}, [], {}
    header = ["file", "condition", "patient"] + ["batch"] * (batches > 1)
    sizes = iter(map(len, np.array_split(np.arange(rows), PATIENTS * len(CONDITIONS))))
    for number in range(PATIENTS):
        patient, batch = f"p{number + 1}", number * batches // PATIENTS
        # Each dye is dim in one batch, as usual in the next, and bright in the third.
        gains = _BATCH_GAIN ** ((np.arange(len(PANEL)) + batch) % 3 - 1.0) if batches > 1 else 1.0
        usual = np.array([each.share for each in POPULATIONS.values()])
        own = usual * rng.lognormal(0, 0.25, len(usual))
        for condition in CONDITIONS:
            name = f"{patient}_{condition}.fcs"
            events, truth[name] = _tube(rng, next(sizes), own, condition == "after", gains)
            files[name] = _fcs(events)
            sheet.append((name, condition, patient, f"run{batch + 1}")[: len(header)])
    in_shell_order = np.concatenate([truth[name] for name in sorted(truth)])
    return files | {
        "samples.csv": csv_bytes(header, sheet),
        "panel.csv": csv_bytes(["channel", "marker", "class"], PANEL),
        "markers.csv": MARKER_TABLE.encode(),
        "truth.csv": csv_bytes(["truth"], in_shell_order[:, None]),
    }


def _tube(
    rng: np.random.Generator, n: int, shares: Floats, treated: bool, gains: Floats | float
) -> tuple[Floats, Array]:
    """The events as the instrument records them, and what each one is."""
    responds = treated & (np.array(list(POPULATIONS)) == RESPONDING)
    shares = shares * rng.lognormal(0, 0.1, len(shares)) * np.where(responds, EXPANSION, 1)
    medians = np.array([_medians(each) for each in POPULATIONS.values()])
    ki67, dye = (2 + MARKERS.index(marker) for marker in ("Ki-67", "Live Dead"))
    medians[:, 2:] *= np.where(medians[:, 2:] > _AUTOFLUORESCENCE, gains, 1.0)
    medians[:, ki67] *= rng.lognormal(0, 0.15, len(medians)) * np.where(responds, KI67_RISE, 1)

    def cells() -> tuple[Floats, Array]:
        kinds = rng.choice(len(shares), n, p=shares / shares.sum())
        spreads = [0.1, 0.2] + [0.35] * len(PANEL)
        return medians[kinds] * rng.lognormal(0, spreads, (n, len(spreads))), kinds

    (signals, kinds), (partners, _) = cells(), cells()
    fault = rng.choice([*_FAULTS, ""], n, p=[*_FAULTS.values(), 1 - sum(_FAULTS.values())])
    debris, doublet, dead = (fault == name for name in _FAULTS)
    signals[debris] *= rng.lognormal(np.log(0.15), 0.4, (debris.sum(), 1))
    signals[dead, dye] *= _DEAD_STAIN / _AUTOFLUORESCENCE
    # Two cells in a row add their areas, while the pulse is as high as the larger one's.
    height = np.where(doublet, np.maximum(signals[:, 0], partners[:, 0]), signals[:, 0])
    height *= _HEIGHT * rng.lognormal(0, 0.03, n)
    signals[doublet] += partners[doublet]
    recorded = signals[:, 2:] @ _SPILLOVER + rng.normal(0, _NOISE, (n, len(PANEL)))
    time = np.sort(rng.uniform(0, _SECONDS, n))
    events = np.column_stack([signals[:, 0], height, signals[:, 1], recorded, time])
    truth = np.where(fault == "", np.array(list(POPULATIONS))[kinds], fault)
    return np.minimum(events, FCS_RANGE - 1), truth


def _medians(population: Population) -> list[float]:
    """Of the two scatters, and then of the panel's markers."""
    brightness = {"Ki-67": _RESTING_KI67, **population.brightness}
    dyes = [brightness.get(marker, _AUTOFLUORESCENCE) for marker in MARKERS]
    return [population.forward, population.side, *dyes]


def _fcs(events: Floats) -> bytes:
    dyes = dict(zip(DETECTORS, MARKERS, strict=True))
    channels = {"FSC-A": "", "FSC-H": "", "SSC-A": "", **dyes, "Time": ""}
    matrix = ",".join([str(len(PANEL)), *DETECTORS, *(f"{x:g}" for x in _SPILLOVER.flat)])
    return fcs_bytes(events, channels, {"$CYT": "generated", "$SPILLOVER": matrix, "$TIMESTEP": 1})

"""Generated studies in batches that have unequal numbers of control and stimulated tubes."""

import numpy as np
import pandas as pd

TUBES = {"a": "cccs", "b": "ccss", "c": "csss"}  # each batch's: control or stimulated
POPULATIONS, MARKERS, COFACTOR = 6, 6, 150


def in_batches(rng, rows, activated):
    """The events, their populations, their tubes, and the sheet.

    The last population has the share `activated` of a stimulated tube, and none of a control.
    """
    patterns = rng.choice(2**MARKERS, POPULATIONS + 1, replace=False)
    medians = np.where(patterns[:, None] >> np.arange(MARKERS) & 1, 8000.0, 50.0)
    usual, events, truth, sheet = rng.dirichlet([4] * POPULATIONS), [], [], []
    for batch, tubes in TUBES.items():
        gains, recovery = 2 ** rng.uniform(-1, 1, MARKERS), rng.lognormal(0, 0.3, POPULATIONS)
        for at, condition in enumerate(tubes):
            resting = usual * recovery * rng.lognormal(0, 0.3, POPULATIONS)
            last = activated * (condition == "s")
            shares = np.append((1 - last) * resting / resting.sum(), last)
            truth.append(kind := rng.choice(POPULATIONS + 1, rows, p=shares))
            light = medians[kind] * rng.lognormal(0, 0.3, (rows, MARKERS))
            events.append(np.arcsinh(gains * rng.normal(light, 60) / COFACTOR))
            sheet.append((f"{batch}{at}", batch, condition))
    sheet = pd.DataFrame(sheet, columns=["sample", "batch", "condition"])
    return np.vstack(events), np.concatenate(truth), sheet["sample"].to_numpy().repeat(rows), sheet

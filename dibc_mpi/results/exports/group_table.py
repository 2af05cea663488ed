"""clusters.csv: one line for each group of stars."""

from typing import Any

import numpy as np

from dibc_mpi.arrays import Array


def group_columns(summary: dict[str, Any]) -> dict[str, Array]:
    groups = summary["groups"]
    columns = {
        "cluster": np.array([each["cluster"] for each in groups], int),
        "name": np.array([each["name"] or "" for each in groups], object),
        "members": np.array([each["members"] for each in groups], int),
    }
    ends = (name + end for name in summary["group_units"] for end in ("", "_low", "_high"))
    for name in "significance", *ends:
        columns[name] = np.array([each[name] for each in groups], float).round(7)
    units = "; ".join(f"{name}: {unit}" for name, unit in summary["group_units"].items() if unit)
    return columns | {"units": np.full(len(groups), units, object)}

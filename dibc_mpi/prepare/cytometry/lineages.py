"""What the columns' names tell of a cytometry panel. It affects only the wording of a report."""

import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats

_MARKER = re.compile(r"(?<![a-z])(CD\d+|HLA.?DR|[FS]SC(?![a-z]))", re.IGNORECASE)
# In the order in which they are usually written.
_LINEAGES = (
    "CD3", "CD19", "CD20", "B220", "CD14", "CD15", "CD66", "Ly.?6G", "Siglec.?F", "F4.?80",
    "Ter.?119", "CD34", "CD56", "NK1.?1", "NKp46", "TCR.?[gyγ][dδ]", "CD4", "CD8", "CD11b", "CD11c",
    "CD123",
)  # fmt: skip


def has_markers(names: Sequence[str], markers: Sequence[str]) -> bool:
    return any(markers) or any(_MARKER.search(name) for name in names)


def lineage_ranks(titles: Sequence[str]) -> Floats:
    """Each title's place among the markers that name a lineage, or infinity."""
    patterns = [re.compile(rf"(?<![a-z]){each}(?!\d)", re.IGNORECASE) for each in _LINEAGES]
    return np.array(
        [
            next((rank for rank, each in enumerate(patterns) if each.search(title)), np.inf)
            for title in titles
        ]
    )

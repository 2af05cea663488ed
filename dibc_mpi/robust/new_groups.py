"""Groups for the items that the reference of Algorithm 1 does not describe."""

import math

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.new_groups import Grouping, Misfit, found_groups
from dibc_mpi.model.groups import Start
from dibc_mpi.model.moments import dimension
from dibc_mpi.robust.gaussians import typical_variance
from dibc_mpi.robust.thresholds import FOUNDING_DISTANCE, HEAVY_ITEM, POOR_FIT, SPARE_GROUPS


def spare_groups(gaussians: int) -> int:
    return max(gaussians, SPARE_GROUPS)


def restart_misfits(start: Start, items: Floats, gaussians: int) -> None:
    """An item that its group fits poorly starts in the best one instead, or founds its own."""
    d = dimension(items)
    # The divergence of two like Gaussians that far apart, plus room for differences in shape.
    tolerance = 0.5 * FOUNDING_DISTANCE**2 + math.sqrt(d / 2) + d / 4
    typical = typical_variance(items[start.founders[start.founders >= 0]])
    subset_rows = items[:, 0].sum() * gaussians / len(items)
    found_groups(
        Grouping(items, start.item_class, start.group, start.founders),
        Misfit(typical, POOR_FIT * tolerance, tolerance, HEAVY_ITEM * subset_rows),
        gaussians + start.classes,
    )

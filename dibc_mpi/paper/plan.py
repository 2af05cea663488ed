"""How many subsets a run has, and which rows each rank reads."""

from dibc_mpi.arrays import Array
from dibc_mpi.config.settings import MAX_GAUSSIANS, PartitionSettings, Settings
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.sharing import share_out
from dibc_mpi.parallel.team import Team

# These have many divisors, so that most numbers of workers get equal shares.
_SUBSET_COUNTS = (1, 2, 4, 6, 8, 12, 24, 48, 72, 120, 240, 480, 960)
_SUBSET_ROWS = 8000  # at least, which shows a population of one row in a thousand
_SUBSET_ROWS_A_COLUMN = 800  # likewise, over d
# The work that more workers do not shorten: as much as that many values take, and that share.
_SERIAL_VALUES, _SERIAL_SHARE = 7_000_000, 0.005


def fewest_rows(d: int) -> int:
    """The least that a subset needs for a covariance matrix to mean anything."""
    return max(10, 2 * (d + 1))


def automatic_subsets(n_rows: int, d: int) -> int:
    wanted = max(1, n_rows / max(_SUBSET_ROWS, _SUBSET_ROWS_A_COLUMN * d))
    return max(count for count in _SUBSET_COUNTS if count <= wanted)


def count_subsets(settings: PartitionSettings, n_rows: int, d: int, workers: int) -> int:
    asked = settings.subsets
    if n_rows < fewest_rows(d):
        raise InputError(
            f"Too few rows: there are {n_rows} usable, and {d} column(s) need at least "
            f"{fewest_rows(d)}. Give more rows or fewer columns."
        )
    if asked == "auto":
        return automatic_subsets(n_rows, d)
    subsets = workers if asked == "per_worker" else asked
    if n_rows < subsets * fewest_rows(d):
        raise InputError(
            f"Too few rows: {n_rows} cannot fill {subsets} subsets of at least {fewest_rows(d)}. "
            f"Set partition.subsets to auto, or to {n_rows // fewest_rows(d)} or less."
        )
    return subsets


def deserved_workers(n_rows: int, d: int, subsets: int) -> int:
    """The most that share the subsets equally, and work for half of the time (Amdahl's law)."""
    values = n_rows * (d + 2)
    most = max(2, int(values / (_SERIAL_VALUES + _SERIAL_SHARE * values)))
    return max(count for count in range(1, min(most, subsets) + 1) if subsets % count == 0)


def require_room_for_classes(settings: Settings, classes: int) -> None:
    model = settings.model
    if model.max_clusters != "auto" and model.max_clusters < classes:
        raise InputError(
            f"model.max_clusters is {model.max_clusters}, but the known labels have {classes} "
            "classes. Raise it, or set it to auto."
        )
    if settings.linking.clusters and settings.linking.clusters < classes:
        raise InputError(
            f"linking.clusters is {settings.linking.clusters}, but the known labels have {classes} "
            "classes, which never join. Raise it, or leave it out."
        )
    if classes * model.subcomponents > MAX_GAUSSIANS // 2:
        raise InputError(
            f"The known labels have {classes:,} classes, and the limit is "
            f"{MAX_GAUSSIANS // 2 // model.subcomponents}. Check that they are classes, not "
            "measurements or row names."
        )


def require_a_varying_column(varies: Array) -> None:
    if not varies.any():
        raise InputError(
            "Every column is constant, so there is nothing to cluster. Check input.columns."
        )


def contiguous_edges(n_rows: int, subsets: int) -> list[int]:
    """With `shuffle: false`, subset s is rows edges[s] to edges[s + 1]."""
    return [0, *(run.stop for run in share_out(n_rows, subsets))]


def hyperslabs(team: Team, settings: PartitionSettings, n_rows: int, d: int) -> list[range]:
    """The rows that each rank reads. Unshuffled, they are the rows of its own subsets."""
    if settings.shuffle:
        return team.among_workers(n_rows)
    subsets = count_subsets(settings, n_rows, d, team.workers)
    edges = contiguous_edges(n_rows, subsets)
    return [range(edges[run.start], edges[run.stop]) for run in team.among_workers(subsets)]

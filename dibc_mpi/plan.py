"""How many subsets a run has, and which rows each rank reads."""

from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import InputError
from dibc_mpi.team import Team, share_out

# Counts with many divisors, so that most numbers of workers get equal shares. The last one bounds
# the master's work and memory whatever N is.
_SUBSET_COUNTS = (1, 2, 4, 6, 8, 12, 24, 48, 72, 120, 240, 480, 960)
FIRST_BOUND = 20  # where an automatic K starts


def fewest_rows(d: int) -> int:
    """The least that a subset needs for a covariance matrix to mean anything."""
    return max(10, 2 * (d + 1))


def ample_rows(d: int) -> int:
    """Enough to show a population of one row in a thousand, and 20 d rows for 40 Gaussians each."""
    return max(8000, 800 * d)


def largest_bound(rows: int, d: int, subcomponents: int) -> int:
    """The most that an automatic K may be. A Gaussian with under 4 d rows cannot let go of them,
    and up to 256 Gaussians a kept draw takes one byte a row."""
    return max(2, min(rows // (4 * d + 4), 256) // subcomponents)


def count_subsets(settings: Settings, n_rows: int, d: int, workers: int) -> int:
    asked = settings.partition.subsets
    if n_rows < fewest_rows(d):
        raise InputError(
            f"Too few rows: there are {n_rows} usable, and {d} column(s) need at least "
            f"{fewest_rows(d)}. Give more rows or fewer columns."
        )
    if asked == "auto":
        return max(count for count in _SUBSET_COUNTS if count <= max(1, n_rows / ample_rows(d)))
    subsets = workers if asked == "per_worker" else asked
    if n_rows < subsets * fewest_rows(d):
        raise InputError(
            f"Too few rows: {n_rows} cannot fill {subsets} subsets of at least {fewest_rows(d)}. "
            f"Set partition.subsets to auto, or to {n_rows // fewest_rows(d)} or less."
        )
    return subsets


def contiguous_edges(n_rows: int, subsets: int) -> list[int]:
    """With `shuffle: false`, subset s is rows edges[s] to edges[s + 1]."""
    return [0, *(run.stop for run in share_out(n_rows, subsets))]


def hyperslabs(team: Team, settings: Settings, n_rows: int, d: int) -> list[range]:
    """The rows that each rank reads. Unshuffled, they are the rows of its own subsets."""
    if settings.partition.shuffle:
        return team.among_workers(n_rows)
    subsets = count_subsets(settings, n_rows, d, team.workers)
    edges = contiguous_edges(n_rows, subsets)
    return [range(edges[run.start], edges[run.stop]) for run in team.among_workers(subsets)]

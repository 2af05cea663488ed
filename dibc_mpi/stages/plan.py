"""How many subsets a run has, and which rows each rank reads."""

from dibc_mpi.arrays import Array
from dibc_mpi.config.settings import MAX_GAUSSIANS, Settings
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.sharing import share_out
from dibc_mpi.parallel.team import Team
from dibc_mpi.robust.sizes import automatic_subsets, most_gaussians

_START_UP_BYTES = 230_000_000  # Python, NumPy, numba, HDF5 and MPI
_VALUES_A_WORKER = 7_000_000  # its work is then about twice the seconds that no worker shortens


def fewest_rows(d: int) -> int:
    """The least that a subset needs for a covariance matrix to mean anything."""
    return max(10, 2 * (d + 1))


def count_subsets(settings: Settings, n_rows: int, d: int, workers: int) -> int:
    asked = settings.partition.subsets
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
    """The most that share the subsets equally, and each earn their core (docs/performance.md)."""
    most = max(2, n_rows * (d + 2) // _VALUES_A_WORKER)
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


def hyperslabs(team: Team, settings: Settings, n_rows: int, d: int) -> list[range]:
    """The rows that each rank reads. Unshuffled, they are the rows of its own subsets."""
    if settings.partition.shuffle:
        return team.among_workers(n_rows)
    subsets = count_subsets(settings, n_rows, d, team.workers)
    edges = contiguous_edges(n_rows, subsets)
    return [range(edges[run.start], edges[run.stop]) for run in team.among_workers(subsets)]


def memory_estimate(
    settings: Settings, n_rows: int, d: int, workers: int, errors: bool = False
) -> tuple[int, int]:
    """Roughly the peak bytes of the master and of the busiest worker."""
    subsets = count_subsets(settings, n_rows, d, workers)
    rows = -(-subsets // workers) * n_rows // subsets
    bound, each = settings.model.max_clusters, settings.model.subcomponents
    gaussians = most_gaussians(n_rows // subsets, d) if bound == "auto" else bound * each
    draws, moments = settings.refinement.draws, 4 * (d + 1) * (d + 2)
    # Either the float64 slab beside the subsets, or the float32 rows beside the kept draws.
    a_row = max(16 * d + 50, 8 * d + 30 + 2 * draws * (1 if gaussians <= 256 else 2))
    if errors:  # their covariances, twice over, and the true values of every kept draw
        a_row += 8 * d * (d + 1) + 4 * d * draws
    worker = rows * a_row + n_rows // subsets * (24 * d + 30)
    statistics = gaussians * moments * (4 * subsets + 3 * draws)
    posterior = min(settings.parameters.kept * gaussians * 8 * d * d, 64 << 20)
    master = _START_UP_BYTES + 100_000_000 + statistics + 5 * posterior
    return master, _START_UP_BYTES + worker

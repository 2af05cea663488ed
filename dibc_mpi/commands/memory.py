"""How much memory a run will need."""

from dibc_mpi.config.settings import Settings
from dibc_mpi.density.micro_clusters import most_gaussians
from dibc_mpi.paper.plan import count_subsets

_START_UP_BYTES = 230_000_000  # Python, NumPy, numba, HDF5 and MPI
_LINKING_BYTES = 300_000_000  # the sorted rows of a batch of draws, and its questions
_BYTES_A_STAR = 900  # with its errors, and the components that reach it


def memory_estimate(
    settings: Settings, n_rows: int, d: int, workers: int, errors: bool = False
) -> tuple[int, int]:
    """Roughly the peak bytes of the master and of the busiest worker."""
    subsets = count_subsets(settings.partition, n_rows, d, workers)
    rows = -(-subsets // workers) * n_rows // subsets
    bound, each = settings.model.max_clusters, settings.model.subcomponents
    gaussians = most_gaussians(n_rows // subsets, d) if bound == "auto" else bound * each
    draws, moments = settings.refinement.draws, 4 * (d + 1) * (d + 2)
    # Either the float64 slab as it is dealt, or the float32 rows, their ties and the kept draws.
    a_row = max(8 * d + 60, 7 * d + 30 + 3 * draws * (1 if gaussians <= 256 else 2))
    if errors:  # their covariances, twice over, and the true values of every kept draw
        a_row += 8 * d * (d + 1) + 4 * d * draws
    a_row = _BYTES_A_STAR if settings.method == "stars" else a_row
    worker = rows * a_row + n_rows // subsets * (24 * d + 30)
    worker += min(4 * (d + 1) * rows * draws, _LINKING_BYTES)
    statistics = gaussians * moments * (4 * subsets + 3 * draws)
    posterior = min(settings.parameters.kept * gaussians * 8 * d * d, 64 << 20)
    master = _START_UP_BYTES + 100_000_000 + statistics + 5 * posterior
    return master, _START_UP_BYTES + worker

"""What the launcher's environment says of this process, before or without MPI."""

import os

from dibc_mpi.errors import InputError

PIP_BUILD = "pip's "

# The innermost launcher first: mpiexec inside a Slurm step knows better than the step does.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def alone_on_purpose() -> bool:
    return os.environ.get("DIBC_SINGLE_PROCESS", "") not in ("", "0")


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of tasks. A batch script or a shell is (0, 1)."""
    for rank, size in () if alone_on_purpose() else _VARIABLES:
        values = os.environ.get(rank, ""), os.environ.get(size, "")
        interactive = rank == "SLURM_PROCID" and "SLURM_PTY_PORT" in os.environ
        if all(map(str.isdigit, values)) and not interactive:
            return int(values[0]), int(values[1])
    return 0, 1


def can_start(library: str) -> bool:
    """Whether to start the library. If not, this process runs alone or is refused.

    pip's MPICH aborts at any sign of PMIx, which Open MPI's launcher and srun --mpi=pmix speak.
    """
    if not library.startswith(f"{PIP_BUILD}MPICH"):
        return True
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return False
    if "PMI_SIZE" in os.environ:  # its own mpiexec, perhaps inside a PMIx step
        os.environ.pop("PMIX_NAMESPACE", None)
    return "PMIX_NAMESPACE" not in os.environ


def require_matching_launcher(world_size: int, library: str | None) -> None:
    """A launcher that does not speak the MPI library's protocol starts many lone ranks 0."""
    tasks = launched_as()[1]
    if world_size > 1 or tasks == 1:
        return
    if library is None:
        raise InputError(
            f"The launcher started {tasks} tasks, but there is no MPI library for them to talk "
            "through. Load your site's MPI module, or install the extra: dibc-mpi[mpich]."
        )
    raise InputError(
        f"The launcher started {tasks} tasks, but they cannot join in one MPI world, so all would "
        f"do the same work. The launcher does not match the MPI library ({library}). Use that "
        "library's own mpiexec, or srun --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI). If the tasks "
        "are meant to be independent, set DIBC_SINGLE_PROCESS=1."
    )

"""Running a command on every rank, so that however it ends, it ends everywhere and is told once."""

import socket
import sys
import traceback
from collections.abc import Callable

from dibc_mpi.errors import BAD_INPUT, STOPPED, InputError, Stopped
from dibc_mpi.io.progress import printable
from dibc_mpi.parallel.launcher import alone_on_purpose, require_matching_launcher, would_abort
from dibc_mpi.parallel.team import Team


def join_world() -> Team:
    if alone_on_purpose():
        return Team()
    try:
        library = Team.library()
    except ImportError:
        require_matching_launcher(1, None)
        print(
            "Note: no MPI library was found, so this runs as one process. For more, load your "
            "site's MPI module, or install the extra: dibc-mpi[mpich].",
            file=sys.stderr,
        )
        return Team()
    team = Team() if would_abort(library) else Team.world()
    require_matching_launcher(team.size, library)
    return team


def on_every_rank(team: Team, command: Callable[[], None], record: Callable[[str], None]) -> int:
    """The exit status. InputError and Stopped must be raised on all ranks or on none."""
    try:
        command()
        return 0
    except InputError as error:
        status, message = BAD_INPUT, f"Error: {error}"
    except Stopped as stage:
        status = STOPPED
        message = f"Stopped during {stage}, with a checkpoint. Run the same command to resume."
    except KeyboardInterrupt:
        team.abort(130)
    except Exception as error:
        # The machine's faults need no traceback; ours do.
        trace = "" if isinstance(error, OSError | MemoryError) else traceback.format_exc()
        where = f"rank {team.rank} on {socket.gethostname()}"
        message = f"{trace}Failed: {where}, during {team.stage}: {type(error).__name__}: {error}"
        print(printable(message), file=sys.stderr)
        record(message)
        team.abort(1)
    if team.is_master:
        print(printable(message), file=sys.stderr, flush=True)
        record(message)
    team.any(False)  # a launcher may kill the master as soon as a worker exits
    return status

"""Running a command on every rank, so that however it ends, it ends everywhere and is told once."""

import socket
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn

from dibc_mpi.errors import BAD_INPUT, STOPPED, InputError, Stopped
from dibc_mpi.parallel.launcher import alone_on_purpose, can_start, require_matching_launcher
from dibc_mpi.parallel.team import Team
from dibc_mpi.parallel.watchdog import Watchdog
from dibc_mpi.progress import printable

_PATIENCE = 30.0  # seconds for the other ranks to reach the same ending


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
    team = Team.world() if can_start(library) else Team()
    require_matching_launcher(team.size, library)
    return team


def on_every_rank(
    team: Team, command: Callable[[], None], record: Callable[[str], None], watchdog: Watchdog
) -> int:
    """The exit status. InputError and Stopped should be raised on all ranks or on none."""
    from dibc_mpi.config.settings import MAX_SILENCE  # slow; by now a signal is not lost

    where = f"rank {team.rank} on {socket.gethostname()}"

    def tell(message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)
        record(message)

    def abort(status: int) -> NoReturn:
        watchdog.remove_files()
        team.abort(status)

    try:
        watchdog.start(MAX_SILENCE)
        command()
        watchdog.finish()
        return 0
    except InputError as error:
        status, message = BAD_INPUT, f"Error: {error}"
    except Stopped as stage:
        status = STOPPED
        message = f"Stopped during {stage}, with a checkpoint. Run the same command to resume."
    except KeyboardInterrupt:
        abort(130)
    except Exception as error:
        # The machine's faults need no traceback; ours do.
        trace = "" if isinstance(error, OSError | MemoryError) else traceback.format_exc()
        tell(f"{trace}Failed: {where}, during {team.stage}: {type(error).__name__}: {error}")
        abort(1)
    if team.is_master:
        tell(message)
    # A launcher may kill the master as soon as a worker exits, so all leave together.
    if not team.all_end_here(_PATIENCE):  # the others never met this error, and wait for us
        if not team.is_master:
            tell(f"{message} (Seen by {where}.)")
        abort(status)
    watchdog.finish()
    return status

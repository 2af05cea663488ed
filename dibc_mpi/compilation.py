"""Compiling the kernels once for each cache, and not on every rank.

Ranks may share one cache, or have one for each host or kind of processor, or have none.
"""

import os
import pickle
import socket
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from threading import Thread

from dibc_mpi.kernels.jit import cache_folder
from dibc_mpi.parallel.team import Team
from dibc_mpi.tables.names import listing
from dibc_mpi.warm_up import no_garbage_collection, use_the_others, use_the_scorer

_COMPILING = "Compiling the kernels for {}. That takes under a minute, and only once."
_NO_CACHE = (
    "Note: there is no writable folder for compiled kernels on {}, so each rank there compiles "
    "them on every run. Set DIBC_CACHE_DIR to one."
)
_COMPLETE = "complete"


def compile_once(team: Team, use_every_kernel: Callable[[], None], kind: str = "") -> None:
    """Two ranks fill each cache, while the others wait to load it. Each `kind` of fit has more."""
    folder = cache_folder()
    if team.size == 1:
        if folder is None:
            team.progress.note(_NO_CACHE.format("this machine"))
        elif not any(folder.rglob("*.nbi")):
            team.progress.note(_COMPILING.format("this machine"))
            _start_helper(use_every_kernel)
            use_the_scorer()
        elif "errors" in kind and not any(folder.rglob("*with_errors*.nbi")):
            team.progress.note(_COMPILING.format("measurement errors"))
        return

    # The master claims its cache before the others learn the claim's name.
    claim, complete = f"claim-{uuid.uuid4().hex}", _COMPLETE + kind
    compiles = team.is_master and _take(folder, claim, complete)
    claim = team.share(claim)
    compiles = compiles or _take(folder, claim, complete)
    helps = not compiles and _take(folder, f"{claim}-help", complete)
    everyones = team.collect((socket.gethostname(), compiles, folder is not None))
    if hosts := {host: None for host, busy, _ in everyones if busy}:
        team.progress.note(_COMPILING.format(listing(list(hosts))))
    if hosts := {host: None for host, _, has_cache in everyones if not has_cache}:
        team.progress.note(_NO_CACHE.format(listing(list(hosts))))

    if compiles or folder is None:
        use_the_scorer()
    if helps:
        use_the_others()
    team.any(False)
    if compiles or folder is None:
        with no_garbage_collection():
            use_every_kernel()
    if compiles and folder:
        (folder / complete).touch()
        for each in claim, f"{claim}-help":
            with suppress(OSError):
                (folder / each).rmdir()
    team.any(False)


def compile_for_stars(team: Team, use_every_kernel: Callable[[], None]) -> None:
    """They have few kernels. One rank fills each cache, and a lone process compiles as it goes."""
    folder, complete = cache_folder(), "stars-complete"
    if team.size == 1:
        return
    claim = team.share(f"claim-{uuid.uuid4().hex}")
    if _take(folder, claim, complete) and folder:
        with no_garbage_collection():
            use_every_kernel()
        (folder / complete).touch()
        with suppress(OSError):
            (folder / claim).rmdir()
    team.any(False)


def load_kernels() -> None:
    """Most of them, if they are cached. Otherwise each is loaded while other ranks wait for it."""
    if (folder := cache_folder()) and any(folder.glob(f"{_COMPLETE}*")):
        use_the_scorer()
        use_the_others()


def _start_helper(use_every_kernel: Callable[[], None]) -> None:
    """Compiles the other kernels on a second core. Any that is wanted sooner is compiled twice."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (cores or 1) > 1 and sys.executable:
        command = [sys.executable, "-m", use_the_others.__module__]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with suppress(OSError):
            helper = Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, env=environment)
            last_task = pickle.dumps(use_every_kernel)
            Thread(target=helper.communicate, args=[last_task], daemon=True).start()


def _take(folder: Path | None, claim: str, complete: str) -> bool:
    """Whether this rank must fill its cache. Of all who share one, just one can make a folder."""
    if folder is None or (folder / complete).exists():
        return False
    try:
        (folder / claim).mkdir()
    except OSError:
        return False
    return True

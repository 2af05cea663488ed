"""`dibc run`: from a configuration file to an output folder."""

from pathlib import Path

from dibc_mpi.commands.collective import join_world, on_every_rank
from dibc_mpi.io.progress import Narrator
from dibc_mpi.parallel.signals import StopRequest


def main(config: Path, overrides: list[str], overwrite: bool) -> int:
    stop = StopRequest()
    stop.listen()
    team = join_world()
    stop.listen()  # MPICH has just put in its own handler for SIGUSR1
    narrator = Narrator()

    def run() -> None:
        from dibc_mpi.commands.job import Job  # slow; a signal in the meantime is not lost

        Job(team, narrator, stop).run(config, overrides, overwrite)

    return on_every_rank(team, run, narrator.record)

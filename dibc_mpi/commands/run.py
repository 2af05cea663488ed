"""`dibc run`: from a configuration file, or from data files, to an output folder."""

from pathlib import Path

from dibc_mpi.commands.collective import join_world, on_every_rank
from dibc_mpi.commands.findings import Findings
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.signals import StopRequest
from dibc_mpi.parallel.watchdog import Watchdog
from dibc_mpi.progress import Narrator


def main(inputs: list[str], output: Path | None, overrides: list[str], overwrite: bool) -> int:
    stop = StopRequest()
    stop.listen()
    team = join_world()
    stop.listen()  # MPICH has just put in its own handler for SIGUSR1
    narrator = Narrator()
    remedy = "Run the same command to resume from the last checkpoint."
    watchdog = Watchdog(team, narrator.record, remedy)

    def run() -> None:
        from dibc_mpi.commands.job import Job  # slow; a signal in the meantime is not lost

        config, changes, findings = team.on_master(configure)
        Job(team, narrator, stop, watchdog, findings).run(config, changes, overwrite)

    def configure() -> tuple[Path, list[str], Findings]:
        """The configuration file, the overrides that it lacks, and what `init` found."""
        from dibc_mpi.commands.init import configure_run
        from dibc_mpi.config.loading import YAML_SUFFIXES, dump_value

        if output is None:
            if len(inputs) > 1:
                raise InputError("Give one configuration, or data files and -o FOLDER.")
            return Path(inputs[0]), overrides, Findings()
        changes = [*overrides, f"output={dump_value(str(output))}"]
        if not any(each.lower().endswith(YAML_SUFFIXES) for each in inputs):
            path, proposal = configure_run(inputs, changes, overwrite, narrator)
            return path, [], Findings(proposal.warnings, proposal.left_out)
        if len(inputs) > 1:
            raise InputError("Give either one configuration or data files, not both.")
        return Path(inputs[0]), changes, Findings()

    return on_every_rank(team, run, narrator.record, watchdog)

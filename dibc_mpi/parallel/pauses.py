"""Where a fit may save its work, and stop. results/checkpoints.py keeps that work in files."""

from collections.abc import Callable

from dibc_mpi.arrays import Array
from dibc_mpi.errors import Stopped
from dibc_mpi.parallel.team import Team

Arrays = dict[str, Array]


class Checkpoints:
    """Keeps nothing and never stops. It is the Python API's."""

    advanced = False  # whether this rank has had any work to offer

    def load(self, name: str) -> Arrays | None:
        """A piece that was saved earlier, if there is one and it is intact."""
        return None

    def offer(self, name: str, snapshot: Callable[[], Arrays]) -> None:
        """Note that a piece has changed; `snapshot` is called when it is time to save."""

    def save(self) -> None:
        """Write the pieces that have changed."""

    def save_if_due(self) -> None:
        """The same, if `checkpoint.every` has passed."""

    def forget(self) -> None:
        """Let go of the pieces that were offered."""

    def must_stop(self) -> bool:
        return False

    def pause_point(self, team: Team) -> None:
        """Collective. Save if a checkpoint is due, and stop all ranks if any was asked to stop.

        An attempt with nothing new to save goes on, or a short time budget could never finish.
        """
        self.save_if_due()
        if team.any(self.must_stop()) and team.any(self.advanced):
            self.stop(team)

    def stop(self, team: Team) -> None:
        self.save()
        team.any(False)  # no rank leaves before all have saved
        raise Stopped(team.stage)

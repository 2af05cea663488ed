"""What the stages share."""

import importlib
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from dibc_mpi.arrays import Array, Floats, Labels
from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import Stopped
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.chain import Model
from dibc_mpi.model.losses import Loss
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.parallel.team import Team
from dibc_mpi.progress import Progress
from dibc_mpi.results.checkpoints import Checkpoints
from dibc_mpi.robust.micro_clusters import MicroClusters
from dibc_mpi.robust.warm_start import WarmStart


@dataclass
class Context:
    team: Team
    settings: Settings
    progress: Progress = field(default_factory=Progress)
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    classes: tuple[str, ...] = ()  # the known classes of a semi-supervised run
    loss: Loss | None = None  # the master's alone
    needed_later: tuple[str, ...] = ()  # slow modules for the master, the slowest first
    warnings: list[str] = field(default_factory=list)  # the master's are the run's
    samples: tuple[str, ...] = ("",)
    markers: tuple[str, ...] = ()  # what each column measures, if the input says

    def stream(self, purpose: Purpose, *index: int) -> np.random.Generator:
        assert self.settings.seed is not None
        return stream(self.settings.seed, purpose, *index)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.progress.note(f"Warning: {text}")

    def import_meanwhile(self, count: int | None = None) -> None:
        """While the workers are busy, the master loads the first so many of `needed_later`."""
        if self.team.is_master and self.team.size > 1:
            for module in self.needed_later[:count]:
                with suppress(Exception):  # whoever needs it will meet the same error
                    importlib.import_module(module)

    def pause_point(self) -> None:
        """Save if a checkpoint is due, and stop all ranks if any was asked to stop.

        An attempt with nothing new to save goes on, or a short time budget could never finish.
        """
        self.checkpoints.save_if_due()
        if self.team.any(self.checkpoints.must_stop()) and self.team.any(self.checkpoints.advanced):
            self.stop()

    def stop(self) -> None:
        self.checkpoints.save()
        self.team.any(False)  # no rank leaves before all have saved
        raise Stopped(self.team.stage)


@dataclass
class Subset:
    """One of the paper's Y_r, on the worker that owns it."""

    index: int
    rows: Rows  # standardised, as they are fitted
    observed: Rows  # the same, unless tied values were spread out for the fit
    known: Array  # int32: each row's class or -1; empty if the run has no known classes
    sample: Array = field(default_factory=lambda: np.empty(0, np.int32))  # if samples are aligned
    errors: Rows | None = None  # of measurement, standardised, if the input has them
    order: Array = field(init=False)  # each row's place in the subset as it was dealt
    true_values: list[Rows] = field(init=False)  # with errors: the rows of each kept draw
    draws: Array = field(init=False)  # (T, n): each row's Gaussian in each kept draw
    traces: Floats = field(init=False)  # (chains, sweeps): the log likelihood

    def __post_init__(self) -> None:
        self.order, self.true_values = np.arange(self.rows.n, dtype=np.uint32), []

    def rows_in(self, draw: int) -> Rows:
        return self.rows if self.errors is None else self.true_values[draw]

    def items(self, draw: int) -> Labels:
        return self.draws[draw].astype(np.uint16)


@dataclass(frozen=True)
class Design:
    """The model that every subset fits, and the units that it is in."""

    model: Model
    papers_prior: Prior  # the model's, unless that is held to the micro-clusters
    phi_b: float
    scaling: Scaling
    copies: float = 1.0  # of a typical record, in all the data
    micro_clusters: MicroClusters | None = None  # if an addition to the paper needs them
    warm_starts: tuple[WarmStart, ...] = ()
    has_errors: bool = False
    bound: int = 0  # on the clusters, where that is more than the model's

    @property
    def d(self) -> int:
        return len(self.scaling.scale)

    def scales(self, moments: Floats) -> Floats:
        """The factor on each Gaussian's C_0k."""
        if self.micro_clusters and self.model.prior.rate_is_fixed:
            return self.micro_clusters.scales(moments)
        return np.ones((len(moments), self.d))

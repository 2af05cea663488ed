"""Either kind of alignment: of batches, or of each sample."""

from collections.abc import Iterable, Sequence
from typing import Any

from dibc_mpi.alignment.batches import Covariates
from dibc_mpi.alignment.by_batch import BatchAlignment, align_new_batches
from dibc_mpi.alignment.moving import Moves, Piece, align_new
from dibc_mpi.alignment.template import Alignment
from dibc_mpi.arrays import Array
from dibc_mpi.config.settings import SamplesSettings
from dibc_mpi.parallel.team import Team

Aligned = Alignment | BatchAlignment


def alignment_in(arrays: dict[str, Array]) -> Aligned | None:
    """A result's, if it has one."""
    return Alignment.in_arrays(arrays) or BatchAlignment.in_arrays(arrays)


def moves_of_new(
    team: Team,
    fitted: Aligned,
    pieces: Iterable[Piece],
    samples: Sequence[str],
    covariates: Covariates,
    config: dict[str, Any],
) -> tuple[Moves, list[str]]:
    """On every rank: the moves of the samples to be labelled, and warnings."""
    if isinstance(fitted, Alignment):
        return align_new(team, fitted.template, pieces, len(samples)), []
    settings = SamplesSettings.model_validate(config["samples"])
    return align_new_batches(team, fitted, pieces, samples, covariates, settings)

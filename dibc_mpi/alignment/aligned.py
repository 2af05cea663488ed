"""Either kind of alignment: of batches, or of each sample."""

from collections.abc import Iterable, Sequence
from typing import Any

from dibc_mpi.alignment.batches import Batches, Covariates
from dibc_mpi.alignment.by_batch import BatchAlignment, align_batches, align_new_batches
from dibc_mpi.alignment.moving import Moves, Piece, align, align_new, move_subsets
from dibc_mpi.alignment.template import Alignment, Template
from dibc_mpi.arrays import Array
from dibc_mpi.config.settings import SamplesSettings
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team

Aligned = Alignment | BatchAlignment


def alignment_in(arrays: dict[str, Array]) -> Aligned | None:
    """A result's, if it has one."""
    return Alignment.in_arrays(arrays) or BatchAlignment.in_arrays(arrays)


def align_subsets(
    team: Team,
    subsets: list[Subset],
    batches: Batches | None,
    samples: int,
    d: int,
    seed: int,
    checkpoints: Checkpoints,
) -> Aligned:
    """Collective. Moves their rows by batch, or with no `batches` by sample."""
    for subset in subsets:
        subset.unpack()
    saved = team.on_master(lambda: checkpoints.load("alignment") or {})
    if found := alignment_in(saved):
        move_subsets(subsets, found.moves, Template.in_arrays(saved), seed)
        return found
    if batches:
        found = align_batches(team, subsets, batches, d, seed)
    else:
        found = align(team, subsets, samples, d, seed)
    if team.is_master:
        checkpoints.offer("alignment", found.to_arrays)
    team.pause()
    return found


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

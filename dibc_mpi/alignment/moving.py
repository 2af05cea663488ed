"""Before step 2, and before a prediction: each sample is moved onto a typical one.

The samples are shared out among the workers, and a bounded part of each sample's rows goes to its
owner. The master sees only their quantiles, the template, and the moves.
"""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from dibc_mpi.alignment.template import ALIGNMENT_ROWS, Alignment, Move, Template, most_typical
from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.density.cleaning import spread_ties
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.model.scaling import FARTHEST
from dibc_mpi.model.streams import Purpose, row_hashes, stream
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.team import Team

Piece = tuple[Array, Array]  # standardised rows, and the sample of each or -1
_LEVELS = np.linspace(0.05, 0.95, 10)


class Moves(Protocol):
    """What becomes of the standardised rows of several samples."""

    def apply(self, table: Floats, sample: Array) -> Floats: ...

    def log_slopes(self, table: Floats, sample: Array) -> Floats: ...


def align(team: Team, subsets: list[Subset], count: int, d: int, seed: int) -> Alignment:
    """Moves the subsets' rows, which are of `count` samples."""
    tables = deal(team, pieces_of(subsets), np.full(count, ALIGNMENT_ROWS), d)
    _, template = typical_template(team, tables, np.zeros(count, np.int64), d, seed)
    moves = _moves(team, template, tables)
    move_subsets(subsets, moves, template, seed)
    return Alignment(template, moves)


def align_new(team: Team, template: Template, pieces: Iterable[Piece], count: int) -> Move:
    """On every rank: the moves of `count` samples that the fit has not seen."""
    tables = deal(team, pieces, np.full(count, ALIGNMENT_ROWS), len(template.cell))
    return _moves(team, template, tables)


def pieces_of(subsets: list[Subset]) -> Iterable[Piece]:
    return ((to_table(subset.observed), subset.sample) for subset in subsets)


def move_subsets(subsets: list[Subset], moves: Moves, template: Template, seed: int) -> None:
    pinned = np.isfinite(template.floor)
    for subset in subsets:
        observed = fitted = moves.apply(to_table(subset.observed), subset.sample)
        if subset.rows is not subset.observed:
            # Ties were spread before the move, but a floor has gained and lost rows by it.
            fitted = moves.apply(to_table(subset.rows), subset.sample)
            rng = stream(seed, Purpose.ALIGNMENT, subset.index)
            fitted[:, pinned] = spread_ties(rng, observed[:, pinned])
        subset.observed = to_rows(observed)
        subset.rows = subset.observed if fitted is observed else to_rows(fitted)


def typical_template(
    team: Team, tables: list[Floats], merit: Integers, d: int, seed: int
) -> tuple[int, Template]:
    """On every rank: the most typical of the tables of highest merit, and its template."""
    owners = team.among_workers(len(merit))
    mine = [
        np.quantile(each if len(each) else np.zeros((1, d)), _LEVELS, axis=0) for each in tables
    ]
    quantiles = team.gather(np.reshape(mine, (len(tables), len(_LEVELS), d)), owners)
    rows = team.gather(np.array([len(each) for each in tables], np.int64), owners)
    typical = team.on_master(lambda: most_typical(quantiles, rows, merit))
    own = [each for s, each in zip(owners[team.rank], tables, strict=True) if s == typical]
    rng = stream(seed, Purpose.ALIGNMENT)
    return typical, team.everyones([Template.of(rng, table) for table in own])[0]


def _moves(team: Team, template: Template, tables: list[Floats]) -> Move:
    mine = [template.align(table) for table in counted(team, tables)]
    return Move(*np.array(team.everyones(mine)).swapaxes(0, 1))


def deal(team: Team, pieces: Iterable[Piece], most: Integers, d: int) -> list[Floats]:
    """The chosen rows of each sample that this rank owns: up to `most[s]` of sample s."""
    kept: list[Piece] = [(np.empty((0, d), np.float32), np.empty(0, np.int32))]
    with team.agreeing():  # the pieces may be read as they are asked for
        for table, sample in pieces:
            kept.append(
                (np.clip(table, -FARTHEST, FARTHEST).astype(np.float32), sample.astype(np.int32))
            )
            if sum(len(each) for _, each in kept) > 2 * len(kept[0][1]):
                kept = [_choose(kept, most)]
    table, sample = _choose(kept, most)
    owners = team.among_workers(len(most))
    outgoing = np.diff(np.searchsorted(sample, [0, *(run.stop for run in owners)]))
    incoming = team.exchange_counts(outgoing)
    table = team.exchange(table.ravel(), d * outgoing, d * incoming).reshape(-1, d)
    table, sample = _choose([(table, team.exchange(sample, outgoing, incoming))], most)
    return [
        table[slice(*np.searchsorted(sample, [s, s + 1]))].astype(float) for s in owners[team.rank]
    ]


def _choose(pieces: list[Piece], most: Integers) -> Piece:
    """Each sample's distinct rows of least hash, in order of sample.

    That is a random choice which neither the order of the rows nor the ranks can change.
    """
    table, sample = (np.concatenate(each) for each in zip(*pieces, strict=True))
    key = row_hashes(table)
    order = np.flatnonzero((sample >= 0) & ~np.isnan(table).any(axis=1))
    order = order[np.lexsort((key[order], sample[order]))]
    order = order[
        (np.diff(sample[order], prepend=-1) != 0) | (key[order] != np.roll(key[order], 1))
    ]
    place = np.arange(len(order)) - np.searchsorted(sample[order], sample[order])
    order = order[place < most[sample[order]]]
    return table[order], sample[order]

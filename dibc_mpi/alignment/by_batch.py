"""Before step 2, and before a prediction: each batch is corrected towards a typical one.

Workers hold a bounded part of each sample's rows. The master sees only their quantiles.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dibc_mpi.alignment.batches import (
    Batches,
    Covariates,
    anchors_among,
    batch_of_each,
    column_called,
)
from dibc_mpi.alignment.correction import Correction, Corrections
from dibc_mpi.alignment.effects import Aim, Quantiles, Targets, corrected, fit_targets
from dibc_mpi.alignment.moving import Piece, deal, move_subsets, pieces_of, typical_template
from dibc_mpi.alignment.template import ALIGNMENT_ROWS, Template
from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.config.settings import SamplesSettings
from dibc_mpi.model.streams import row_hashes
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.team import Team
from dibc_mpi.tables.names import listing

_ROWS_A_BATCH = 20_000  # so that a population of 1% has 200
_LEAST_ROWS_A_SAMPLE = 500
_ROUNDS = 4  # of finding the rows' populations, and correcting by them
_FINGERPRINT_ROWS = 8
_PREFIX = "alignment/batches/"
_UNNAMED = ""  # the batch of the new samples that have none


@dataclass(frozen=True)
class BatchAlignment:
    moves: Corrections  # of the fitted samples
    names: tuple[str, ...]  # of the batches
    targets: Targets
    levels: tuple[tuple[str, str], ...]  # the conditions' columns and values
    usual: Floats  # the share of the fitted samples that have each level
    fingerprints: Array  # (samples, _FINGERPRINT_ROWS): their least hashes of rows

    def to_arrays(self) -> dict[str, Array]:
        stacked = map(np.array, zip(*self.moves.of_batch, strict=True))
        parts = {
            **dict(zip(Correction._fields, stacked, strict=True)),
            **{f"targets/{name}": array for name, array in self.targets._asdict().items()},
            "name": _encoded(self.names),
            "of_sample": self.moves.batch,
            "levels": _encoded([text for level in self.levels for text in level]),
            "usual": self.usual,
            "fingerprints": self.fingerprints,
        }
        return self.moves.template.to_arrays() | {_PREFIX + k: v for k, v in parts.items()}

    @classmethod
    def in_arrays(cls, arrays: dict[str, Array]) -> "BatchAlignment | None":
        own = {k.removeprefix(_PREFIX): v for k, v in arrays.items() if k.startswith(_PREFIX)}
        if not own:
            return None
        parts = zip(*(own[name] for name in Correction._fields), strict=True)
        each, texts = [Correction(*part) for part in parts], _decoded(own["levels"])
        return cls(
            Corrections(Template.in_arrays(arrays), each, own["of_sample"]),
            _decoded(own["name"]),
            Targets(*(own[f"targets/{name}"] for name in Targets._fields)),
            tuple(zip(texts[::2], texts[1::2], strict=True)),
            own["usual"],
            own["fingerprints"],
        )


def align_batches(
    team: Team, subsets: list[Subset], batches: Batches, d: int, seed: int
) -> BatchAlignment:
    """Moves the subsets' rows."""
    batch, count = batches.of_sample, len(batches.names)
    tables = deal(team, pieces_of(subsets), _quotas(batch), d)
    pooled = _pooled(team, tables, batch, count, d)
    levels = tuple(
        (name, value)
        for name, values in batches.conditions.items()
        for value in dict.fromkeys(filter(None, values))
    )
    has_level = _indicators(batches, levels)
    variety = [has_level[batch == b].any(axis=0).sum() for b in range(count)]
    variety += (len(levels) + 1) * np.isin(np.arange(count), batch[batches.anchors])
    reference, template = typical_template(team, pooled, np.array(variety), d, seed)
    usual = has_level.mean(axis=0)
    terms, corrections = _terms(batches, levels, usual), _starts(team, template, tables, batches)
    donors, start = _donors(batches), corrections[reference]
    corrections[reference] = start._replace(curve=np.zeros_like(start.curve))
    moves, free = Corrections(template, corrections, batch), set(range(count)) - {reference}

    def step(found: Quantiles) -> tuple[Corrections, Targets]:
        given = batch, batches.leading, moves.of_batch, reference, template
        # The stored targets are for new batches, whose donors count as strangers.
        targets, aims = fit_targets(found, terms, donors[:, :0], *given)
        if donors.size:
            _, aims = fit_targets(found, terms, donors, *given)
        return _improved(moves, found, batches.leading, {b: aims[b] for b in free}), targets

    for _ in range(_ROUNDS):
        moves, targets = team.on_master(partial(step, _quantiles(team, tables, moves)))
    move_subsets(subsets, moves, template, seed)
    return BatchAlignment(moves, batches.names, targets, levels, usual, _fingerprints(team, tables))


def align_new_batches(
    team: Team,
    fitted: BatchAlignment,
    pieces: Iterable[Piece],
    samples: Sequence[str],
    covariates: Covariates,
    settings: SamplesSettings,
) -> tuple[Corrections, list[str]]:
    """On every rank: the moves of new samples, and warnings. A known batch keeps its correction."""
    template, known = fitted.moves.template, len(fitted.names)
    given = list(batch_of_each(settings.batch, covariates) or [_UNNAMED] * len(samples))
    if set(given) <= set(fitted.names):
        return replace(fitted.moves, batch=np.array([fitted.names.index(b) for b in given])), []
    tables = deal(
        team, pieces, _quotas(np.unique(given, return_inverse=True)[1]), len(template.cell)
    )
    names = tuple(dict.fromkeys([*fitted.names, *given]))
    batch = np.array([names.index(each) for each in given])
    for s, own in _recognised(fitted, _fingerprints(team, tables)).items():
        batch[s] = own if given[s] == _UNNAMED else batch[s]
    conditions = {
        name: tuple(covariates[column])
        for name, _ in fitted.levels
        if (column := column_called(name, covariates))
    }
    anchors = anchors_among(settings, samples, covariates)
    # Only the samples of new batches have a say, and only those whose conditions have targets.
    comparable = anchors | _have_targets(conditions, fitted.levels, len(samples))
    new = Batches(names, np.where((batch >= known) & comparable, batch, -1), anchors, conditions)
    free, terms = set(new.of_sample.tolist()) - {-1}, _terms(new, fitted.levels, fitted.usual)
    corrections = [*fitted.moves.of_batch, *_starts(team, template, tables, new)[known:]]
    moves = Corrections(template, corrections, new.of_sample)
    for _ in range(_ROUNDS if free else 0):
        found = _quantiles(team, tables, moves)
        if team.is_master:
            lead = {b: new.leading & (new.of_sample == b) for b in free}
            aims = {b: Aim.of_new(found.take(s), terms[s], fitted.targets) for b, s in lead.items()}
            moves = _improved(moves, found, new.leading, aims)
        moves = team.share(moves)
    return replace(moves, batch=batch), _of_new(names, batch, known, free, samples)


def _of_new(
    names: Sequence[str], batch: Integers, known: int, free: set[int], samples: Sequence[str]
) -> list[str]:
    warnings = []
    unnamed = [s for s, b in zip(samples, batch, strict=True) if b in free and names[b] == _UNNAMED]
    if len(unnamed) > 1:
        warnings.append(
            f"These samples have no batch, and are aligned as one new batch: {listing(unnamed)}. "
            "If they are not, give a sheet with their batches."
        )
    if left := [s for s, b in zip(samples, batch, strict=True) if b >= known and b not in free]:
        warnings.append(
            "These samples are not aligned, since their batch has no anchor and no condition of "
            f"the fit's, so that aligning would erase their own: {listing(left)}."
        )
    return warnings


def _have_targets(conditions: Covariates, levels: Sequence[tuple[str, str]], count: int) -> Array:
    found = np.ones(count, bool)
    for name, values in conditions.items():
        found &= [not value or (name, value) in levels for value in values]
    return found


def _indicators(batches: Batches, levels: Sequence[tuple[str, str]]) -> Array:
    """(samples, levels)."""
    blank = ("",) * len(batches.of_sample)
    columns = [np.array(batches.conditions.get(name, blank)) == value for name, value in levels]
    return np.reshape(columns, (len(levels), len(blank))).T.astype(bool)


def _terms(batches: Batches, levels: Sequence[tuple[str, str]], usual: Floats) -> Floats:
    """Each sample's kind: an anchor, or another with its levels. One that is not said is usual."""
    has_level, anchor = _indicators(batches, levels), batches.anchors[:, None]
    same_column = np.reshape([[a == b for a, _ in levels] for b, _ in levels], (len(levels),) * 2)
    mix = np.where(has_level @ same_column, has_level, usual / (usual @ same_column))
    return np.hstack([np.ones_like(anchor), anchor, ~anchor * mix]).astype(float)


def _donors(batches: Batches) -> Floats:
    """(samples, donors), or no columns. A sample whose donor is not said has one of its own."""
    keys = [donor or at for at, donor in enumerate(batches.donors)]
    place = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    found = np.zeros((len(batches.of_sample), len(place)))
    found[range(len(keys)), [place[key] for key in keys]] = 1
    return found


def _quotas(batch: Integers) -> Integers:
    _, which, sizes = np.unique(batch, return_inverse=True, return_counts=True)
    return np.clip(_ROWS_A_BATCH // sizes[which], _LEAST_ROWS_A_SAMPLE, 2 * ALIGNMENT_ROWS)


def _pooled(team: Team, tables: list[Floats], batch: Integers, count: int, d: int) -> list[Floats]:
    """Rows of each batch that this rank owns, from those of the samples that it owns."""
    mine = zip(team.among_workers(len(batch))[team.rank], tables, strict=True)
    pieces = ((table, np.full(len(table), batch[s])) for s, table in mine)
    return deal(team, pieces, np.full(count, ALIGNMENT_ROWS), d)


def _starts(
    team: Team, template: Template, tables: list[Floats], batches: Batches
) -> list[Correction]:
    """A shift and a scale for each column bring the populations within reach of their like."""
    batch = np.where(batches.leading, batches.of_sample, -1)
    pooled = _pooled(team, tables, batch, len(batches.names), len(template.cell))
    mine = [Correction.like(template.align(each), each, template) for each in counted(team, pooled)]
    return team.everyones(mine)


def _quantiles(team: Team, tables: list[Floats], moves: Corrections) -> Quantiles:
    """On the master."""
    owners, template = team.among_workers(len(moves.batch)), moves.template
    rows, values = Quantiles.room(len(tables), template)
    for at, (s, table) in enumerate(zip(owners[team.rank], tables, strict=True)):
        if moves.batch[s] >= 0 and len(table):
            population = template.populations_of(moves.apply(table, np.full(len(table), s)))
            rows[at], values[at] = Quantiles.of_sample(table, population, template.populations)
    return Quantiles(team.gather(rows, owners), team.gather(values, owners))


def _improved(
    moves: Corrections, found: Quantiles, leading: Array, aims: Mapping[int, Aim]
) -> Corrections:
    corrections = list(moves.of_batch)
    for b, aim in aims.items():
        own = found.take(leading & (moves.batch == b))
        corrections[b] = corrected(corrections[b], own, aim, moves.template)
    return replace(moves, of_batch=corrections)


def _fingerprints(team: Team, tables: list[Floats]) -> Array:
    """On every rank. The tables are in order of hash; 0 stands for no row."""
    hashes = (row_hashes(table[:_FINGERPRINT_ROWS].astype(np.float32)) for table in tables)
    padded = [np.pad(each, (0, _FINGERPRINT_ROWS - len(each))) for each in hashes]
    return np.array(team.everyones(padded))


def _recognised(fitted: BatchAlignment, fingerprints: Array) -> dict[int, int]:
    """The batch of each sample that was fitted. Names will not do, since studies reuse them."""
    owner = {key: s for s, keys in enumerate(fitted.fingerprints.tolist()) for key in keys if key}
    found = {}
    for s, keys in enumerate(fingerprints.tolist()):
        for old, shared in Counter(owner[key] for key in keys if key in owner).most_common(1):
            if 2 * shared > np.count_nonzero(keys):
                found[s] = int(fitted.moves.batch[old])
    return found


def _encoded(texts: Sequence[str]) -> Array:
    return np.array([text.encode(errors="backslashreplace") for text in texts], "S")


def _decoded(array: Array) -> tuple[str, ...]:
    return tuple(each.decode() for each in array.tolist())

"""`dibc predict`: new rows' labels, probabilities and density, streamed and shared among ranks."""

import json
import os
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dibc_mpi import migrations
from dibc_mpi.alignment.aligned import Aligned, alignment_in, moves_of_new
from dibc_mpi.alignment.moving import Moves
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.clusters.hierarchy import SHORTLIST
from dibc_mpi.commands.collective import join_world, on_every_rank
from dibc_mpi.commands.inputs import describe_table
from dibc_mpi.commands.predicted_samples import (
    Summarised,
    conditions_for,
    dye_of,
    sheets_like,
    with_parent,
    with_study,
)
from dibc_mpi.config.input import Input
from dibc_mpi.config.loading import load_input, split_max_silence
from dibc_mpi.config.references import split_reference
from dibc_mpi.errors import InputError
from dibc_mpi.model.classifier import Wanted
from dibc_mpi.model.familiarity import unfamiliar_warnings
from dibc_mpi.model.measurement import of_columns
from dibc_mpi.model.summaries import MOST_TABULATED
from dibc_mpi.parallel.team import Team
from dibc_mpi.parallel.watchdog import Watchdog
from dibc_mpi.prepare.columns.classes import find_labels
from dibc_mpi.prepare.extras import with_rows
from dibc_mpi.prepare.opening import open_table
from dibc_mpi.prepare.rows.blame import blame_errors, refuse_rows
from dibc_mpi.prepare.rows.errors import with_errors
from dibc_mpi.prepare.rows.unstable import with_unstable_stretches
from dibc_mpi.prepare.rows.velocities import with_velocities
from dibc_mpi.prepare.transforms.errors import read_errors
from dibc_mpi.prepare.transforms.faults import skipping_warnings
from dibc_mpi.prepare.transforms.transform import each_column
from dibc_mpi.progress import Narrator
from dibc_mpi.readers.formats import has_spillover, is_compensated
from dibc_mpi.readers.paths import list_files
from dibc_mpi.readers.request import Request
from dibc_mpi.results.familiar import marking_predictor
from dibc_mpi.results.fitted import Predictor
from dibc_mpi.results.labelled import (
    ROW_ID,
    creating,
    locate,
    require_new_output,
    start_labels,
    write_strings,
)
from dibc_mpi.results.result import Result, read_result
from dibc_mpi.results.sources import record_input
from dibc_mpi.results.star_predictor import StarPredictor
from dibc_mpi.tables.ranges import blocks, sampled_ranges
from dibc_mpi.tables.table import Table

_VALUES_A_PIECE = 1 << 21
_LIKELIEST, _THEIR_PROBABILITIES = "likeliest/clusters", "likeliest/probabilities"


@dataclass(frozen=True)
class _Task:
    table: Table
    positions: list[int]  # of the fitted columns
    predictor: Predictor | StarPredictor
    missing: str
    alignment: Aligned | None
    config: dict[str, Any]  # the run's
    summarised: Summarised | None  # if the rows have samples

    def read(self, rows: range) -> Floats:
        return self.table.read(rows.start, rows.stop)[:, self.positions]

    def read_with_errors(self, rows: range, removed: Array | None) -> tuple[Floats, Floats | None]:
        raw = self.table.read(rows.start, rows.stop)
        errors = read_errors(self.table, rows, raw, self.missing, removed)
        fitted = np.isin(np.arange(raw.shape[1]), self.positions)
        return raw[:, self.positions], None if errors is None else of_columns(errors, fitted)

    def removed(self, rows: range) -> Array | None:
        keep = self.table.keep
        return keep.first_failed(rows.start, rows.stop) >= 0 if keep else None

    def moves(self, team: Team, alignment: Aligned) -> tuple[Moves, list[str]]:
        """From a first pass over the rows, with warnings."""
        mine = team.among_workers(self.table.n_rows)[team.rank]
        assert isinstance(self.predictor, Predictor)
        pieces = (
            (
                self.predictor.standardized(
                    self.read(range(*run)), run[0], False, self.removed(range(*run))
                )[0],
                self.table.read_samples(*run),
            )
            for run in blocks(mine.start, mine.stop, len(self.table.columns))
        )
        samples, covariates = self.table.samples, self.table.covariates
        return moves_of_new(team, alignment, pieces, samples, covariates, self.config)

    def surveyed(self, team: Team, moves: Moves | None) -> Predictor | StarPredictor:
        """Collective. One worker looks for crowds of unfamiliar rows in a bounded sample."""
        runs, found = sampled_ranges(self.table.n_rows), []
        with team.agreeing():
            if team.rank == team.size - 1:
                raw = np.concatenate([self.read(run) for run in runs])
                sample = np.concatenate([self.table.read_samples(r.start, r.stop) for r in runs])
                masks = [mask for run in runs if (mask := self.removed(run)) is not None]
                removed = np.concatenate(masks) if masks else None
                found = [self.predictor.among(raw, (moves, sample) if moves else None, removed)]
        return team.everyones(found)[0]


def main(
    result: Path,
    inputs: list[str],
    output: Path,
    dataset: str | None,
    columns: list[str] | None,
    overrides: list[str],
) -> int:
    team, narrator = join_world(), Narrator()
    watchdog = Watchdog(team, narrator.record, "Run the same command to start again.")
    given = {"path": inputs, "dataset": dataset, "columns": columns}

    def predict() -> None:
        with ExitStack() as stack:
            targets: dict[str, Any] = {}

            def prepare() -> _Task:
                fit = read_result(result)
                max_silence, of_input = split_max_silence(overrides)
                spec = _input_settings(fit, given, of_input)
                matrix = [Path(spec.compensate)] if isinstance(spec.compensate, str) else []
                require_new_output(output, [locate(result), *list_files(spec.path), *matrix])
                watchdog.configure(max_silence, output.parent)
                scratch = tempfile.TemporaryDirectory(prefix=".predict-", dir=output.parent)
                spec, table = _open_with_samples(fit, spec, Path(stack.enter_context(scratch)))
                table = with_study(fit, Request(spec, Path(scratch.name)), table)
                spec, table = _with_rows(fit, spec, table, Path(scratch.name))
                spec, table = _with_errors(fit, spec, table, Path(scratch.name))
                table = _with_velocities(fit, spec, table, Path(scratch.name))
                table = with_parent(fit, spec, table, output)
                positions = fit.model.columns.positions_among(len(table.columns))
                warnings = *table.warnings, *_uncompensated(fit, spec)
                for line in (*describe_table(table), *(f"Warning: {w}" for w in warnings)):
                    narrator.note(line)
                file = stack.enter_context(creating(output, "prediction"))
                record_input(file, table, spec)
                if table.identifiers:
                    table.identifiers.write(file, ROW_ID)
                targets.update(_start_prediction(file, fit, table, locate(result)))
                predictor, alignment = marking_predictor(fit), alignment_in(fit.arrays)
                summarised = Summarised.of(fit, table)
                return _Task(
                    table, positions, predictor, spec.missing, alignment, fit.config, summarised
                )

            with team.timing("prediction"):
                warnings = _predict_rows(team, narrator, team.on_master(prepare), targets)
        if team.is_master:
            for warning in warnings:
                narrator.note(f"Warning: {warning}")
            narrator.note(f"Wrote {output}")

    return on_every_rank(team, predict, narrator.record, watchdog)


def _input_settings(fit: Result, given: dict[str, Any], overrides: list[str]) -> Input:
    """The command's settings, over those of the run that must also hold for new rows."""
    stored = migrations.input_as_read(fit.config["input"])
    paths, compensate = list_files(given["path"]), stored.get("compensate", False)
    if isinstance(compensate, str):
        applies = not all(map(is_compensated, paths))
    else:
        applies = any(map(has_spillover, paths))
    inherited = {key: stored[key] for key in ("missing", "missing_values")}
    spec = load_input(inherited | {"compensate": applies and compensate} | given, overrides)
    refused = {"transform", "cofactor", "known_labels", "truth", "panel"}
    if unused := sorted(spec.model_fields_set & refused):
        raise InputError(f"predict does not take input.{unused[0]}. Leave it out.")
    return spec


def _uncompensated(fit: Result, spec: Input) -> list[str]:
    if spec.compensate or not fit.config["input"].get("compensate"):
        return []
    if all(map(is_compensated, list_files(spec.path))):
        return []
    return [
        "The run compensated its rows, and these are taken as they are. If they are not "
        "compensated yet, give a matrix with --set input.compensate=FILE."
    ]


def _open_with_samples(fit: Result, spec: Input, scratch: Path) -> tuple[Input, Table]:
    """The run's column of samples counts in a new table that has it too."""
    column = fit.config["input"].get("sample")
    inherits = column and not split_reference(column) and "sample" not in spec.model_fields_set
    if inherits:
        with suppress(InputError):
            by_column = spec.model_copy(update={"sample": column})
            return by_column, open_like(fit, by_column, scratch)
    return spec, open_like(fit, spec, scratch)


def _with_rows(fit: Result, spec: Input, table: Table, scratch: Path) -> tuple[Input, Table]:
    """With the run's conditions, and its identifier if the files have it, unless others are set."""
    stored, given = fit.config["input"], spec.model_fields_set
    inherited = {key: stored[key] for key in ("keep", "id") if stored.get(key) and key not in given}
    spec = spec.model_copy(update=inherited)
    if not (spec.keep or spec.id):
        return spec, table
    # Only these columns are read, from the table that was found.
    request = Request(spec.model_copy(update={"columns": []}), scratch)
    sheets = sheets_like(fit, request)
    if "keep" in inherited:
        spec = spec.model_copy(update={"keep": conditions_for(fit, table, sheets)})
    if "id" in inherited and not all(find_labels(sheet, inherited["id"]) for sheet in sheets):
        spec = spec.model_copy(update={"id": None})
    try:
        request = replace(request, spec=spec.model_copy(update={"errors": None}))
        table = with_rows(table, sheets, request, dye_of(fit, sheets[0]))
    except InputError as error:
        remedy = " These conditions are the run's; `--set input.keep=null` labels every row."
        is_inherited = "keep" in inherited and str(error).startswith("input.keep")
        raise InputError(f"{error}{remedy * is_inherited}") from None
    notes = [f"Keep {text}" for text in table.purposes]
    return spec, replace(table, notes=(*table.notes, *notes))


def _with_errors(fit: Result, spec: Input, table: Table, scratch: Path) -> tuple[Input, Table]:
    """The run's own columns of errors, unless others are set."""
    stored, columns = fit.config["input"].get("errors"), fit.model.columns
    inherits = stored is not None and "errors" not in spec.model_fields_set
    if inherits and stored != "auto":
        names = each_column(stored, None, columns.names, columns.markers, "input.errors")
        stored = names if len(names) == len(table.columns) else [names[j] for j in columns.fitted]
    spec = spec.model_copy(update={"errors": stored}) if inherits else spec
    if spec.errors is None:
        return spec, table
    if alignment_in(fit.arrays):
        raise InputError("This run aligned its samples, and cannot use input.errors. Leave it out.")
    chosen = spec.model_copy(update={"columns": list(table.columns)})
    try:
        request = Request(chosen, scratch)
        return spec, with_errors(table, sheets_like(fit, request), request)
    except InputError as error:
        remedy = " The run had errors; `--set input.errors=null` takes these rows as exact."
        raise InputError(f"{error}{remedy * inherits}") from None


def _with_velocities(fit: Result, spec: Input, table: Table, scratch: Path) -> Table:
    if not (fit.model.stars and fit.summary["radial_velocities"]):
        return table
    request = Request(spec.model_copy(update={"columns": list(table.columns)}), scratch)
    return with_velocities(table, sheets_like(fit, request), scratch)


def open_like(fit: Result, spec: Input, scratch: Path) -> Table:
    """The new table: by marker or name where both it and the run have them, else by position."""
    columns, dataset = fit.model.columns, fit.config["input"].get("dataset")

    def attempt(names: list[Any] | None) -> Table:
        chosen = spec.model_copy(update={"columns": spec.columns or names})
        markers = columns.only_fitted().markers if names and not spec.columns else ()
        if dataset and not spec.dataset:
            with suppress(InputError):  # a new file need not have the run's dataset
                return open_table(chosen.model_copy(update={"dataset": dataset}), scratch, markers)
        return open_table(chosen, scratch, markers)

    try:
        table = attempt(list(columns.only_fitted().names))
    except InputError:
        table = attempt(None)
        if table.named and columns.named:
            raise
        return table
    # Names such as x0 are only positions, which mean nothing in a table of another width.
    width = len(columns.names) + len(fit.summary["columns_left_out"])
    same_width = len(table.columns) + len(table.left_out) == width
    return table if columns.named or same_width else attempt(None)


def _start_prediction(file: Any, fit: Result, table: Table, result: Path) -> dict[str, Any]:
    start_labels(file, table.files, fit.model.cluster_names)
    clusters = len(fit.model.cluster_names)
    if clusters <= MOST_TABULATED:
        file.create_dataset("probabilities", (table.n_rows, clusters), np.float32)
    file.create_dataset(_LIKELIEST, (table.n_rows, min(clusters, SHORTLIST)), np.uint16)
    file.create_dataset(_THEIR_PROBABILITIES, file[_LIKELIEST].shape, np.float32)
    file.create_dataset("log_density", (table.n_rows,), np.float64)
    file.create_dataset("unfamiliar", (table.n_rows,), np.uint8)
    # What `evaluate` needs to match clusters to classes on the training rows.
    training = {"result": os.path.abspath(result), "metrics": fit.summary.get("metrics")}
    write_strings(file, "training", json.dumps(training | {"sizes": fit.summary["cluster_sizes"]}))
    names = (
        "labels",
        "uncertainty",
        "probabilities",
        "log_density",
        "unfamiliar",
        _LIKELIEST,
        _THEIR_PROBABILITIES,
    )
    return {name: file[name] for name in names if name in file}


def _predict_rows(
    team: Team, narrator: Narrator, task: _Task, targets: dict[str, Any]
) -> list[str]:
    """In each round every worker takes one bounded piece, and the master writes them in order."""
    if team.is_master:
        team.progress = narrator
    task = replace(task, table=with_unstable_stretches(team, task.table))
    table, predictor, moves = task.table, task.predictor, None
    if task.alignment:
        team.progress.note(f"Aligning {len(table.samples):,} sample(s).")
        with team.progress.stage("alignment"):
            moves, of_batches = task.moves(team, task.alignment)
        for warning in of_batches:
            team.progress.warn(warning)
    predictor, marked = task.surveyed(team, moves), np.zeros(2, np.int64)
    clusters, partial = predictor.n_clusters, task.missing == "partial"
    wanted = Wanted(clusters=SHORTLIST, probabilities=clusters <= MOST_TABULATED)
    width = (
        len(table.columns) * (len(table.columns) if table.errors else 1)
        + clusters * wanted.probabilities
        + 2 * SHORTLIST
    )
    step, faults = max(1, _VALUES_A_PIECE // width), []
    slabs, labels = team.among_workers(table.n_rows), [np.empty(0, np.int32)]
    for first in range(0, max(map(len, slabs)), step):
        pieces = [slab[first : first + step] for slab in slabs]
        rows = pieces[team.rank]
        with team.agreeing():
            removed = task.removed(rows)
            raw, errors = task.read_with_errors(rows, removed)
            moved = (moves, table.read_samples(rows.start, rows.stop)) if moves else None
            velocities = table.velocities.read(rows.start, rows.stop) if table.velocities else None
            prediction = predictor.predict(
                raw, rows.start, partial, moved, removed, errors, wanted, velocities
            )
        labels += [prediction.labels] if task.summarised else []
        faults += team.collect(blame_errors(prediction.faults, table, rows))
        for name, values in {
            "labels": prediction.labels,
            "uncertainty": prediction.uncertainty,
            **({"probabilities": prediction.probabilities} if wanted.probabilities else {}),
            _LIKELIEST: prediction.likeliest.which,
            _THEIR_PROBABILITIES: prediction.likeliest.probabilities,
            "log_density": prediction.log_density,
            "unfamiliar": prediction.unfamiliar.astype(np.uint8),
        }.items():
            team.stream(values, pieces, targets.get(name))
        marked += prediction.unfamiliar.sum(), (prediction.labels >= 0).sum()
    for warning in unfamiliar_warnings(*team.reduce(marked).tolist()):
        team.progress.warn(warning)
    if task.missing == "error":
        team.on_master(lambda: refuse_rows(faults, table))
    warnings = skipping_warnings(faults, table.n_rows)
    if task.summarised:
        file = targets["labels"].file if team.is_master else None
        warnings += task.summarised.write(team, table, np.concatenate(labels), file)
    return warnings

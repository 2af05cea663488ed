"""The files around a fit: reading the input, resuming, and writing the output folder."""

import json
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dibc_mpi import migrations
from dibc_mpi.arrays import Array, Integers
from dibc_mpi.commands.brief import Brief
from dibc_mpi.commands.filtering import (
    count_losses,
    removal_lines,
    removal_summary,
    require_rows_left,
)
from dibc_mpi.commands.findings import Findings
from dibc_mpi.commands.gate_pictures import gate_pictures
from dibc_mpi.commands.inputs import (
    batches_of,
    configured_loss,
    describe_table,
    open_input,
    split_transform,
)
from dibc_mpi.commands.sample_tables import (
    choose_thresholds,
    describe_samples,
    has_samples,
    sheet_summary,
    threshold_line,
)
from dibc_mpi.commands.sampled_columns import sampled_columns
from dibc_mpi.commands.within import restricted
from dibc_mpi.compilation import load_kernels
from dibc_mpi.config.loading import dump_config, load_config
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.files.atomic import write_text
from dibc_mpi.fit import Fit, Source, costs, fit
from dibc_mpi.model import metrics
from dibc_mpi.model.measurement import transformed
from dibc_mpi.paper.losses import Loss
from dibc_mpi.paper.partition import Slab
from dibc_mpi.paper.plan import count_subsets, fewest_rows, hyperslabs
from dibc_mpi.parallel.signals import StopRequest
from dibc_mpi.parallel.team import Team
from dibc_mpi.parallel.watchdog import Watchdog
from dibc_mpi.prepare.rows.blame import blame_errors, refuse_rows
from dibc_mpi.prepare.rows.unstable import with_unstable_stretches
from dibc_mpi.prepare.transforms.errors import read_errors
from dibc_mpi.prepare.transforms.faults import skipping_warnings, usable_rows
from dibc_mpi.progress import Narrator
from dibc_mpi.results.checkpoints import (
    Attempt,
    CheckpointFolder,
    Identity,
    checksum,
    checksum_text,
    identify,
    is_computed,
    resume_settings,
    source_text,
)
from dibc_mpi.results.checksums import checksums_meanwhile
from dibc_mpi.results.fitted import FittedModel
from dibc_mpi.results.labelled import (
    ROW_ID,
    creating,
    require_not_an_input,
    start_labels,
    write_checksums,
)
from dibc_mpi.results.losses import Losses
from dibc_mpi.results.medians import total
from dibc_mpi.results.output import CLUSTERS, CONFIG, REPORT, SAMPLES, SUMMARY, OutputFolder
from dibc_mpi.results.result import Result, read_result, room_for, write_result
from dibc_mpi.results.samples import ROW_SAMPLE, Samples, compact
from dibc_mpi.results.sources import Measurements, measured_files
from dibc_mpi.tables.table import Table


@dataclass
class Job:
    team: Team
    narrator: Narrator
    stop: StopRequest
    watchdog: Watchdog
    findings: Findings = field(default_factory=Findings)
    held: ExitStack = field(default_factory=ExitStack, init=False)
    loss: Loss | None = field(default=None, init=False)  # these are set on the master only
    output: OutputFolder | None = field(default=None, init=False)
    checksums: Callable[[], dict[str, str]] = field(default=dict, init=False)
    removed: Integers | None = field(default=None, init=False)  # by each condition of input.keep
    losses: Losses | None = field(default=None, init=False)  # the same by sample
    histograms: dict[str, Array] = field(default_factory=dict, init=False)  # of those conditions

    def run(self, config_path: Path, overrides: list[str], overwrite: bool) -> None:
        with self.held:
            with self.team.timing("input"):
                if not self.team.is_master:
                    load_kernels()
                brief = self.team.on_master(
                    lambda: self._prepare(config_path, overrides, overwrite)
                )
            if brief:
                self._fit_and_write(brief)
            # The workers sleep through this; in MPI's own shutdown they would spin.
            self.team.on_master(self._finish)

    def _prepare(self, config_path: Path, overrides: list[str], overwrite: bool) -> Brief | None:
        """None if the result is there already, and only its companion files are lacking."""
        config = load_config(config_path, overrides)
        self.loss = configured_loss(config, config_path)
        output = OutputFolder(Path(config.output), spared=[config_path])
        self.held.enter_context(output.claim())
        self.output = output
        self.watchdog.configure(config.checkpoint.max_silence, output.path)
        if _is_same_run(output.interrupted_settings(), config):
            return None
        output.make_way(overwrite)
        self.narrator.log = output.log
        config, checkpoints = resume_settings(output.checkpoints, config, overwrite)
        with self.stop.interrupting("input"):
            table, transform, stars = open_input(config, output.scratch, self.team.workers)
        inputs = measured_files(table, config.input)
        beside = filter(None, [config.input.panel, config.input.sheet])
        read = [Path(path) for path in (*inputs, *beside)]
        for target in output.result, output.place(SAMPLES), output.place(CLUSTERS):
            require_not_an_input(target, read)
        self.checksums = self.held.enter_context(checksums_meanwhile(inputs))
        for line in describe_table(table):
            self.narrator.note(line)
        table = replace(
            table,
            warnings=tuple(dict.fromkeys([*self.findings.warnings, *table.warnings])),
            left_out={n: self.findings.left_out.get(n, why) for n, why in table.left_out.items()},
        )
        if "auto" in config.input.conditions:  # recorded, for `predict` and for the user to edit
            config = config.changed({"input.keep": list(table.purposes)})
        if config.partition.subsets == "per_worker":  # recorded, for a resumption on other ranks
            subsets = count_subsets(
                config.partition, table.n_rows, len(table.columns), self.team.workers
            )
            config = config.changed({"partition.subsets": subsets})
        classes = len(table.classes.get("known_labels", ()))
        config = config.resolved(len(table.columns), classes, bool(stars))
        transform, state = split_transform(table, transform)
        thresholds = choose_thresholds(table, state)
        if state and thresholds:
            self.narrator.note(threshold_line(state, thresholds))
        # Last, so that cofactors and thresholds are those of all cells, as in the earlier result.
        table = restricted(table, config.input.within, output.result)
        batches = batches_of(config, table).batches
        return Brief(
            config, table, transform, state, checkpoints, overwrite, thresholds, batches, stars
        )

    def _fit_and_write(self, brief: Brief) -> None:
        team, config, table = self.team, brief.config, brief.table
        output = OutputFolder(Path(config.output))
        if config.checkpoint.stop_after is not None:
            self.stop.budget = config.checkpoint.stop_after
        checkpoints = CheckpointFolder(output.checkpoints, config.checkpoint.every, self.stop)
        self.watchdog.save = checkpoints.save_early
        if team.is_master:
            team.progress = self.narrator
        for warning in table.warnings:
            team.progress.warn(warning)
        with team.timing("input"):
            table = with_unstable_stretches(team, table)
        brief = replace(brief, table=table)
        slabs = hyperslabs(team, config.partition, table.n_rows, len(table.columns))
        mine = slabs[team.rank]
        with team.agreeing():
            sample = compact(table.read_samples(mine.start, mine.stop), len(table.samples))
        source = Source(
            lambda: self._read_slab(brief, mine, sample, checkpoints),
            slabs,
            table.columns,
            table.classes.get("known_labels", ()),
            len(table.samples),
            brief.batches,
            brief.stars.layout if brief.stars else None,
        )
        needed_later = ["scipy.optimize"] * bool(table.classes)
        needed_later += ["dibc_mpi.report", "dibc_mpi.commands.tables"]
        outcome = fit(team, source, config, self.loss, checkpoints, needed_later)
        with team.running("output"):
            scores = self._score(table, outcome, mine)
            samples, measured = None, Measurements(table, brief.columns(outcome), brief.state)
            outcome.arrays |= sampled_columns(team, measured, outcome.arrays, mine, sample)
            if has_samples(table):
                outcome.rows[ROW_SAMPLE] = sample
                samples = self._describe_samples(brief, outcome, mine)
            self._write(brief, outcome, slabs, scores, samples)

    def _read_slab(
        self,
        brief: Brief,
        rows: range,
        sample: Array,
        checkpoints: CheckpointFolder,
    ) -> Slab:
        team, table = self.team, brief.table
        with team.agreeing():
            raw, known = table.read(rows.start, rows.stop), np.empty(0, np.int32)
            if table.classes.get("known_labels"):
                known = table.read_labels("known_labels", rows.start, rows.stop)
            if brief.stars:
                known = brief.stars.marked(known, rows, len(table.classes.get("known_labels", ())))
            velocities = table.velocities.read(rows.start, rows.stop) if table.velocities else None
        unwanted = self._unwanted(table, rows, sample)
        if unwanted is not None:
            raw[unwanted] = np.nan  # so the checksum tells other conditions apart
        sample = sample if brief.batches or brief.config.samples.align is True else sample[:0]
        with team.agreeing():
            errors = read_errors(table, rows, raw, brief.config.input.missing)
        of_batches = brief.batches.checksums()[sample] if brief.batches else known[:0]
        of_samples = checksum(sample[:, None], of_batches, rows.start)
        sums = checksum(raw, known, rows.start) + of_samples
        if velocities is not None:
            sums += checksum(velocities, known[:0], rows.start)
        if errors is not None:
            sums += checksum(errors, known[:0], rows.start)
            errors = transformed(errors, brief.transform.log_slopes(raw))
        data = checksum_text(team.reduce(sums))
        if wraps := brief.transform.wraps:  # work that was saved without them is on other values
            data += json.dumps(wraps)
        layout = ""
        if team.on_master(lambda: is_computed(table, brief.config.input)):
            gaps = checksum(np.isnan(raw), known, rows.start)
            layout = checksum_text(team.reduce(gaps + of_samples))
        checkpoints.open(*team.on_master(lambda: self._identify(brief, data, layout)))
        partial = brief.config.input.missing == "partial"
        values, faults = usable_rows(
            raw, brief.transform, table.columns, rows.start, partial, unwanted
        )
        everyones = team.collect(blame_errors(faults, table, rows))
        if brief.config.input.missing == "error":
            team.on_master(lambda: refuse_rows(everyones, table))
        for warning in skipping_warnings(everyones, table.n_rows):
            team.progress.warn(warning)
        return Slab(values, known, sample, errors, velocities, is_spare=not brief.stars)

    def _unwanted(self, table: Table, rows: range, sample: Array) -> Array | None:
        """Collective. Which of this rank's rows input.keep removes."""
        if not table.keep:
            return None
        with self.team.agreeing():
            failed = table.keep.first_failed(rows.start, rows.stop)
        self.removed = removed = total(self.team, table.keep.count(failed))
        require_rows_left(table, removed, fewest_rows(len(table.columns)))
        for line in removal_lines(table, removed):
            self.team.progress.note(line)
        self.losses = count_losses(self.team, table, sample, failed)
        for warning in self.losses.warnings(table.samples):
            self.team.progress.warn(warning)
        self.histograms = gate_pictures(self.team, table, rows, sample, failed)
        return failed >= 0

    def _identify(self, brief: Brief, data: str, layout: str) -> tuple[Identity, list[Attempt]]:
        assert self.output
        root = self.output.checkpoints
        source = layout and source_text(self.checksums(), brief.table, brief.config.input, layout)
        identity, earlier = identify(
            root, brief.config, data, brief.checkpoints, brief.overwrite, source
        )
        if earlier:
            self.narrator.note(f"Resuming from the checkpoint in {root}.")
        return identity, earlier

    def _score(self, table: Table, outcome: Fit, rows: range) -> dict[str, Any]:
        """The truth is read only now, so it cannot have reached the fit."""
        if "truth" not in table.classes:
            return {}
        classes, scores = table.classes["truth"], {}
        clusters = self.team.share(outcome.summary.get("n_clusters", 0))
        with self.team.agreeing():
            truths = table.truths(rows.start, rows.stop)
        for name, truth in truths.items():
            counts = self.team.reduce(
                metrics.confusion(truth, outcome.rows["labels"], len(classes), clusters)
            )
            if self.team.is_master and counts.any():
                scores[name] = metrics.score(counts, classes)
        return scores

    def _describe_samples(self, brief: Brief, outcome: Fit, rows: range) -> Samples:
        """The fit has let go of its rows, so each worker reads its slab again for the medians."""
        team, sample, labels = self.team, outcome.rows[ROW_SAMPLE], outcome.rows["labels"]
        clusters = team.share(outcome.summary.get("n_clusters", 0))
        team.progress.step("the samples' medians")
        measurements = Measurements(brief.table, brief.columns(outcome), brief.state)
        samples = describe_samples(
            team, measurements, brief.thresholds, self.losses, rows, sample, labels, clusters
        )
        if team.is_master:
            for warning in samples.warnings(outcome.summary, brief.config.model_dump()):
                team.progress.warn(warning)
        return samples

    def _write(
        self,
        brief: Brief,
        outcome: Fit,
        slabs: list[range],
        scores: dict[str, Any],
        samples: Samples | None,
    ) -> None:
        team, table, output = self.team, brief.table, self.output
        if not (output and outcome.posterior):
            for values in outcome.rows.values():
                team.stream(values, slabs)
            costs(team)
            return
        with creating(output.result, "result") as file:
            start_labels(file, table.files, outcome.cluster_names)
            self.narrator.step("writing")
            for done, (name, values) in enumerate(outcome.rows.items(), 1):
                team.stream(values, slabs, room_for(file, name, values))
                self.narrator.update(done / len(outcome.rows))
            if table.identifiers:
                table.identifiers.write(file, ROW_ID)
            summary = {
                **outcome.summary,
                "columns_left_out": table.left_out,
                **scores,
                **costs(team),
            }
            if self.removed is not None:
                summary["keep"] = removal_summary(table, self.removed)
            summary |= sheet_summary(table)
            columns, arrays = brief.columns(outcome), outcome.arrays | self.histograms
            model = FittedModel(
                columns, outcome.posterior, outcome.cluster_names, brief.state, outcome.stars
            )
            config = brief.config.model_dump(mode="json")
            write_result(file, Result(model, summary, config, arrays, table.files, samples))
            write_checksums(file, self.checksums())
            file.attrs["run"] = run = uuid.uuid4().hex
            write_text(output.finishing, json.dumps(run))

    def _finish(self) -> None:
        """Everything here derives from result.h5, so it can be done again after a kill."""
        from dibc_mpi.commands.tables import print_run

        output = self.output
        assert output
        output.remove(SUMMARY, REPORT)
        result = read_result(output.result)
        output.write_tables(result)
        output.write(CONFIG, dump_config(RunConfig.model_validate(result.config)))
        output.remove_checkpoints()
        try:
            from dibc_mpi.report import report_page

            output.write(REPORT, report_page(result))
        except Exception as error:
            warning = (
                f"the report could not be drawn ({error!r}). The result is complete; "
                "try `dibc report` on it."
            )
            self.narrator.note(f"Warning: {warning}")
            result.summary["warnings"].append(warning)
            output.write_tables(result)
        output.finishing.unlink(missing_ok=True)
        print_run(result, output)


def _is_same_run(stored: dict[str, Any] | None, config: RunConfig) -> bool:
    if stored is None:
        return False
    earlier = RunConfig.model_validate(migrations.current_settings(stored))
    left_open = config.left_open() | (
        {"input.keep"} if "auto" in config.input.conditions else set()
    )
    chosen = {key: value for key, value in earlier.by_key().items() if key in left_open}
    try:
        repeated = config.changed(chosen).model_copy(update={"checkpoint": earlier.checkpoint})
    except ValueError:  # the earlier run's choices do not suit these settings
        return False
    return repeated.model_dump() == earlier.model_dump()

"""The paper's five steps, from each rank's slab of rows to its labels and the master's model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Integers
from dibc_mpi.config.settings import Settings
from dibc_mpi.kernels.jit import load_kernels
from dibc_mpi.model.losses import find_loss
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.parallel.team import Team
from dibc_mpi.results.labelled import FORMAT_VERSION
from dibc_mpi.results.tree import ROW_LEAVES, ROW_PROBABILITIES
from dibc_mpi.robust.hierarchy import Shortlists
from dibc_mpi.stages.additions.align import align
from dibc_mpi.stages.additions.allocations import many_allocations, match_draws
from dibc_mpi.stages.additions.clusters import linked_clusters
from dibc_mpi.stages.additions.leaves import add_doubt, tree_to_store
from dibc_mpi.stages.additions.linking import link
from dibc_mpi.stages.additions.pooled_sweeps import sweep_all_rows
from dibc_mpi.stages.additions.self_check import SelfCheck
from dibc_mpi.stages.assess import assess
from dibc_mpi.stages.classify import Clusters, Labelling, classify
from dibc_mpi.stages.compilation import compile_once
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.design import choose_design
from dibc_mpi.stages.draws import RefinedDraws
from dibc_mpi.stages.estimate import Estimate, estimate
from dibc_mpi.stages.incomplete import Incomplete
from dibc_mpi.stages.local import sample_locally
from dibc_mpi.stages.ordering import put_neighbours_together
from dibc_mpi.stages.parameters import estimates_allocation, sample_parameters
from dibc_mpi.stages.partition import Route, Slab, partition
from dibc_mpi.stages.refine import refine
from dibc_mpi.stages.standardize import standardize
from dibc_mpi.stages.warm_up import toy_table


@dataclass
class Fit:
    rows: dict[str, Array]  # for this rank's slab, by their names in the result
    kept: list[int]  # the columns that were fitted
    posterior: Posterior | None  # this and the rest are on the master
    summary: dict[str, Any]
    arrays: dict[str, Array]

    @property
    def cluster_names(self) -> tuple[str, ...]:
        return tuple(cluster["name"] or "" for cluster in self.summary["clusters"])


@contextmanager
def stage(context: Context, name: str) -> Iterator[None]:
    with context.team.timing(name), context.progress.stage(name):
        yield


def fit(
    context: Context,
    read_slab: Callable[[], Slab],
    slabs: list[range],
    columns: Sequence[str],
) -> Fit:
    """Collective. `slabs` are the rows that each rank reads."""
    team = context.team
    team.sleep_lightly_if_there_is_room()
    with stage(context, "partition"):
        slab = read_slab()
        has_errors = slab.errors is not None
        incomplete = Incomplete.of(context, slab)
        parts, route = partition(context, slab, slabs)
        del slab  # its memory is needed
        subsets, overview = standardize(context, parts, len(columns))
        for j, reason in overview.dropped.items():
            context.warn(f"The column {columns[j]!r} is {reason}, and was dropped.")
        if overview.copies >= 1.5:
            context.warn(
                f"Rows are repeated, typically {overview.copies:.1f} times. The copies are not "
                "counted as further evidence; set cleaning.ties to false if they are."
            )
        context.settings.require_proper_prior(len(overview.kept))
        _describe_subsets(context, overview.n_rows)
    with stage(context, "compilation"):
        refined = team.subsets > 1
        kind = "-refined" * refined + "-errors" * has_errors
        compile_once(context, partial(_fit_a_toy, 1 + refined, has_errors), kind)
    alignment = None
    if context.settings.samples.align:
        with stage(context, "alignment"):
            alignment = align(context, subsets, len(overview.kept))
    incomplete = incomplete.standardized(overview, alignment.moves if alignment else None)
    with stage(context, "sampling"):
        if context.settings.linking.enabled:
            put_neighbours_together(subsets, route)
        design = choose_design(context, subsets, overview)
        if team.is_master and team.size > 1:
            _get_ready(context)
        sample_locally(context, subsets, design)
    with stage(context, "refinement"):
        draws = refine(context, subsets, design)
    with stage(context, "pooling"):
        compact, design = sweep_all_rows(context, draws, design)
    with stage(context, "linking"):
        trees = link(context, draws, design) if context.settings.linking.enabled else None
    with stage(context, "estimation"):
        best = estimate(context, draws)
        context.pause_point()
    with stage(context, "parameters"):
        if trees:
            clusters, level = linked_clusters(context, draws, trees, best, design)
        else:
            clusters, level = _papers_clusters(context, draws, best, design), None
        context.pause_point()
    with stage(context, "labelling"):
        labelling = classify(context, subsets, incomplete, clusters)
        stored = None
        if level is not None:
            stored = tree_to_store(context, draws, clusters, labelling)
            if context.settings.estimate.agreement:
                add_doubt(context, labelling, stored, level)
        assessment = assess(context, draws, labelling, design)
        if trees and context.settings.estimate.self_check:
            titles = [(context.markers and context.markers[j]) or columns[j] for j in overview.kept]
            described = assessment.summary.get("clusters", [])
            SelfCheck(context, subsets, design, labelling, stored, titles, described).run(compact)
        if stored:
            assessment.arrays |= stored.to_arrays()
        if alignment:
            assessment.arrays |= alignment.to_arrays()
        context.checkpoints.forget()
        subsets.clear()  # these make room for the return exchange
        draws.groups.clear()
        rows = _send_back(context, route, labelling, clusters, incomplete.positions)
    summary = {
        "format_version": FORMAT_VERSION,
        "n_rows": slabs[-1].stop,
        "n_skipped": slabs[-1].stop - int(labelling.sizes.sum()),
        "columns": [columns[j] for j in overview.kept],
        "method": context.settings.method,
        "seed": context.settings.seed,
        "n_ranks": team.size,
        "n_subsets": team.subsets,
        "max_clusters": design.model.clusters,
        "subcomponents": design.model.subcomponents,
        "phi_b": design.phi_b,
        "loss": context.settings.estimate.loss,
        "best_candidate_loss": best.candidate_loss,
        "level": level,
        "n_leaves": clusters.hierarchy.tree.leaves if clusters.hierarchy else None,
        "known_classes": list(context.classes),
        **assessment.summary,
        "warnings": context.warnings,
    }
    return Fit(rows, overview.kept, labelling.posterior, summary, assessment.arrays)


def _papers_clusters(
    context: Context, draws: RefinedDraws, best: Estimate, design: Design
) -> Clusters:
    if context.settings.parameters.allocations > 1:
        owners = match_draws(context, draws, best)
        allocations = many_allocations(context, draws, best.draw, owners, design)
    else:
        allocations = [estimates_allocation(context, draws, best, design)]
    posterior = sample_parameters(context, allocations, design)
    return Clusters(posterior, np.arange(best.clusters), draws.labels_of_rows(best.draw))


def _send_back(
    context: Context, route: Route, labelling: Labelling, clusters: Clusters, incomplete: Integers
) -> dict[str, Array]:
    context.progress.step("returning the rows")
    rest = labelling.incomplete
    rows = {
        "labels": route.send_back(labelling.labels, np.int32(-1)),
        "uncertainty": route.send_back(labelling.uncertainty, np.float32(np.nan)),
    }
    rows["labels"][incomplete], rows["uncertainty"][incomplete] = rest.labels, rest.uncertainty
    if rest.shortlists:
        lists = labelling.shortlists
        whole = Shortlists.empty(route.slab_rows, len(clusters.cluster_of_leaf))
        for j in range(places := whole.leaves.shape[1]):
            context.progress.update((j + 1) / (places + 1))  # the labels took as long as one
            whole.leaves[:, j] = route.send_back([s.leaves[:, j] for s in lists], np.uint16(0))
            chances = [each.probabilities[:, j] for each in lists]
            whole.probabilities[:, j] = route.send_back(chances, np.float16(np.nan))
        whole.leaves[incomplete] = rest.shortlists.leaves
        whole.probabilities[incomplete] = rest.shortlists.probabilities
        rows |= {ROW_LEAVES: whole.leaves, ROW_PROBABILITIES: whole.probabilities}
    return rows


def costs(team: Team) -> dict[str, Any]:
    """Collective. On the master: each stage's time, the master's own part of it, and the bytes."""
    sent = team.collect(dict(team.bytes_sent))
    team.book_time()
    return {
        "seconds": dict(team.seconds),
        "master_seconds": {name: t - team.waited[name] for name, t in team.seconds.items()},
        "bytes_sent": {name: sum(each.get(name, 0) for each in sent) for name in team.seconds},
    }


def _describe_subsets(context: Context, n_rows: int) -> None:
    team = context.team
    context.progress.note(
        f"{team.subsets} subset(s) of about {n_rows // team.subsets:,} rows "
        f"on {team.workers} worker(s)."
    )
    if team.workers > team.subsets:
        context.progress.note(
            f"Note: {team.workers - team.subsets} worker(s) will be idle; "
            f"{team.subsets + 1} ranks are enough for this run."
        )


def _get_ready(context: Context) -> None:
    """While the workers sample, the master loads what would otherwise hold everyone up later."""
    load_kernels()
    context.import_meanwhile()


def _fit_a_toy(subsets: int, with_errors: bool) -> None:
    toy = Settings.model_validate({"seed": 0, "partition": {"subsets": subsets}}).resolved(2)
    rows = toy_table()
    slab = Slab(
        rows, np.empty(0, np.int32), errors=np.full(rows.shape, 0.01) if with_errors else None
    )
    fit(Context(Team(), toy, loss=find_loss("vi")), lambda: slab, [range(100)], ["x", "y"])

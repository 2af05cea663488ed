"""The steps of a fit in order, from each rank's slab of rows to its labels and the model."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi import migrations
from dibc_mpi.alignment.aligned import Aligned, align_subsets
from dibc_mpi.alignment.batches import Batches
from dibc_mpi.arrays import Array
from dibc_mpi.clusters.assessment import assess, report_sample
from dibc_mpi.clusters.classification import Clusters, Incomplete, classify, send_back
from dibc_mpi.clusters.consensus import (
    add_doubt,
    candidate_draws,
    choose_level,
    grow_hierarchy,
    tree_to_store,
)
from dibc_mpi.clusters.intervals import (
    many_allocations,
    match_draws,
    model_of_clusters,
    parameters_of_leaves,
    sample_parameters,
)
from dibc_mpi.clusters.linking import Linking
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.compilation import compile_for_stars, compile_once, load_kernels
from dibc_mpi.config.settings import (
    ParametersSettings,
    RefinementSettings,
    Settings,
)
from dibc_mpi.density.cleaning import Copies, bulk_ranges, standardize_untied
from dibc_mpi.density.design import Design, Pilots, choose_design
from dibc_mpi.density.matching import Matcher
from dibc_mpi.density.pooling import sweep_all_rows
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.paper.draws import RefinedDraws, refine_draws
from dibc_mpi.paper.estimation import Estimate, estimate
from dibc_mpi.paper.losses import Loss, find_loss
from dibc_mpi.paper.parameters import Schedule, reduce_allocation
from dibc_mpi.paper.partition import Slab, partition
from dibc_mpi.paper.refinement import Refiner
from dibc_mpi.paper.sampler import LocalSampler, plan_chains
from dibc_mpi.paper.standardization import Overview, standardize, survey, whole_ranges
from dibc_mpi.paper.subsets import Subset, put_neighbours_together
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.membership import StarModel
from dibc_mpi.stars.sphere import Layout
from dibc_mpi.stars.steps import fit_stars
from dibc_mpi.warm_up import toy_stars, toy_table


class Source(NamedTuple):
    """The table to be fitted."""

    read_slab: Callable[[], Slab]
    slabs: list[range]  # the rows that each rank reads
    columns: Sequence[str]
    classes: Sequence[str] = ()  # the known classes of a semi-supervised run
    samples: int = 1
    batches: Batches | None = None  # if they are to be aligned
    layout: Layout | None = None  # of the columns, under `method: stars`


@dataclass
class Fit:
    rows: dict[str, Array]  # for this rank's slab, by their names in the result
    kept: list[int]  # the columns that were fitted
    posterior: Posterior | None  # this and the rest are on the master
    summary: dict[str, Any]
    arrays: dict[str, Array]
    stars: StarModel | None = None

    @property
    def cluster_names(self) -> tuple[str, ...]:
        return tuple(cluster["name"] or "" for cluster in self.summary["clusters"])


def fit(
    team: Team,
    source: Source,
    settings: Settings,
    loss: Loss | None,
    checkpoints: Checkpoints,
    needed_later: Sequence[str] = (),
) -> Fit:
    """Collective. Only the master needs the loss.

    It imports the slow modules that are `needed_later` while the workers are busy.
    """
    assert settings.seed is not None
    seed, classes, shuffled = settings.seed, len(source.classes), settings.partition.shuffle
    team.sleep_lightly_if_there_is_room()
    if settings.method == "stars":
        return _fit_stars(team, source, settings, loss, checkpoints)
    checkpoints.attend(team)
    with team.running("partition"):
        slab = source.read_slab()
        has_errors, incomplete = slab.errors is not None, Incomplete.of(team, slab)
        parts, route = partition(team, slab, source.slabs, settings.partition, seed)
        del slab  # its memory is needed
        subsets, overview, copies = _standardize(team, parts, source.columns, settings, seed)
    with team.running("compilation"):
        _compile(team, has_errors, settings.refinement)
    alignment: Aligned | None = None
    if source.batches or settings.samples.align is True:
        with team.running("alignment"):
            alignment = align_subsets(
                team, subsets, source.batches, source.samples, len(overview.kept), seed, checkpoints
            )
    incomplete = incomplete.standardized(overview, alignment.moves.apply if alignment else None)
    with team.running("sampling"):
        if settings.linking.enabled:
            put_neighbours_together(subsets, route, checkpoints)
        pilots = Pilots(
            team, subsets, seed, checkpoints, partial(_get_ready, team, needed_later[:1])
        )
        design = choose_design(team, subsets, pilots, overview, copies, classes, settings)
        _get_ready(team, needed_later)
        length, chains = plan_chains(settings.sampler, settings.refinement.draws, team.subsets)
        sampler = LocalSampler(design.model, length, chains, seed, design.warm_starts)
        sampler.run(team, subsets, checkpoints)
    with team.running("refinement"):
        refiner = _refiner(team, subsets, design, settings.refinement, seed)
        draws = refine_draws(refiner, settings.refinement.draws, checkpoints)
    with team.running("pooling"):
        design = sweep_all_rows(team, seed, draws, design, settings, checkpoints)
    with team.running("linking"):
        may_split = settings.estimate.self_check
        linking = Linking(
            team, seed, draws, design, settings.linking, shuffled, may_split, checkpoints
        )
        trees = linking.run() if settings.linking.enabled else []
    with team.running("estimation"):
        best = estimate(team, draws, candidate_draws(draws, settings.estimate, seed), loss)
    with team.running("parameters"):
        if trees:
            clusters, level = _linked_clusters(
                team, draws, trees, best, design, settings, checkpoints
            )
        else:
            clusters, level = (
                _papers_clusters(team, draws, best, design, settings.parameters, seed),
                None,
            )
    with team.running("labelling"):
        keep_drawn = settings.estimate.labels == "draw"
        labelling = classify(team, subsets, incomplete, clusters, classes, keep_drawn, checkpoints)
        stored = tree_to_store(team, draws, clusters, labelling) if trees else None
        if level is not None and settings.estimate.agreement:
            add_doubt(team, labelling, stored, level)
        assessment = assess(team, draws, labelling, design, sampler, loss, source.classes, shuffled)
        arrays = assessment.arrays
        wanted, first_row = settings.report.sample, source.slabs[team.rank].start
        arrays |= report_sample(
            team, subsets, labelling, design.scaling, wanted, seed, route, first_row
        )
        arrays |= stored.to_arrays() if stored else {}
        arrays |= alignment.to_arrays() if alignment else {}
        checkpoints.finish(team)
        subsets.clear()  # these make room for the return exchange
        draws.groups.clear()
        rows = send_back(route, labelling, clusters, incomplete.positions)
    summary = {
        **_describe_run(team, source, settings, overview.kept),
        "max_clusters": design.model.clusters,
        "subcomponents": design.model.subcomponents,
        "phi_b": design.phi_b,
        "n_skipped": source.slabs[-1].stop - int(labelling.sizes.sum()),
        "best_candidate_loss": best.candidate_loss,
        "level": level,
        "n_leaves": clusters.hierarchy.tree.leaves if clusters.hierarchy else None,
        **assessment.summary,
        "warnings": team.progress.warnings,
    }
    return Fit(rows, overview.kept, labelling.posterior, summary, arrays)


def _fit_stars(
    team: Team, source: Source, settings: Settings, loss: Loss | None, checkpoints: Checkpoints
) -> Fit:
    assert source.layout
    kept, own_rows = list(range(len(source.columns))), source.slabs[team.rank]
    compile_kernels = partial(compile_for_stars, team, _fit_toy_stars)
    found = fit_stars(
        team,
        source.read_slab,
        own_rows,
        source.layout,
        source.classes,
        settings,
        loss,
        checkpoints,
        compile_kernels,
    )
    summary = {
        **_describe_run(team, source, settings, kept),
        **dict.fromkeys(["max_clusters", "subcomponents", "phi_b", "level", "n_leaves"]),
        "n_skipped": source.slabs[-1].stop - sum(found.summary.get("cluster_sizes", ())),
        **found.summary,
        "warnings": team.progress.warnings,
    }
    return Fit(found.rows, kept, found.posterior, summary, found.arrays, found.model)


def _standardize(
    team: Team, parts: list[Slab], columns: Sequence[str], settings: Settings, seed: int
) -> tuple[list[Subset], Overview, Copies]:
    ranges = bulk_ranges if settings.cleaning.outliers else whole_ranges
    overview = survey(team, parts, *ranges(team, parts, len(columns)))
    for j, reason in overview.dropped.items():
        team.progress.warn(f"The column {columns[j]!r} is {reason}, and was dropped.")
    settings.require_proper_prior(len(overview.kept))
    if settings.cleaning.ties:
        subsets, copies = standardize_untied(
            team, parts, overview, seed, settings.partition.shuffle
        )
    else:
        subsets, copies = standardize(team, parts, overview), Copies()
    _describe_subsets(team, overview.n_rows)
    return subsets, overview, copies


def _refiner(
    team: Team, subsets: list[Subset], design: Design, settings: RefinementSettings, seed: int
) -> Refiner:
    prior = design.group_prior(settings)
    if settings.new_groups or settings.nearest_groups != "all":
        return Matcher(team, subsets, design.model, prior, seed, settings)
    return Refiner(team, subsets, design.model, prior, seed)


def _papers_clusters(
    team: Team,
    draws: RefinedDraws,
    best: Estimate,
    design: Design,
    settings: ParametersSettings,
    seed: int,
) -> Clusters:
    if settings.allocations > 1:
        owners, most = match_draws(team, draws, best), min(settings.allocations, settings.kept)
        allocations = many_allocations(draws, best.draw, owners, most, design.copies)
    else:
        allocations = [reduce_allocation(team, draws, best.draw, design.d, design.copies)]
    schedule = Schedule(settings.burn_in, settings.kept)
    posterior = sample_parameters(seed, allocations, design, schedule) if team.is_master else None
    return Clusters(posterior, np.arange(best.clusters), draws.labels_of_rows(best.draw))


def _linked_clusters(
    team: Team,
    draws: RefinedDraws,
    trees: list[Tree],
    best: Estimate,
    design: Design,
    settings: Settings,
    checkpoints: Checkpoints,
) -> tuple[Clusters, float]:
    """The clusters, and the height at which their tree is cut."""
    hierarchy, leaf_of_group = grow_hierarchy(
        team, draws, trees, best, settings.linking.min_rows, settings.estimate.agreement
    )
    hierarchy, close = model_of_clusters(
        team, draws, best.draw, leaf_of_group[best.draw], design, settings, hierarchy, checkpoints
    )
    hierarchy, posterior, leaf = parameters_of_leaves(
        team, draws, best.draw, leaf_of_group, design, settings, hierarchy, close
    )
    level = choose_level(team.progress, draws, hierarchy, settings.linking)
    drawn = [leaf.astype(np.uint16)[groups] for groups in draws.groups_of_rows(best.draw)]
    return Clusters(posterior, level.cluster, drawn, hierarchy), level.height


def _describe_run(
    team: Team, source: Source, settings: Settings, kept: list[int]
) -> dict[str, Any]:
    return {
        "format_version": migrations.RESULT_FORMAT,
        "n_rows": source.slabs[-1].stop,
        "columns": [source.columns[j] for j in kept],
        "method": settings.method,
        "seed": settings.seed,
        "n_ranks": team.size,
        "n_subsets": team.subsets,
        "loss": settings.estimate.loss,
        "known_classes": list(source.classes),
    }


def costs(team: Team) -> dict[str, Any]:
    """Collective. On the master: each stage's time, the master's own part of it, and the bytes."""
    sent = team.collect(dict(team.bytes_sent))
    team.book_time()
    return {
        "seconds": dict(team.seconds),
        "master_seconds": {name: t - team.waited[name] for name, t in team.seconds.items()},
        "bytes_sent": {name: sum(each.get(name, 0) for each in sent) for name in team.seconds},
    }


def _describe_subsets(team: Team, n_rows: int) -> None:
    team.progress.note(
        f"{team.subsets} subset(s) of about {n_rows // team.subsets:,} rows "
        f"on {team.workers} worker(s)."
    )
    if team.workers > team.subsets:
        team.progress.note(
            f"Note: {team.workers - team.subsets} worker(s) will be idle; "
            f"{team.subsets + 1} ranks are enough for this run."
        )


def _get_ready(team: Team, modules: Sequence[str]) -> None:
    """While the workers sample, the master loads what would otherwise hold everyone up later."""
    if team.is_master and team.size > 1:
        load_kernels()
        for module in modules:
            with suppress(Exception):  # whoever needs it will meet the same error
                importlib.import_module(module)


def _compile(team: Team, has_errors: bool, settings: RefinementSettings) -> None:
    refined = team.subsets > 1
    by_rows = refined and settings.nearest_groups == "all"
    kind = "-refined" * refined + "-rows" * by_rows + "-errors" * has_errors
    compile_once(team, partial(_fit_a_toy, 1 + refined, by_rows, has_errors), kind)


def _fit_a_toy(subsets: int, by_rows: bool, with_errors: bool) -> None:
    given = {
        "partition": {"subsets": subsets},
        "refinement": {"nearest_groups": "all"} if by_rows else {},
    }
    toy = Settings.model_validate({"seed": 0, **given}).resolved(2)
    rows = toy_table()
    slab = Slab(
        rows, np.empty(0, np.int32), errors=np.full(rows.shape, 0.01) if with_errors else None
    )
    fit(Team(), Source(lambda: slab, [range(100)], ["x", "y"]), toy, find_loss("vi"), Checkpoints())


def _fit_toy_stars() -> None:
    toy = Settings.model_validate({"seed": 0, "sampler": {"iterations": 40}}).resolved(5, 0, True)
    rows, layout = toy_stars(), Layout(tuple(range(5)), (1.0,) * 5)
    slab = Slab(rows, np.empty(0, np.int32))
    source = Source(lambda: slab, [range(len(rows))], list("abcde"), layout=layout)
    fit(Team(), source, toy, find_loss("vi"), Checkpoints())

"""The steps of `method: stars` in order, as fit.py has those of the other methods."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.clusters.consensus import candidate_draws
from dibc_mpi.config.settings import Settings
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.paper.estimation import estimate
from dibc_mpi.paper.losses import Loss
from dibc_mpi.paper.partition import Slab
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.catalogue import deal_stars
from dibc_mpi.stars.chain import Draws, pool, run_chain
from dibc_mpi.stars.joining import draw_partitions
from dibc_mpi.stars.labelling import Members, chain_diagnostics, describe, sample_for_report
from dibc_mpi.stars.membership import StarModel
from dibc_mpi.stars.search import Needs, gather_components, search_patches
from dibc_mpi.stars.significance import least_gain, significance
from dibc_mpi.stars.sphere import Layout
from dibc_mpi.stars.targets import find_targets, is_field


class StarFit(NamedTuple):
    rows: dict[str, Array]  # for this rank's slab, by their names in the result
    model: StarModel
    posterior: Posterior | None  # this and the rest are on the master
    summary: dict[str, Any]
    arrays: dict[str, Array]


def fit_stars(
    team: Team,
    read_slab: Callable[[], Slab],
    own_rows: range,
    layout: Layout,
    classes: Sequence[str],
    settings: Settings,
    loss: Loss | None,
    checkpoints: Checkpoints,
    compile_kernels: Callable[[], None],
) -> StarFit:
    """Collective. The members of `stars.target` have the code after those of the known classes."""
    assert settings.seed is not None
    seed, length, hint = settings.seed, settings.sampler, settings.stars.target
    classes = [*classes, hint.name] if hint else classes
    with team.running("partition"):
        slab = read_slab()
        catalogue, values = deal_stars(team, slab, layout, settings.partition), slab.values
        measured = 0 if slab.velocities is None else np.isfinite(slab.velocities[:, 0]).sum()
        velocities = int(team.reduce(np.array([measured]))[0])
        del slab  # its errors' memory is needed
        targets = find_targets(team, catalogue.stars, catalogue.known, classes, hint, layout)
    with team.running("compilation"):
        compile_kernels()
    with team.running("search"):
        where = catalogue.cuts.patch_of(np.reshape([each.place for each in targets], (-1, 3)))
        mine = [[targets[at] for at in np.flatnonzero(where == patch)] for patch in team.mine]
        needs = Needs(least_gain(catalogue.n_stars), settings.linking.min_rows)
        found = search_patches(team, catalogue.stars, mine, needs, seed, checkpoints)
        components, gain, target = gather_components(team, found)
        _warn_of_lost_targets(team, classes, target)
    with team.running("pooling"):
        patches, components = pool(
            team, catalogue.stars, [each.field for each in found], components
        )
    with team.running("sampling"):
        draws = run_chain(team, patches, components, length, seed, checkpoints)
    with team.running("estimation"):
        chosen = np.linspace(length.burn_in, length.iterations - 1, settings.refinement.draws)
        states = team.on_master(lambda: [draws.components(components, round(t)) for t in chosen])
        partitions = draw_partitions(team, patches, states, target, seed)
        best = estimate(
            team, partitions, candidate_draws(partitions, settings.estimate, seed), loss
        )
        checkpoints.pause_point(team)
    with team.running("labelling"):
        cluster = partitions.cluster[best.draw]
        members = Members.of(
            team, patches, catalogue.known, states, cluster, target, classes, needs.members / 2
        )
        fields = [
            each for part in team.collect([patch.field for patch in patches]) for each in part
        ]
        model = StarModel(
            layout,
            catalogue.cuts,
            catalogue.centres,
            catalogue.extents,
            fields,
            states,
            members.cluster,
        )
        kept, strength = (
            Draws(*(each[length.burn_in :] for each in draws)),
            significance(gain, catalogue.n_stars),
        )
        posterior, summary, arrays = describe(
            team, catalogue, members, partitions, model, kept, strength, loss, seed
        )
        checkpoints.forget()
        rows = {
            "labels": catalogue.route.send_back(members.labels, np.int32(-1)),
            "uncertainty": catalogue.route.send_back(members.uncertainty, np.float32(np.nan)),
        }
        arrays |= sample_for_report(
            team, values, rows, own_rows, members.sizes, settings.report.sample, seed
        )
    if posterior:
        judged, traces = chain_diagnostics(draws.log_likelihood, length.burn_in)
        summary |= judged | {
            "best_candidate_loss": best.candidate_loss,
            "radial_velocities": velocities,
        }
        arrays |= traces
    return StarFit(rows, model, posterior, summary, arrays)


def _warn_of_lost_targets(team: Team, classes: Sequence[str], target: Array) -> None:
    for code, name in enumerate(classes):
        if code not in target and not is_field(name):
            team.progress.warn(
                f"No stars of their own lie and move as {name!r} does, so it has no group. Check "
                "its place and motion, or its members."
            )

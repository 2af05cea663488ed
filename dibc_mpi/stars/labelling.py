"""The last step for stars: their labels, and all that a result says of the groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.clusters.assessment import describe_chains, evenly, sampling_chances
from dibc_mpi.model import summaries
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.streams import Purpose, scramble, stream
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.losses import Loss
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.background import is_background
from dibc_mpi.stars.catalogue import Catalogue
from dibc_mpi.stars.census import Motions, group_table, measure_extents
from dibc_mpi.stars.chain import Draws, Patch
from dibc_mpi.stars.gaussians import as_gaussians, position_moments
from dibc_mpi.stars.likelihood import Components
from dibc_mpi.stars.membership import Chances, Shares, StarModel
from dibc_mpi.stars.targets import is_field


@dataclass
class Members:
    """The field is 0, and the groups follow by size."""

    cluster: Integers  # the field's, and then each component's
    sizes: Integers
    names: list[str | None]
    chances: list[Chances]  # these are for each of this rank's patches
    labels: list[Array]
    uncertainty: list[Singles]

    @classmethod
    def of(
        cls,
        team: Team,
        patches: list[Patch],
        known: list[Array],
        states: list[Components],
        cluster: Integers,
        target: Integers,
        classes: Sequence[str],
        fewest: float,
    ) -> "Members":
        """Collective. A tiny group or a background goes to the field, unless it is a target."""
        shares = [
            Shares.of(replace(patch, live=patch.pairs), states) for patch in counted(team, patches)
        ]
        asked = np.append(-1, target)
        first = cls._labelled(team, shares, known, cluster, asked, classes)
        count = len(first.sizes)
        is_behind = is_background(team, [patch.stars for patch in patches], first.chances, count)
        stands = (first.sizes >= fewest) & ~is_behind | np.isin(range(count), cluster[asked >= 0])
        order = 1 + np.argsort(-first.sizes[1:], kind="stable")
        number = np.zeros(len(stands), np.int64)
        number[order[stands[order]]] = 1 + np.arange(stands[1:].sum())
        return cls._labelled(team, shares, known, number[cluster], asked, classes)

    @classmethod
    def _labelled(
        cls,
        team: Team,
        shares: list[Shares],
        known: list[Array],
        cluster: Integers,
        asked: Integers,
        classes: Sequence[str],
    ) -> "Members":
        of_class = np.array([0 if is_field(name) else -1 for name in classes], np.int64)
        of_class[asked[asked >= 0]] = cluster[asked >= 0]
        chances, count = [each.chances(cluster) for each in shares], cluster.max() + 1
        labels, uncertainty, sizes = [], [], np.zeros(count, np.int64)
        for own, codes in zip(chances, known, strict=True):
            which, probability = (each[:, 0] for each in own.ranking(1))
            rows = np.flatnonzero(codes >= 0)
            rows = rows[of_class[codes[rows]] >= 0]
            which[rows], probability[rows] = of_class[codes[rows]], 1.0
            labels.append(which.astype(np.int32))
            uncertainty.append(np.maximum(1 - probability, 0))
            sizes += np.bincount(which, minlength=count)
        named = {0: "field"} | dict(zip(of_class.tolist(), classes, strict=True))
        names = [named.get(k) for k in range(count)]
        return cls(cluster, team.share(team.reduce(sizes)), names, chances, labels, uncertainty)


def describe(
    team: Team,
    catalogue: Catalogue,
    members: Members,
    partitions: RefinedDraws,
    model: StarModel,
    draws: Draws,
    significance: Floats,
    loss: Loss | None,
    seed: int,
) -> tuple[Posterior | None, dict[str, Any], dict[str, Array]]:
    """Collective. On the master: the Gaussians, the summary and the diagnostics."""
    count, layout, group = len(members.sizes), catalogue.layout, members.cluster[1:]
    drawn = [np.where(members.cluster > 0, each, 0) for each in partitions.cluster]
    counts = partitions.group_counts(team, members.labels, count).merged(drawn)
    sizes, doubt, histogram = summaries.tally_subsets(members.labels, members.uncertainty, count)
    arrays = {
        "diagnostics/subset_sizes": team.gather(sizes),
        "diagnostics/uncertainty_histogram": team.reduce(histogram),
    }
    census = summaries.Census(members.sizes, team.reduce_statistics(doubt), members.names)
    extent = measure_extents(team, catalogue.stars, members.chances, count, layout)
    positions = position_moments(team, catalogue.degrees, members.chances, count)
    with team.agreeing():
        distance = loss(counts) if loss else np.empty(0)
    if not team.is_master:
        return None, {}, {}

    motions = Motions.of(model.states[0], draws, group, extent.centre)
    rng = stream(seed, Purpose.PARAMETERS)
    posterior = as_gaussians(layout, model.fields, positions, motions, rng)
    summary = summaries.describe(summaries.Marginals.of(posterior), census, counts, distance)
    strongest = np.zeros(count)
    np.maximum.at(strongest, group, significance)
    summary |= group_table(layout, summary["clusters"], strongest, extent, motions)
    return posterior, summary, arrays


def chain_diagnostics(trace: Floats, burn_in: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """`trace` has each sweep's log likelihood in each patch. There is one chain."""
    shown = evenly(0, len(trace))
    judged = describe_chains(trace[None, burn_in:].mean(axis=2)) | {"r_hat": None}
    arrays = {"diagnostics/sweep": shown + 1, "diagnostics/log_likelihood": trace[shown].T}
    return {"convergence": {"log_likelihood": judged}}, arrays


def sample_for_report(
    team: Team,
    values: Floats,
    rows: dict[str, Array],
    slab: range,
    sizes: Integers,
    wanted: int,
    seed: int,
) -> dict[str, Array]:
    """Collective. Taken from the slabs, by a hash of each row's number."""
    if not wanted:
        return {}
    number, labels = np.arange(slab.start, slab.stop), rows["labels"]
    chance = sampling_chances(np.maximum(sizes, 1), wanted)[labels]
    key = int(stream(seed, Purpose.SAMPLE).integers(2**63))
    luck = scramble(number.astype(np.uint64), key) / 2.0**64 / chance
    kept = (labels >= 0) & (luck < 1)
    own = {"data": values, "row": number, "weight": 1 / chance, "luck": luck, **rows}
    parts = team.collect({name: each[kept] for name, each in own.items()})
    if not parts:
        return {}
    whole = {name: np.concatenate([part[name] for part in parts]) for name in own}
    chosen = np.sort(np.argsort(whole.pop("luck"))[:wanted])
    return {f"sample/{name}": each[chosen] for name, each in whole.items()}

"""All that the reproduction takes from inside dibc_mpi: a view into a fit, data and scores."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from dibc_mpi import DIBC, fit
from dibc_mpi.kernels.counts import add_joint_counts
from dibc_mpi.model import metrics
from dibc_mpi.model.synthetic import SHAPES as SHAPES
from dibc_mpi.model.synthetic import four_shapes as four_shapes
from dibc_mpi.model.tables import Tables
from dibc_mpi.paper.losses import variation_of_information
from dibc_mpi.parallel.team import Team

Array = NDArray[Any]
STAGES = "sampling", "refinement", "estimation"
SCORES = ("accuracy", "ari", "f_measure")


@dataclass
class Inside:
    seconds: dict[str, float]  # of CPU, by stage
    rows: list[Array]  # each subset's row numbers
    local_labels: list[Array]  # each subset's own estimate, before refinement


def fit_and_watch(model: DIBC, values: Array) -> Inside:
    """An ordinary `model.fit`, with its stages timed and the subsets' draws kept."""
    seconds, routes, subsets = {}, [], []
    stage, partition, refine_draws = Team.running, fit.partition, fit.refine_draws

    @contextmanager
    def timed_stage(team: Any, name: str) -> Iterator[None]:
        start = time.process_time()
        with stage(team, name):
            yield
        seconds[name] = time.process_time() - start

    def keep_route(*arguments: Any) -> Any:
        parts, route = partition(*arguments)
        routes.append(route)
        return parts, route

    def keep_subsets(refiner: Any, *arguments: Any) -> Any:
        subsets[:] = refiner.subsets  # the fit empties its own list
        return refine_draws(refiner, *arguments)

    with (
        patch.object(Team, "running", timed_stage),
        patch.multiple(fit, partition=keep_route, refine_draws=keep_subsets),
    ):
        model.fit(values)
    candidates = model.settings["estimate"]["candidates"]
    clusters = (subset.draws // model.summary_["subcomponents"] for subset in subsets)
    return Inside(
        {name: seconds[name] for name in STAGES},
        routes[0].send(np.arange(len(values))),
        [least_loss_draw(draws, candidates) for draws in clusters],
    )


def least_loss_draw(draws: Array, candidates: int) -> Array:
    """Of evenly spaced candidates, the draw with the least mean VI to all the draws."""
    draws, size = draws.astype(np.uint16), int(draws.max()) + 1
    chosen = draws[np.linspace(0, len(draws) - 1, candidates).astype(int)]

    def table(draw: Array, candidate: Array) -> Array:
        counts = np.zeros((size, size), np.int64)
        add_joint_counts(draw, candidate, np.empty(0, np.int64), counts)
        return counts

    losses = [
        variation_of_information(Tables.of(table(t, c) for t in draws)).mean() for c in chosen
    ]
    return chosen[np.argmin(losses)]


def confusion(truth: Array, labels: Array, classes: int, clusters: int) -> Array:
    """Classes by clusters, without the unlabelled rows."""
    return metrics.confusion(truth, labels, classes, clusters)


def scores(table: Array, training: Array | None = None) -> dict[str, float]:
    """Clusters are matched to classes on `training`, or else on the table itself."""
    scored = metrics.score(table, [""] * len(table), training)
    return {name: scored[name] for name in SCORES}


def cluster_names(table: Array, classes: tuple[str, ...]) -> list[str]:
    """Each cluster's class, or unknown1, unknown2 and so on."""
    return metrics.score(table, classes)["cluster_matches"]

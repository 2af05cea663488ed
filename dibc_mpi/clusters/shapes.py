"""A model of each whole cluster, which may be heavy-tailed, skewed and curved, and its sampler.

A row of a cluster has a hidden scale s and a hidden place t along the cluster's spine:

    y ~ N(μ + √s (α t + β (t² - 1) + γ), s Σ)

Large scales make heavy tails, and γ moves those to one side. β skews the cluster if it lies along
α, and bends it otherwise. On a grid of s and t the cluster is a mixture of Gaussians, its *nodes*,
which share their parameters. A grid of one node is one Gaussian.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.density.design import Design
from dibc_mpi.density.pooled_chain import PooledChain
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.moments import covariances, dimension, means, moments_from
from dibc_mpi.model.posterior import diagonals, precision_roots
from dibc_mpi.model.scaling import VARIANCE_FLOOR

_PRIOR_ROWS = 0.01  # of a cluster as it began, which keep its posterior proper if it empties
_SCALE_PRIOR = 0.5  # rows for each scale
_ROWS_A_MOMENT = 20  # for each of d² third moments, under which they are noise
_NEIGHBOURS = 3  # in whose directions those are then taken
_FIRST_SPINE, _FIRST_BEND = 0.4, 0.25  # in deviations: α at the start, and the most that β is then


class Grid(NamedTuple):
    """Node j has the scale j // len(places), and the place j % len(places)."""

    scales: Floats
    places: Floats
    pull: Floats  # the prior's precision for each of μ, α, β and γ that is in use, in rows

    @property
    def size(self) -> int:
        return len(self.scales) * len(self.places)

    @property
    def scale(self) -> Floats:
        """Of each node."""
        return np.repeat(self.scales, len(self.places))

    @property
    def terms(self) -> Floats:
        """(nodes, terms): the factors on μ, α, β and γ in each node's mean."""
        t, root = np.tile(self.places, len(self.scales)), np.sqrt(self.scale)
        every = np.column_stack([np.ones(self.size), root * t, root * (t**2 - 1), root])
        return every[:, : len(self.pull)]

    def shares(self, of_scales: Floats) -> Floats:
        """(clusters, nodes). The places have a standard normal's shares."""
        normal = np.exp(-(self.places**2) / 2)
        return np.kron(of_scales / of_scales.sum(axis=1, keepdims=True), normal / normal.sum())

    def parameters(self, d: int) -> int:
        """Of a cluster."""
        return len(self.scales) + len(self.pull) * d + d * (d + 1) // 2


GAUSSIAN = Grid(np.ones(1), np.zeros(1), np.zeros(1))
SHAPED = Grid(np.array([0.3, 0.65, 1.4, 3.5, 12]), np.arange(-3.0, 4), np.array([0.0, 1, 40, 3]))


def first_moments(grid: Grid, groups: Floats, cluster: Integers) -> Floats:
    """The moments that each cluster's nodes start from, given those of its groups."""
    of_scales = np.minimum(grid.scales, 1 / grid.scales)
    shares, clusters = grid.shares(of_scales[None])[0], []
    wholes = np.array([groups[cluster == k].sum(axis=0) for k in range(cluster.max() + 1)])
    for k, whole in enumerate(wholes):
        mean, covariance = means(whole), covariances(whole)
        if grid.size > 1:
            spine, bend = _spine_and_bend(groups[cluster == k], np.delete(means(wholes), k, axis=0))
            mean = mean + grid.terms[:, 1:3] @ [spine, bend]
            covariance = covariance - np.outer(spine, spine)
        widths = grid.scale[:, None, None] * covariance
        clusters.append(moments_from(whole[0] * shares, np.atleast_2d(mean), widths))
    return np.vstack(clusters)


def _spine_and_bend(groups: Floats, others: Floats) -> tuple[Floats, Floats]:
    """α and β by the method of moments: for whitened rows z, E[z |z|²] lies along β, and α is the
    leading eigenvector of E[z zᵀ (z · β)]. Each group counts as a Gaussian.

    In many columns those moments of a few rows are noise. Then z has only the directions of the
    nearest of the `others`' centres, in which the shape matters.
    """
    whole, d = groups.sum(axis=0), dimension(groups)
    mean, factor = means(whole), np.linalg.cholesky(covariances(whole) + VARIANCE_FLOOR * np.eye(d))
    root = np.linalg.inv(factor)
    if len(others) and d > _NEIGHBOURS and whole[0] < _ROWS_A_MOMENT * d**2:
        ways = (others - mean) @ root.T
        basis = np.linalg.qr(ways[np.argsort((ways**2).sum(axis=1))[:_NEIGHBOURS]].T)[0]
        factor, root, d = factor @ basis, basis.T @ root, basis.shape[1]
    z, within = (means(groups) - mean) @ root.T, root @ covariances(groups) @ root.T
    reach = (z**2).sum(axis=1) + diagonals(within).sum(axis=1)
    # Far groups are drawn in, or a few rows of a heavy tail would decide.
    share = groups[:, 0] / groups[:, 0].sum() * np.maximum(reach / (2 * d + 8), 1) ** -1.5
    bend = share @ (z * reach[:, None] + 2 * np.einsum("gij,gj->gi", within, z))
    bend /= np.linalg.norm(bend) or 1.0
    crossed = np.einsum("g,gi,gj->ij", share, z, within @ bend)
    third = np.einsum("g,gij->ij", share * (z @ bend), within + z[:, :, None] * z[:, None])
    values, vectors = np.linalg.eigh(third + crossed + crossed.T)
    spine, bend = _FIRST_SPINE * vectors[:, -1], min(values[-1] / 2, _FIRST_BEND) * bend
    return factor @ spine, factor @ bend


def draw_nodes(rng: np.random.Generator, grid: Grid, moments: Floats) -> Mixture:
    """All parameters, given each node's moments (clusters, nodes, ·).

    The rows are a weighted regression on the nodes' terms, so Σ is inverse Wishart, and the
    coefficients are matrix normal. Σ's prior is one row's worth of its own variances.
    """
    (clusters, nodes), d = moments.shape[:2], dimension(moments)
    count, terms = moments[:, :, 0], grid.terms
    weighted = moments / grid.scale[:, None]
    whole, sums = weighted.sum(axis=1), means(weighted) * weighted[:, :, :1]
    # About each cluster's own mean, so that a narrow one far from the origin keeps its digits.
    centre = means(whole)[:, None]
    crossed = terms.T @ (sums - weighted[:, :, :1] * centre)
    precision = terms.T @ (weighted[:, :, :1] * terms) + np.diag(grid.pull)
    fitted = np.linalg.solve(precision, crossed)
    scatter = whole[:, :1, None] * covariances(whole) - crossed.swapaxes(1, 2) @ fitted
    rows = count.sum(axis=1, keepdims=True)
    own = np.maximum(diagonals(scatter), 0)
    diagonals(scatter)[:] = own * (1 + 1 / rows) + rows * VARIANCE_FLOOR

    bartlett = np.tril(rng.standard_normal((clusters, d, d)), -1)
    diagonals(bartlett)[:] = np.sqrt(rng.chisquare(rows + d + 2 - np.arange(d)))
    factor = np.linalg.solve(bartlett, np.linalg.cholesky(scatter).swapaxes(1, 2))  # Σ = Fᵀ F
    noise = rng.standard_normal(fitted.shape) @ factor
    fitted += np.linalg.solve(np.linalg.cholesky(precision).swapaxes(1, 2), noise)

    by_scale = count.reshape(clusters, len(grid.scales), -1).sum(axis=2)
    # Jeffreys' prior: without it, a cluster of p parameters loses p / 2n nats on a border's rows.
    jeffreys = np.minimum(grid.parameters(d) / 2, rows)
    weight = rng.gamma(rows + jeffreys) * grid.shares(rng.gamma(by_scale + _SCALE_PRIOR))
    root = precision_roots(factor.swapaxes(1, 2) @ factor)[:, None]
    return Mixture(
        np.log(np.maximum(weight / weight.sum(), 1e-300)).ravel(),
        (centre + terms @ fitted).reshape(-1, d),
        (root / np.sqrt(grid.scale)[:, None, None]).reshape(clusters * nodes, d, d),
    )


def draw_marginals(
    rng: np.random.Generator, draws: int, nodes: Floats, whole: Floats, design: Design
) -> tuple[Floats, Floats, Floats]:
    """Each cluster's weight, mean and variances in the user's units, given its `whole` moments.

    A variance is less sure where the tails are heavy, and the nodes give the kurtosis.
    """
    unmixing = np.linalg.inv(design.metric.mixing) if design.metric else np.eye(design.d)

    def in_columns(moments: Floats) -> tuple[Floats, Floats]:
        variance = diagonals(unmixing.T @ covariances(moments) @ unmixing)
        return means(moments) @ unmixing, np.maximum(variance, 0) + VARIANCE_FLOOR

    seen = nodes.sum(axis=1)
    (mean, variance), (centres, within) = in_columns(seen), in_columns(nodes)
    share, apart = (
        nodes[:, :, :1] / np.maximum(seen[:, None, :1], 1),
        (centres - mean[:, None]) ** 2,
    )
    kurtosis = (share * (3 * within**2 + 6 * within * apart + apart**2)).sum(axis=1) / variance**2

    (mean, variance), count = in_columns(whole), np.maximum(whole[:, :1], 0) / design.copies
    rows, shape = np.maximum(count, 1), (draws, *mean.shape)
    degrees = 2 * rows / np.maximum(kurtosis - 1, 2) + 2
    variance = variance * degrees / rng.chisquare(degrees, shape)
    mean = mean + np.sqrt(variance / rows) * rng.standard_normal(shape)
    weight, scaling = rng.gamma(count[:, 0], size=shape[:2]), design.scaling
    weight /= weight.sum(axis=1, keepdims=True)
    return weight, scaling.restore(mean), variance * scaling.scale**2


@dataclass
class ShapeChain(PooledChain):
    """Its Gaussians are the nodes of each cluster in turn. One that loses its rows stays."""

    grid: Grid = GAUSSIAN
    _prior: Floats = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.team.is_master:
            rows = self.nodes[:, :, :1].sum(axis=1, keepdims=True)
            self._prior = _PRIOR_ROWS * self.nodes / rows

    @property
    def nodes(self) -> Floats:
        """On the master: the moments, as (clusters, nodes, ·)."""
        return self.totals.reshape(-1, self.grid.size, self.totals.shape[1])

    @property
    def mixture_in_order(self) -> Mixture:
        """That of the last sweep, with the nodes as in `nodes`."""
        place = np.argsort(self._by_class())
        return Mixture(*(each[place] for each in self.mixture))

    def sweep(self, whole: bool = True, meanwhile: Callable[[], None] | None = None) -> None:
        known = self.known_class
        super().sweep(whole, meanwhile)
        totals = np.zeros((len(known), self.totals.shape[1]))
        totals[self.origin] = self.totals
        self.totals, self.known_class, self.origin = totals, known, np.arange(len(known))

    def _parameters(self, sweep: int) -> Mixture:
        moments, order = self.nodes / self.design.copies + self._prior, self._by_class()
        drawn = draw_nodes(self._stream(sweep), self.grid, moments)
        return Mixture(*(each[order] for each in drawn))

"""Where a group may be: stars round which more move alike than the model expects."""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.kernels.jit import kernel, summing_helper
from dibc_mpi.stars.likelihood import VELOCITY, Components, log_peak
from dibc_mpi.stars.prior import (
    about,
    deepest_group,
    typical_depth,
    typical_dispersion,
    warmest_group,
)
from dibc_mpi.stars.sphere import UNMEASURED, Stars, unit

_FEWEST_SEEDS, _STARS_A_SEED = 2000, 10
_WIDTHS = 1.0, 3.0  # of a trial group, in those of a typical one. Each seed has one of them
_NEIGHBOURS = 24  # within the least radius that is tried
_RADII = np.array([1.0, 2.5, 6.0, 15.0, 40.0], np.float32)  # in that least one
_DEGREES, _FARTHEST = 5.0, 20.0  # of a trial group's Student, and the squared distance that counts
_DOMINANT = (
    3.0  # the squared distance, in the widths of the widest group, that half the stars must be in
)
_ALIKE = 9.0  # the squared distance within which a seed is in another's group


class Seeds(NamedTuple):
    star: Array
    width: Floats
    spacing: Floats  # the least radius

    def take(self, which: Array) -> "Seeds":
        return Seeds(*(each[which] for each in self))


def choose_seeds(stars: Stars, rng: np.random.Generator, among: Array | None = None) -> Seeds:
    """Random stars, and rather those with small errors, unless `among` lists them."""
    from scipy.spatial import KDTree  # slow to import

    n = len(stars.place)
    if among is None:
        variance = stars.errors[:, 1, 1] + stars.errors[:, 2, 2]
        spread = np.sqrt(variance + 8 * typical_dispersion(stars.values[:, 0]) ** 2)
        clarity = typical_dispersion(stars.values[:, 0]) / spread
        among = np.argsort(rng.exponential(size=n) / clarity)
        among = np.sort(among[: max(_FEWEST_SEEDS, n // _STARS_A_SEED)])
    spacing = KDTree(stars.place).query(stars.place[among], [min(_NEIGHBOURS, n)])[0][:, 0]
    return Seeds(among, rng.choice(_WIDTHS, len(among)), np.maximum(spacing, 1e-7))


class Scan(NamedTuple):
    """For each seed, the best of its trial groups."""

    seeds: Seeds
    gain: Floats  # in the log likelihood, roughly
    odds: Floats
    radius: Floats

    @classmethod
    def of(cls, stars: Stars, seeds: Seeds, density: Floats, norm: Floats) -> "Scan":
        """`density` and `norm` are the model's numerator and denominator, without velocities."""
        variances = np.einsum("nii->in", stars.errors)
        d = (variances < UNMEASURED / 2).sum(axis=0)
        # An unmeasured value's variance is a factor of every density. Singles cannot hold it.
        peaks = np.exp([log_peak(_DEGREES, each) for each in range(4)])[d] / UNMEASURED ** (
            (3 - d) / 2
        )
        precise = np.where(variances < UNMEASURED / 2, variances, -1)
        place = stars.place - stars.place.mean(axis=0)
        columns = [*place.T, *stars.values.T, *precise, np.minimum(peaks / density, 1e20), 1 / norm]
        table, found = np.array(columns, np.float32), np.zeros((len(seeds.star), 3))
        widths = _widths(stars, seeds).astype(np.float32)
        _scan(table, seeds.star.astype(np.int64), widths, seeds.spacing.astype(np.float32), found)
        return cls(seeds, *found.T)

    def best(self, stars: Stars, least_gain: float, most: int) -> tuple[Components, list[Array]]:
        """Trial groups from the best down, none within an earlier one, and the seeds in each."""
        own, widths = stars.take(self.seeds.star), _widths(stars, self.seeds)
        left, chosen, covered = self.gain > least_gain, list[int](), []
        while left.any() and len(chosen) < most:
            chosen.append(at := int(np.where(left, self.gain, -1).argmax()))
            apart = ((own.values - own.values[at]) ** 2 / (widths + widths[at])).sum(axis=1)
            near = np.linalg.norm(own.place - own.place[at], axis=1) < 3 * self.radius[at]
            covered.append(np.flatnonzero(left & near & (apart < _ALIKE)))
            left[covered[-1]] = False
        which = np.array(chosen, int)
        trials = about(
            own.take(which), self.seeds.width[which], self.radius[which], self.odds[which]
        )
        for kinematics, seeds in zip(trials.kinematics, covered, strict=True):
            if len(known := own.velocity[seeds, 0][~np.isnan(own.velocity[seeds, 0])]):
                kinematics[VELOCITY] = np.median(known)
        return trials, covered


def dominant(stars: Stars) -> tuple[Components, Array] | None:
    """A trial group and its stars, if most stars could be one. A field would take them in."""
    middle = np.median(stars.values, axis=0)
    deepest, warmest = (each(middle[:1], stars.noise[0]) for each in (deepest_group, warmest_group))
    limits = np.concatenate([deepest, warmest, warmest])
    centre = unit(stars.place.sum(axis=0))
    distance = np.linalg.norm(stars.place - centre, axis=1)
    squared = (stars.values - middle) ** 2 / (limits**2 + np.einsum("nii->ni", stars.errors))
    if (inside := squared.sum(axis=1) < _DOMINANT).mean() < 0.5:
        return None
    seed = stars.take(np.array([np.where(inside, distance, np.inf).argmin()]))
    known = stars.velocity[inside & ~np.isnan(stars.velocity[:, 0])]
    seed = seed._replace(
        values=middle[None],
        velocity=np.median(known, axis=0)[None] if len(known) else seed.velocity,
    )
    radius = 2 * distance[inside].mean(keepdims=True) + 1e-5
    return about(seed, np.array(_WIDTHS[-1:]), radius, np.array([10.0])), inside


def _widths(stars: Stars, seeds: Seeds) -> Floats:
    """(seeds, 3): the variances of each trial group, with the errors of its seed."""
    parallax = stars.values[seeds.star, 0]
    own = np.stack([2 * typical_depth(parallax), *2 * [typical_dispersion(parallax)]], axis=1)
    return (seeds.width[:, None] * own) ** 2 + np.einsum("nii->ni", stars.errors[seeds.star])


@summing_helper
def _compare(table: Singles, seed: int, widths: Singles, squared: Singles, ratio: Singles) -> None:
    """Each star's squared distance on the sky, and the trial's density over the model's, or 0."""
    zero, one = np.float32(0), np.float32(1)
    x, y, z = table[0, seed], table[1, seed], table[2, seed]
    a, b, c = table[3, seed], table[4, seed], table[5, seed]
    wa, wb, wc = widths[0], widths[1], widths[2]
    for i in range(table.shape[1]):
        squared[i] = (table[0, i] - x) ** 2 + (table[1, i] - y) ** 2 + (table[2, i] - z) ** 2
    for i in range(table.shape[1]):
        has_parallax, has_motion = table[6, i] >= zero, table[7, i] >= zero
        depth = one / (wa + table[6, i]) if has_parallax else one
        spread = np.float32(2) / (wb + wc + table[7, i] + table[8, i])
        q = (table[3, i] - a) ** 2 * depth if has_parallax else zero
        q += ((table[4, i] - b) ** 2 + (table[5, i] - c) ** 2) * spread
        t = np.float32(_DEGREES) / (np.float32(_DEGREES) + q)
        value = t * t * t * t * spread * np.sqrt(depth) * table[9, i]
        ratio[i] = value if (q < np.float32(_FARTHEST)) & has_motion else zero


@summing_helper
def _profile_sum(squared: Singles, weight: Singles, sharpness: np.float32) -> float:
    total = np.float32(0)
    for i in range(len(squared)):
        falloff = np.float32(1) + squared[i] * sharpness
        total += weight[i] / (falloff * falloff)
    return float(total)


@summing_helper
def _best_odds(terms: Singles, cost: float) -> tuple[float, float]:
    """The A that maximises Σ log(1 + A terms) - A cost, by EM, and that maximum."""
    odds, one = np.float32(_NEIGHBOURS / cost), np.float32(1)
    for _ in range(4):
        members = np.float32(0)
        for i in range(len(terms)):
            members += odds * terms[i] / (one + odds * terms[i])
        odds = np.float32(members / cost)
    gain, product = -odds * cost, 1.0
    for i in range(len(terms)):
        product *= 1 + odds * terms[i]
        if product > 1e200:
            gain, product = gain + math.log(product), 1.0
    return float(odds), float(gain + math.log(product))


@kernel
def _scan(table: Singles, seeds: Array, widths: Singles, spacing: Singles, found: Floats) -> None:
    work = np.empty((3, table.shape[1]), np.float32)
    squared, ratio, terms = work[0], work[1], work[2]
    costs, sharpness = np.empty(len(_RADII)), np.empty(len(_RADII), np.float32)
    for s in range(len(seeds)):
        _compare(table, seeds[s], widths[s], squared, ratio)
        ratio[seeds[s]], alike = 0, 0  # a seed is no evidence for its own group
        for k in range(len(_RADII)):
            sharpness[k] = (_RADII[k] * spacing[s]) ** -2
            costs[k] = _profile_sum(squared, table[10], sharpness[k]) + 1e-3
        for i in range(len(ratio)):
            squared[alike], ratio[alike], is_alike = squared[i], ratio[i], ratio[i] > 0
            alike += is_alike
        for k in range(len(_RADII)):
            if _profile_sum(squared[:alike], ratio[:alike], sharpness[k]) < 1.3 * costs[k]:
                continue
            for i in range(alike):
                terms[i] = ratio[i] / (np.float32(1) + squared[i] * sharpness[k]) ** 2
            odds, gain = _best_odds(terms[:alike], costs[k])
            if gain > found[s, 0]:
                found[s, 0], found[s, 1], found[s, 2] = gain, odds, _RADII[k] * spacing[s]

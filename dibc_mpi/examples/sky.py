"""A catalogue with Gaia's columns and units: a field of stars with three open clusters in it."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.examples.formats import csv_bytes

ASTROMETRY = ("ra", "dec", "parallax", "pmra", "pmdec")  # in degrees, mas, and mas a year


class Cluster(NamedTuple):
    share: float
    centre: tuple[float, ...]  # as ASTROMETRY
    radius: float  # the standard deviation on the sky, in degrees
    dispersion: float  # that of each proper motion


CLUSTERS = {
    "A": Cluster(0.06, (119.7, -4.8, 1.60, -5.5, 3.0), 0.12, 0.15),
    "B": Cluster(0.04, (120.4, -5.3, 0.90, 0.5, -2.5), 0.08, 0.10),
    "C": Cluster(0.025, (120.2, -4.5, 0.50, -2.5, 1.5), 0.05, 0.06),
}
_CORNERS = (119.0, -6.0), (121.0, -4.0)
_BRIGHTEST, _FAINTEST = 9.0, 18.5
_ERROR_RATIOS = np.array([0.8, 0.7, 1.0, 1.0, 0.9])  # to the error of the parallax
_UNITS = np.array([1 / 3.6e6, 1 / 3.6e6, 1, 1, 1])  # positions' errors are in mas
_POOR_SHARE, _POOR_SCATTER = 0.04, 6.0  # solutions that are worse than their errors say
_FIRST_ID = 3_060_000_000_000_000_000  # too long for a float, as Gaia's are


def catalogue_files(rng: np.random.Generator, rows: int) -> dict[str, bytes]:
    """Each file's content by its name."""
    sizes = {name: round(each.share * rows) for name, each in CLUSTERS.items()}
    sizes["field"] = rows - sum(sizes.values())
    groups = [_members(rng, sizes[name], each) for name, each in CLUSTERS.items()]
    order = rng.permutation(rows)
    true = np.vstack([*groups, _field(rng, sizes["field"])])[order]
    truth = np.repeat(list(sizes), list(sizes.values()))[order]

    magnitude = _BRIGHTEST + (_FAINTEST - _BRIGHTEST) * rng.power(3, rows)
    errors, correlations = _errors(rng, magnitude)
    poor = rng.random(rows) < _POOR_SHARE
    noise = np.einsum("nij,nj->ni", np.linalg.cholesky(correlations), rng.normal(size=true.shape))
    measured = true + noise * errors * _UNITS * np.where(poor, _POOR_SCATTER, 1)[:, None]
    ruwe = np.where(poor, rng.uniform(1.5, 6, rows), rng.normal(1, 0.06, rows))

    identifiers = _FIRST_ID + rng.integers(1, 10**10, rows).cumsum()
    columns = {"source_id": identifiers}
    for j, name in enumerate(ASTROMETRY):
        columns[name] = measured[:, j].round(8 if j < 2 else 4)
        columns[f"{name}_error"] = errors[:, j].round(4)
    for i, j in combinations(range(len(ASTROMETRY)), 2):
        columns[f"{ASTROMETRY[i]}_{ASTROMETRY[j]}_corr"] = correlations[:, i, j].round(3)
    columns |= {"ruwe": ruwe.round(3), "phot_g_mean_mag": magnitude.round(3)}
    columns["bp_rp"] = _colours(rng, magnitude, true[:, 2], truth != "field").round(3)
    return {
        "stars.csv": csv_bytes(list(columns), zip(*columns.values(), strict=True)),
        "truth.csv": csv_bytes(["source_id", "truth"], zip(identifiers, truth, strict=True)),
    }


def _members(rng: np.random.Generator, n: int, cluster: Cluster) -> Floats:
    depth = cluster.centre[2] * np.radians(cluster.radius)  # it is as deep as it is wide
    spreads = [cluster.radius, cluster.radius, depth, cluster.dispersion, cluster.dispersion]
    return rng.normal(cluster.centre, spreads, (n, len(ASTROMETRY)))


def _field(rng: np.random.Generator, n: int) -> Floats:
    """Even on the sky. The nearer a star is, the faster it seems to move."""
    parallax = rng.lognormal(np.log(0.6), 0.55, n)
    motion = rng.normal([-1.5, 0.5], (1.5 + 3 * parallax)[:, None], (n, 2))
    return np.column_stack([rng.uniform(*_CORNERS, (n, 2)), parallax, motion])


def _colours(
    rng: np.random.Generator, magnitude: Floats, parallax: Floats, is_member: Array
) -> Floats:
    """Along the main sequence. The field's stars differ more, in age and in reddening."""
    absolute = magnitude + 5 * np.log10(parallax / 100)
    colour = np.interp(absolute, [-3, 1.5, 4.7, 7, 12], [-0.2, 0.1, 0.85, 1.5, 3.1])
    return colour + np.where(
        is_member, rng.normal(0.1, 0.025, len(colour)), rng.gamma(2, 0.15, len(colour))
    )


def _errors(rng: np.random.Generator, magnitude: Floats) -> tuple[Floats, Floats]:
    """Standard deviations, which grow with the magnitude, and matrices of correlations."""
    shape = len(magnitude), len(ASTROMETRY)
    of_parallax = np.hypot(0.015, 0.07 * 10 ** (0.25 * (magnitude - 17)))
    errors = of_parallax[:, None] * _ERROR_RATIOS * rng.lognormal(0, 0.1, shape)
    loadings = rng.uniform(-0.7, 0.7, shape)  # on one shared factor, so they are positive definite
    products = loadings[:, :, None] * loadings[:, None, :]
    return errors, np.where(np.eye(len(ASTROMETRY), dtype=bool), 1.0, products)

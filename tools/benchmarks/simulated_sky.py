"""Catalogues from stars in three dimensions, which share no code with the model that fits them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

FIVE = ["ra", "dec", "parallax", "pmra", "pmdec"]
KM_S = 4.740470  # for a proper motion equal to the parallax


class Cluster(NamedTuple):
    members: int = 150
    ra: float = 120.0
    dec: float = -5.0
    parallax: float = 1.0
    pmra: float = -4.0
    pmdec: float = 2.0
    radial_velocity: float = 20.0
    radius: float = 2.5  # pc, of a Plummer sphere
    dispersion: float = 0.6  # km/s


def triad(ra, dec):
    """East, north and outwards, along the last axis but one."""
    a, d = np.radians(ra), np.radians(dec)
    east = np.stack([-np.sin(a), np.cos(a), 0 * a], -1)
    outwards = np.stack([np.cos(d) * np.cos(a), np.cos(d) * np.sin(a), np.sin(d)], -1)
    return np.stack([east, np.cross(outwards, east), outwards], -2)


def observed(position: np.ndarray, velocity: np.ndarray) -> pd.DataFrame:
    """From pc and km/s."""
    (x, y, z), parallax = position.T, 1000 / np.linalg.norm(position, axis=1)
    ra, dec = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
    east, north, outwards = np.einsum("nkx,nx->kn", triad(ra, dec), velocity)
    values = ra, dec, parallax, east * parallax / KM_S, north * parallax / KM_S, outwards
    return pd.DataFrame(dict(zip([*FIVE, "radial_velocity"], values, strict=True)))


def in_space(stars: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The reverse, for stars with positive parallaxes."""
    axes, parallax = triad(stars.ra.to_numpy(), stars.dec.to_numpy()), stars.parallax.to_numpy()
    speeds = np.c_[stars[["pmra", "pmdec"]] * KM_S / parallax[:, None], stars.radial_velocity]
    return axes[:, 2] * 1000 / parallax[:, None], np.einsum("nkx,nk->nx", axes, speeds)


def members(rng: np.random.Generator, cluster: Cluster) -> pd.DataFrame:
    (centre,), (velocity,) = in_space(pd.DataFrame([cluster._asdict()]))
    radius = cluster.radius / np.sqrt(rng.uniform(0, 0.95, cluster.members) ** (-2 / 3) - 1)
    direction, speeds = rng.normal(size=(2, cluster.members, 3))
    offsets = direction * (radius / np.linalg.norm(direction, axis=1))[:, None]
    return observed(centre + offsets, velocity + cluster.dispersion * speeds)


def field(rng: np.random.Generator, n: int, around: Cluster, width: float) -> pd.DataFrame:
    """Even within `width` degrees, at twice that cluster's distance: a thin and a thick disc."""
    height, turn = rng.uniform(np.cos(np.radians(width)), 1, n), rng.uniform(0, 2 * np.pi, n)
    level, axes = np.sqrt(1 - height**2), triad(around.ra, around.dec)
    direction = np.c_[level * np.cos(turn), level * np.sin(turn), height] @ axes
    spreads = np.array([28, 18, 25]) * np.where(rng.random((n, 1)) < 0.15, 2, 1)
    velocity = rng.normal([-12, 5, 20], spreads) @ axes
    return observed(direction * rng.gamma(3, 650 / around.parallax, (n, 1)), velocity)


def measured(rng: np.random.Generator, true: pd.DataFrame, faintest: float) -> pd.DataFrame:
    """With Gaia's columns of errors, up to `faintest` mas. The brightest have radial velocities."""
    n, stars = len(true), true.copy()
    faintness = rng.random(n)
    errors = (0.015 + faintest * faintness**3)[:, None] * rng.lognormal(0, 0.1, (n, 3))
    loadings = rng.uniform(-0.8, 0.8, (n, 3))
    noise = loadings * rng.normal(size=(n, 1)) + np.sqrt(1 - loadings**2) * rng.normal(size=(n, 3))
    stars[FIVE[2:]] += errors * noise
    stars[[f"{name}_error" for name in FIVE[2:]]] = errors
    for i, j in (0, 1), (0, 2), (1, 2):
        stars[f"{FIVE[2 + i]}_{FIVE[2 + j]}_corr"] = loadings[:, i] * loadings[:, j]
    stars["radial_velocity_error"] = np.where(faintness < 0.2, 0.5 + 15 * faintness, np.nan)
    stars["radial_velocity"] += stars.radial_velocity_error * rng.normal(size=n)
    return stars


def catalogue(
    rng: np.random.Generator,
    clusters: list[Cluster],
    n_field: int = 2500,
    width: float = 0.8,
    faintest: float = 0.4,
) -> tuple[pd.DataFrame, np.ndarray]:
    """The stars in random order, and each one's cluster from 1, or 0 for the field."""
    parts = [field(rng, n_field, clusters[0], width), *(members(rng, each) for each in clusters)]
    truth = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    order = rng.permutation(len(truth))
    true = pd.concat(parts).iloc[order].reset_index(drop=True)
    return measured(rng, true, faintest), truth[order]


def with_covariances(
    stars: pd.DataFrame, velocities: bool = True
) -> tuple[pd.DataFrame, np.ndarray]:
    """The arguments X and `errors` of a fit."""
    names = [*FIVE, *["radial_velocity"] * velocities]
    errors = stars.reindex(columns=[f"{name}_error" for name in names]).fillna(0).to_numpy()
    correlations = np.tile(np.eye(len(names)), (len(stars), 1, 1))
    for i, j in (2, 3), (2, 4), (3, 4):
        correlations[:, i, j] = correlations[:, j, i] = stars.get(f"{FIVE[i]}_{FIVE[j]}_corr", 0)
    return stars[names], errors[:, :, None] * correlations * errors[:, None]


def onto_the_pole(stars: pd.DataFrame, errors: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Those arguments with the sky turned, so that the middle of the stars is the north pole."""
    axes = triad(stars.ra.to_numpy(), stars.dec.to_numpy())
    middle = observed(np.median(axes[:, 2], axis=0)[None], np.zeros((1, 3)))
    axes = axes @ triad(middle.ra[0], middle.dec[0]).T
    place, turned = observed(axes[:, 2], axes[:, 0]), stars.copy()
    turn = np.tile(np.eye(errors.shape[1]), (len(stars), 1, 1))
    turn[:, 3:5, 3:5] = triad(place.ra.to_numpy(), place.dec.to_numpy())[:, :2] @ axes[
        :, :2
    ].swapaxes(1, 2)
    turned[FIVE[:2]] = place[FIVE[:2]].to_numpy()
    turned[FIVE[3:]] = np.einsum("nij,nj->ni", turn[:, 3:5, 3:5], stars[FIVE[3:]])
    return turned, turn @ errors @ turn.swapaxes(1, 2)

"""The field of one patch of sky: Student distributions, none as cold as a group."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.stars.likelihood import (
    FIELD_DEGREES,
    VELOCITY_DEGREES,
    Field,
    field_sums,
    log_peak,
    velocity_density,
)
from dibc_mpi.stars.prior import coldest_field
from dibc_mpi.stars.sphere import Stars

STUDENTS = 20  # with fewer, a weak group drifts off to fill the misfit beside it
_FIRST_STARS, _FIRST_STEPS = 20_000, 60
_PRIOR_STARS = 3.0  # as which a Student's last scale counts, so that an emptied one stays put
_LEAST_DEPTH = 0.05  # mas
_LEAST_SCATTER = 20.0  # km/s, of the radial velocities
_PEAKS = np.exp([log_peak(FIELD_DEGREES, d) for d in range(4)])
_UPPER = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


def field_density(stars: Stars, field: Field) -> Floats:
    return _field_sums(stars, field, np.empty(0))[0]


def _field_sums(stars: Stars, field: Field, rivals: Floats) -> tuple[Floats, Floats]:
    offset, variance = stars.velocity[:, 0] - field.velocity[0], stars.velocity[:, 1]
    density, known = np.ones(len(offset)), ~np.isnan(offset)
    density[known] = velocity_density(offset[known], variance[known] + field.velocity[1])
    i, j = np.triu_indices(3)
    students = np.c_[field.mean, field.scale[:, i, j], field.weight]
    sums = np.zeros((len(students) if len(rivals) else 0, 16))
    field_sums(stars, np.ascontiguousarray(students), _PEAKS, rivals, density, sums)
    return density, sums


def improved_field(stars: Stars, field: Field, rivals: Floats) -> tuple[Field, Floats]:
    """One step of extreme deconvolution, and f before it. `rivals` is each star's Σ λ h."""
    density, sums = _field_sums(stars, field, rivals)
    count, precision, excess = sums[:, 0], sums[:, 4 + _UPPER], sums[:, 10 + _UPPER]
    precision = precision + 0.1 * np.linalg.inv(field.scale)
    mean = field.mean + np.linalg.solve(precision, sums[:, 1:4, None])[..., 0]
    scale = field.scale + field.scale @ excess @ field.scale / (count + _PRIOR_STARS)[:, None, None]
    velocity = _improved_velocity(stars.velocity, density / (density + rivals), field.velocity)
    weight = (count + 0.1) / (count + 0.1).sum()
    return Field(weight, mean, _warm(mean, scale, stars.noise[0]), velocity), density


def first_field(stars: Stars, rng: np.random.Generator) -> Field:
    """As if there were no groups. It starts with shells of parallax, each in a core and wings."""
    stars = stars.take(np.sort(rng.permutation(len(stars.values))[:_FIRST_STARS]))
    mean, scale, order = [], [], np.argsort(stars.values[:, 0])
    # With fewer stars than shells, each star is in several.
    for shell in np.array_split(order.repeat(1 + STUDENTS // 2 // len(order)), STUDENTS // 2):
        low, middle, high = np.quantile(stars.values[shell], [0.16, 0.5, 0.84], axis=0)
        spread = (high - low) / 2 + 0.2 * stars.values[:, 0].std() * np.array([1, 0, 0])
        for width in 0.6, 1.5:
            mean.append(middle + 0.3 * spread * rng.standard_normal(3))
            scale.append(np.diag((width * spread + _LEAST_DEPTH) ** 2))
    known = stars.velocity[~np.isnan(stars.velocity[:, 0]), 0]
    velocity = np.array([np.median(known) if len(known) else 0.0, (2 * _LEAST_SCATTER) ** 2])
    weight = np.full(STUDENTS, 1 / STUDENTS)
    field = Field(
        weight, np.array(mean), _warm(np.array(mean), np.array(scale), stars.noise[0]), velocity
    )
    for _ in range(_FIRST_STEPS):
        field, _ = improved_field(stars, field, np.zeros(len(stars.values)))
    return field


def _warm(mean: Floats, scale: Floats, noise: float) -> Floats:
    """Widened until the motions, at any one parallax, are as warm as a field's must be."""
    scale = (scale + scale.swapaxes(1, 2)) / 2
    scale[:, 0, 0] = np.maximum(scale[:, 0, 0], _LEAST_DEPTH**2)
    explained = scale[:, 1:, :1] * scale[:, :1, 1:] / scale[:, :1, :1]
    variances, axes = np.linalg.eigh(scale[:, 1:, 1:] - explained)
    variances = np.maximum(variances, coldest_field(mean[:, :1], noise) ** 2)
    scale[:, 1:, 1:] = explained + axes * variances[:, None] @ axes.swapaxes(1, 2)
    return scale


def _improved_velocity(measured: Floats, share: Floats, velocity: Floats) -> Floats:
    known = ~np.isnan(measured[:, 0])
    offset, share = measured[known, 0] - velocity[0], share[known]
    squared = offset**2 / (velocity[1] + measured[known, 1])
    weight = share * (VELOCITY_DEGREES + 1) / (VELOCITY_DEGREES + squared)
    count = share.sum() + _PRIOR_STARS
    variance = velocity[1] * ((weight * squared).sum() + _PRIOR_STARS) / count
    centre = velocity[0] + (weight * offset).sum() / (weight.sum() + _PRIOR_STARS)
    return np.array([centre, max(variance, _LEAST_SCATTER**2)])

"""The model's densities, and the sums over stars from which its parameters move.

A star at the place p has the parallax, proper motion and radial velocity a, with

    P(a | p) = (f(a) + Σ λ_c(p) h_c(a | p)) / (1 + Σ λ_c(p)).

The field f is a mixture of Student distributions. A component c of a group has the odds λ_c, a
Plummer profile, and the Student distribution h_c. Each Student's scale matrix includes the star's
own errors. A component's parameters are in its own frame: two axes across the sky, and its anchor.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.jit import inlined, kernel, summing_helper
from dibc_mpi.stars.sphere import KM_S, UNMEASURED, Stars

FIELD_DEGREES = 5.0  # of freedom
VELOCITY_DEGREES = 3.0  # few, since binaries give radial velocities long tails
# A component's kinematics. Its motion has three entries: the last shows only by perspective.
PARALLAX, MOTION, LOG_DEPTH, LOG_DISPERSION, LOG_DEGREES, VELOCITY, LOG_SCATTER = 0, 1, *range(4, 9)
KINEMATICS = 9
# Its profile: λ = odds / (1 + |p - centre|² / radius²)².
LOG_ODDS, LOG_RADIUS, CENTRE = range(3)
PROFILE = 4
NEGLIGIBLE = 1e-4  # a star's share in a component, below which it adds nothing to the sums
_BLOCK = 256  # stars
_VELOCITY_PEAK = 2 / (math.pi * math.sqrt(VELOCITY_DEGREES))


class Components(NamedTuple):
    frame: Floats  # (C, 3, 3)
    kinematics: Floats  # (C, KINEMATICS)
    profile: Floats  # (C, PROFILE)
    coupling: Floats  # (C,): the relative change in proper motion, for each mas of parallax
    reach: Floats  # (C,): the chord from the anchor, beyond which λ is 0
    noise: Floats  # (C,): that of the stars where it was found

    def take(self, which: Array) -> "Components":
        return Components(*(each[which] for each in self))

    def joined(self, *others: "Components") -> "Components":
        return Components(*map(np.concatenate, zip(self, *others, strict=True)))


class Field(NamedTuple):
    weight: Floats  # (J,)
    mean: Floats  # (J, 3)
    scale: Floats  # (J, 3, 3)
    velocity: Floats  # the centre and the squared scale of its radial velocities


class Pairs(NamedTuple):
    """Each component in turn, with the stars in its reach."""

    component: Integers
    star: Integers

    def take(self, which: Array | slice) -> "Pairs":
        return Pairs(self.component[which], self.star[which])


def log_peak(degrees: float, d: int) -> float:
    """The log of a standard Student's density at its centre, in d dimensions."""
    ratio = math.lgamma((degrees + d) / 2) - math.lgamma(degrees / 2)
    return ratio - d / 2 * math.log(math.pi * degrees)


_log_peak = inlined(log_peak)


@inlined
def _measured(errors: Floats, i: int) -> int:
    return (errors[i, 0, 0] < UNMEASURED / 2) + 2 * (errors[i, 1, 1] < UNMEASURED / 2)


@inlined
def _inverse(a: float, b: float, c: float, d: float, e: float, f: float) -> tuple:
    """Of a symmetric matrix, given and returned as its upper triangle, and 1 / its determinant."""
    A, B, C = d * f - e * e, c * e - b * f, b * e - c * d
    r = 1 / (a * A + b * B + c * C)
    return A * r, B * r, C * r, (a * f - c * c) * r, (b * c - a * e) * r, (a * d - b * b) * r, r


@inlined
def _times(m: tuple, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        m[0] * x + m[1] * y + m[2] * z,
        m[1] * x + m[3] * y + m[4] * z,
        m[2] * x + m[4] * y + m[5] * z,
    )


@inlined
def _dot(rows: Floats, i: int, frame: Floats, c: int, axis: int) -> float:
    x, y, z = frame[c, axis, 0], frame[c, axis, 1], frame[c, axis, 2]
    return rows[i, 0] * x + rows[i, 1] * y + rows[i, 2] * z


def velocity_density(offset: Any, variance: Any) -> Any:
    return _VELOCITY_PEAK / np.sqrt(variance) / (1 + offset**2 / variance / VELOCITY_DEGREES) ** 2


_velocity_density = inlined(velocity_density)


@inlined
def _in_field(block: Floats, i: int, student: Floats) -> tuple:
    """For a star of a block: a Student's density but for its peak, ν / (ν + q), v, and T."""
    T = _inverse(
        block[3 * _BLOCK + i] + student[3],
        block[4 * _BLOCK + i] + student[4],
        block[5 * _BLOCK + i] + student[5],
        block[6 * _BLOCK + i] + student[6],
        block[7 * _BLOCK + i] + student[7],
        block[8 * _BLOCK + i] + student[8],
    )
    x, y = block[i] - student[0], block[_BLOCK + i] - student[1]
    z = block[2 * _BLOCK + i] - student[2]
    v, d = _times(T, x, y, z), block[9 * _BLOCK + i]
    t = FIELD_DEGREES / (FIELD_DEGREES + v[0] * x + v[1] * y + v[2] * z)
    power = (
        t * t * t * t * t * (t if (d == 1) | (d == 3) else 1.0) * (t * t if d >= 2 else 1.0)
    )  # ν + d
    return student[9] * math.sqrt(power * T[6]), t, v, T


@summing_helper
def _add_student(block: Floats, count: int, student: Floats, total: Floats) -> None:
    for i in range(count):
        total[i] += _in_field(block, i, student)[0]


@summing_helper
def _sum_student(block: Floats, count: int, student: Floats, factor: Floats, sums: Floats) -> None:
    n = x = y = z = a = b = c = d = e = f = A = B = C = D = E = F = 0.0
    for i in range(count):
        density, t, v, T = _in_field(block, i, student)
        r = density * factor[i]
        u = r * t * (1 + block[9 * _BLOCK + i] / FIELD_DEGREES)
        n, x, y, z = n + r, x + u * v[0], y + u * v[1], z + u * v[2]
        a, b, c = a + u * T[0], b + u * T[1], c + u * T[2]
        d, e, f = d + u * T[3], e + u * T[4], f + u * T[5]
        A, B = A + u * v[0] * v[0] - r * T[0], B + u * v[0] * v[1] - r * T[1]
        C, D = C + u * v[0] * v[2] - r * T[2], D + u * v[1] * v[1] - r * T[3]
        E, F = E + u * v[1] * v[2] - r * T[4], F + u * v[2] * v[2] - r * T[5]
    for at, each in enumerate((n, x, y, z, a, b, c, d, e, f, A, B, C, D, E, F)):
        sums[at] += each


@kernel
def field_sums(
    stars: Stars, students: Floats, peaks: Floats, rivals: Floats, density: Floats, sums: Floats
) -> None:
    """`density` comes with each star's factor for its radial velocity, and leaves as f.

    A row of `students` has the mean, the scale's upper triangle, and the weight. `rivals` is Σ λ h,
    or empty if no sums are wanted. Let r be a star's share in a Student, T its precision, u its
    weight in EM, and v = T (a - mean). A row of `sums` gets Σ r, Σ r u v, and the upper triangles
    of Σ r u T and Σ r (u v vᵀ - T). Stars go in blocks, so that the loops are vector code.
    """
    S, block, work = stars.errors, np.empty(10 * _BLOCK), np.empty(_BLOCK)
    for first in range(0, len(density), _BLOCK):
        count = min(_BLOCK, len(density) - first)
        for i in range(count):
            at, block[9 * _BLOCK + i], work[i] = 3, _measured(S, first + i), 0.0
            for k in range(3):
                block[k * _BLOCK + i] = stars.values[first + i, k]
                for m in range(k, 3):
                    block[at * _BLOCK + i] = S[first + i, k, m]
                    at += 1
        for student in students:
            _add_student(block, count, student, work)
        for i in range(count):
            factor = density[first + i] * peaks[_measured(S, first + i)]
            density[first + i] = work[i] * factor + 1e-300
            work[i] = factor / (density[first + i] + rivals[first + i]) if len(rivals) else 0.0
        for j in range(len(sums)):
            _sum_student(block, count, students[j], work, sums[j])


@kernel
def _find_pairs(place: Floats, components: Components, counts: Integers, star: Integers) -> None:
    """Counts them, and lists them too if there is room."""
    at = 0
    for c in range(len(counts)):
        least, first = 1 - components.reach[c] ** 2 / 2, at
        for i in range(len(place)):
            if _dot(place, i, components.frame, c, 2) >= least:
                if len(star):
                    star[at] = i
                at += 1
        counts[c] = at - first


def find_pairs(place: Floats, components: Components) -> Pairs:
    centre = place[:1].sum(axis=0)
    extent = np.sqrt(2 - 2 * (place @ centre).min(initial=1) + 1e-12)
    gap = np.linalg.norm(components.frame[:, 2] - centre, axis=1) - extent
    near = np.flatnonzero(gap <= components.reach)
    counts, nearby = np.zeros(len(near), np.int64), components.take(near)
    _find_pairs(place, nearby, counts, counts[:0])
    star = np.empty(counts.sum(), np.int64)
    _find_pairs(place, nearby, counts, star)
    return Pairs(np.repeat(near, counts), star)


@kernel
def _profile_sums(
    place: Floats,
    components: Components,
    pairs: Pairs,
    odds: Floats,
    residual: Floats,
    curvature: Floats,
    sums: Floats,
) -> None:
    frame, profile = components.frame, components.profile
    last, peak, sharpness = -1, 0.0, 0.0
    for at in range(len(pairs.star)):
        c, i = pairs.component[at], pairs.star[at]
        if c != last:
            last, peak = c, math.exp(profile[c, LOG_ODDS])
            sharpness = math.exp(-2 * profile[c, LOG_RADIUS])
        x = _dot(place, i, frame, c, 0) - profile[c, CENTRE]
        y = _dot(place, i, frame, c, 1) - profile[c, CENTRE + 1]
        z = _dot(place, i, frame, c, 2) - 1
        falloff = 1 / (1 + (x * x + y * y + z * z) * sharpness)
        if len(odds):
            odds[at] = peak * falloff**2
            continue
        if abs(residual[at]) + curvature[at] < NEGLIGIBLE / 10:
            continue
        steepness, pull, weight = 4 * falloff * sharpness, residual[at], curvature[at]
        slope = 1.0, 4 * (1 - falloff), steepness * x, steepness * y
        for k in range(PROFILE):
            sums[c, k, PROFILE] += pull * slope[k]
            for m in range(k + 1):
                sums[c, k, m] += weight * slope[k] * slope[m]


def odds_of(place: Floats, components: Components, pairs: Pairs) -> Floats:
    """λ, for each pair."""
    odds, none = np.empty(len(pairs.star)), np.empty(0)
    _profile_sums(place, components, pairs, odds, none, none, np.empty((0, 0, 0)))
    return odds


def profile_sums(
    place: Floats, components: Components, pairs: Pairs, residual: Floats, curvature: Floats
) -> Floats:
    """With s the gradient of log λ: Σ curvature s sᵀ, and in a further column Σ residual s."""
    sums = np.zeros((len(components.frame), PROFILE, PROFILE + 1))
    _profile_sums(place, components, pairs, np.empty(0), residual, curvature, sums)
    sums[..., :PROFILE] += np.tril(sums[..., :PROFILE], -1).swapaxes(1, 2)
    return sums


@kernel
def _kinematic_sums(
    stars: Stars,
    components: Components,
    pairs: Pairs,
    log_density: Floats,
    share: Floats,
    sums: Floats,
) -> None:
    S, frame, theta = stars.errors, components.frame, components.kinematics
    east, north = stars.axes[:, 0], stars.axes[:, 1]
    design, score, peaks = np.zeros((4, 3)), np.zeros(3), np.zeros((2, 4))
    design[PARALLAX, 0], last, depth, dispersion, nu, scatter = 1.0, -1, 0.0, 0.0, 0.0, 0.0
    for at in range(len(pairs.star)):
        c, i = pairs.component[at], pairs.star[at]
        if c != last:
            last, nu = c, math.exp(theta[c, LOG_DEGREES])
            depth, scatter = math.exp(2 * theta[c, LOG_DEPTH]), math.exp(2 * theta[c, LOG_SCATTER])
            dispersion = math.exp(2 * theta[c, LOG_DISPERSION])
            for d in range(4):  # and their slopes in log ν
                peaks[0, d] = _log_peak(nu, d)
                peaks[1, d] = (_log_peak(nu * (1 + 1e-4), d) - peaks[0, d]) / 1e-4

        # The group's one motion in space, as it is seen at this star.
        y, z = 0.0, 0.0
        for k in range(3):
            design[MOTION + k, 1] = _dot(east, i, frame, c, k)
            design[MOTION + k, 2] = _dot(north, i, frame, c, k)
            y += design[MOTION + k, 1] * theta[c, MOTION + k]
            z += design[MOTION + k, 2] * theta[c, MOTION + k]
        # A member that is nearer than the others also seems to move faster.
        uy, uz = components.coupling[c] * y, components.coupling[c] * z
        T = _inverse(
            S[i, 0, 0] + depth,
            S[i, 0, 1] + depth * uy,
            S[i, 0, 2] + depth * uz,
            S[i, 1, 1] + depth * uy * uy + dispersion,
            S[i, 1, 2] + depth * uy * uz,
            S[i, 2, 2] + depth * uz * uz + dispersion,
        )
        x = stars.values[i, 0] - theta[c, PARALLAX]
        y, z = stars.values[i, 1] - y, stars.values[i, 2] - z
        v, d = _times(T, x, y, z), _measured(S, i)
        q = v[0] * x + v[1] * y + v[2] * z
        tail, factor = math.log(1 + q / nu), math.sqrt(T[6])

        has_velocity, offset, variance = not math.isnan(stars.velocity[i, 0]), 0.0, 1.0
        if has_velocity:
            offset = stars.velocity[i, 0] - theta[c, VELOCITY] * _dot(stars.place, i, frame, c, 2)
            for k in range(2):
                across = theta[c, MOTION + k] * _dot(stars.place, i, frame, c, k)
                offset -= KM_S * components.coupling[c] * across
            variance = scatter + stars.velocity[i, 1]
            factor *= _velocity_density(offset, variance)
        log_density[at] = peaks[0, d] - (nu + d) / 2 * tail + math.log(factor)
        if not len(share):
            continue

        r, u = share[at], (nu + d) / (nu + q)
        for k in range(4):
            weighted = _times(T, design[k, 0], design[k, 1], design[k, 2])
            for j in range(3):
                sums[c, k, KINEMATICS] += r * u * design[k, j] * v[j]
                for m in range(4):
                    sums[c, k, m] += r * (nu + d) / (nu + d + 2) * weighted[j] * design[m, j]
        along = _times(T, 1.0, uy, uz)
        score[0] = u * (v[0] + uy * v[1] + uz * v[2]) ** 2
        score[0] = depth * (score[0] - along[0] - uy * along[1] - uz * along[2])
        score[1] = dispersion * (u * (v[1] ** 2 + v[2] ** 2) - T[3] - T[5])
        score[2] = peaks[1, d] + (u * q - nu * tail) / 2
        for k in range(3):
            sums[c, LOG_DEPTH + k, KINEMATICS] += r * score[k]
            for m in range(3):
                sums[c, LOG_DEPTH + k, LOG_DEPTH + m] += r * score[k] * score[m]
        if has_velocity:
            u = (VELOCITY_DEGREES + 1) / (VELOCITY_DEGREES * variance + offset**2)
            sums[c, VELOCITY, KINEMATICS] += r * u * offset * _dot(stars.place, i, frame, c, 2)
            sums[c, VELOCITY, VELOCITY] += r * u
            sums[c, LOG_SCATTER, KINEMATICS] += r * (u * offset**2 - 1) * scatter / variance
            sums[c, LOG_SCATTER, LOG_SCATTER] += r * (scatter / variance) ** 2


def log_densities(stars: Stars, components: Components, pairs: Pairs) -> Floats:
    """log h, for each pair."""
    found = np.empty(len(pairs.star))
    _kinematic_sums(stars, components, pairs, found, np.empty(0), np.empty((0, 0, 0)))
    return found


def kinematic_sums(
    stars: Stars, components: Components, pairs: Pairs, share: Floats
) -> tuple[Floats, Floats]:
    """Of Σ share · log h: the information with the gradient in a further column, and the value."""
    pairs, share = pairs.take(share > NEGLIGIBLE), share[share > NEGLIGIBLE]
    found, count = np.empty(len(share)), len(components.frame)
    sums = np.zeros((count, KINEMATICS, KINEMATICS + 1))
    _kinematic_sums(stars, components, pairs, found, share, sums)
    return sums, np.bincount(pairs.component, share * found, count).astype(float)

"""The model of stars, against SciPy, astropy and numerical derivatives."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from scipy import stats
from simulated_sky import KM_S, Cluster, catalogue, with_covariances

from dibc_mpi.parallel.team import Team
from dibc_mpi.stars import likelihood as model
from dibc_mpi.stars.chain import metropolis
from dibc_mpi.stars.field import field_density, first_field, improved_field
from dibc_mpi.stars.joining import joined
from dibc_mpi.stars.patches import cut_the_sky
from dibc_mpi.stars.prior import Prior, about
from dibc_mpi.stars.sphere import Layout

LAYOUT = Layout(tuple(range(5)), (1.0,) * 5)
NEARBY = Cluster(60, 67, 16, 21, 100, -27, 39, 4)


@pytest.fixture(scope="module")
def stars():
    rows, errors = with_covariances(catalogue(np.random.default_rng(0), [NEARBY], 60, 15)[0])
    values, (i, j) = rows.to_numpy(copy=True), np.tril_indices(5)
    values[::7, 2] = np.nan
    velocity = np.c_[values[:, 5], np.sqrt(errors[:, 5, 5])]
    return LAYOUT.stars(values[:, :5], errors[:, i, j], velocity)


@pytest.fixture(scope="module")
def component(stars):
    one = about(stars.take(np.array([1])), np.array([3.0]), np.array([0.1]), np.array([2.0]))
    one.kinematics[0, : model.LOG_DEPTH], one.kinematics[0, model.VELOCITY] = (21, 98, -25, 170), 38
    return one._replace(reach=np.array([2.0]))


def student(stars, i, mean, scale, degrees):
    has = stars.errors[i].diagonal() < 1e6
    shape = (scale + stars.errors[i])[np.ix_(has, has)]
    return stats.multivariate_t(mean[has], shape, degrees).pdf(stars.values[i, has])


def of_velocity(stars, i, mean, variance):
    value, own = stars.velocity[i]
    return 1 if np.isnan(value) else stats.t(3, mean, np.sqrt(variance + own)).pdf(value)


def test_a_component_is_a_student_about_one_motion_in_space(stars, component):
    (parallax, *motion), frame = component.kinematics[0, :4], component.frame[0]
    depth, dispersion, degrees, _, scatter = np.exp(component.kinematics[0, 4:])
    expected, coupling = [], component.coupling[0]
    for i, place in enumerate(stars.place):
        mean = np.append(parallax, stars.axes[i] @ (motion @ frame))
        along = np.append(1, coupling * mean[1:])
        scale = depth**2 * np.outer(along, along) + dispersion**2 * np.diag([0, 1, 1])
        radial = place @ (38 * frame[2] + KM_S * coupling * (motion[:2] @ frame[:2]))
        expected.append(
            student(stars, i, mean, scale, degrees) * of_velocity(stars, i, radial, scatter**2)
        )
    found = model.log_densities(stars, component, model.find_pairs(stars.place, component))
    np.testing.assert_allclose(found + stars.log_unmeasured, np.log(expected), atol=1e-3)


def test_the_field_is_a_mixture_of_students_and_a_step_raises_its_likelihood(stars):
    field = first_field(stars, np.random.default_rng(0))
    expected = [
        sum(w * student(stars, i, m, s, 5) for w, m, s in zip(*field[:3], strict=True))
        * of_velocity(stars, i, *field.velocity)
        for i in range(len(stars.place))
    ]
    np.testing.assert_allclose(
        field_density(stars, field) * np.exp(stars.log_unmeasured), expected, 1e-3
    )
    moved = field._replace(mean=field.mean + 10)
    better, before = improved_field(stars, moved, np.zeros(len(expected)))
    assert np.log(field_density(stars, better) / before).sum() > 10


def test_the_gradients_are_those_of_the_densities(stars, component):
    component = component._replace(coupling=np.zeros(1))  # its part is left out of the gradient
    pairs = model.find_pairs(stars.place, component)
    share = np.random.default_rng(0).uniform(0.1, 1, len(pairs.star))
    logs = {
        "kinematics": lambda own: model.log_densities(stars, own, pairs),
        "profile": lambda own: np.log(model.odds_of(stars.place, own, pairs)),
    }
    found = {
        "kinematics": model.kinematic_sums(stars, component, pairs, share)[0],
        "profile": model.profile_sums(stars.place, component, pairs, share, share),
    }
    for name, log in logs.items():
        values = getattr(component, name)
        slopes = [
            share
            @ (
                log(component._replace(**{name: values + step}))
                - log(component._replace(**{name: values - step}))
            )
            for step in 1e-5 * np.eye(values.shape[1])
        ]
        np.testing.assert_allclose(found[name][0, :, -1], np.array(slopes) / 2e-5, 1e-3, 1e-3)


def test_metropolis_draws_a_skewed_posterior_that_a_bound_cuts():
    """A Poisson count of 2, as in a profile's odds. 4,000 components are as many chains."""
    n, rng = 4000, np.random.default_rng(0)
    prior = Prior(*(np.full((n, 1), each) for each in (0.0, 1.5, -np.inf, 1.2)))

    def likelihood(values):
        rate = np.exp(values[:, 0])
        return np.array([[rate, 2 - rate], [2 * values[:, 0] - rate, 0 * rate]]).transpose(2, 0, 1)

    values = np.zeros((n, 1))
    for _ in range(60):
        values, _ = metropolis(Team(), rng, likelihood, prior, values, [[0]])
    grid = np.linspace(-8, 1.2, 5000)
    cumulative = np.cumsum(stats.poisson.pmf(2, np.exp(grid)) * stats.norm.pdf(grid, 0, 1.5))
    assert (
        stats.kstest(values[:, 0], lambda x: np.interp(x, grid, cumulative / cumulative[-1])).pvalue
        > 1e-3
    )


@pytest.mark.parametrize("frame", ["galactic", "barycentricmeanecliptic"])
def test_the_frames_are_astropys(frame):
    degrees = np.random.default_rng(0).uniform([0, -89], [360, 89], (20, 2))
    expected = SkyCoord(*degrees.T * units.deg, frame=frame).icrs.cartesian.xyz.value.T
    layout = LAYOUT._replace(position_frame=frame[-8:])
    np.testing.assert_allclose(layout.places(degrees), expected, atol=1e-6)
    np.testing.assert_allclose(layout.degrees(expected), degrees, atol=1e-2)


def test_carrying_the_axes_keeps_each_motion_and_its_error(stars):
    carried = stars.seen_from(stars.place[0])
    for each in (
        lambda s: np.einsum("nkx,nk->nx", s.axes, s.values[:, 1:]),
        lambda s: s.axes.swapaxes(1, 2) @ s.errors[:, 1:, 1:] @ s.axes,
    ):
        np.testing.assert_allclose(each(carried), each(stars), atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_patches_are_equal_in_size(count):
    place, team = np.random.default_rng(0).normal([0, 0, 3], 1, (7000, 3)), Team()
    place /= np.linalg.norm(place, axis=1, keepdims=True)
    team.assign(count)
    np.testing.assert_allclose(
        np.bincount(cut_the_sky(team, place).patch_of(place)), 7000 / count, 0.03
    )


def test_a_component_joins_the_group_that_it_shares_stars_with_but_targets_stay_apart():
    overlap = np.array([[50, 20, 0.5, 0], [20, 50, 0.5, 0], [0.5, 0.5, 10, 0], [0, 0, 0, 30]])
    entries = overlap[overlap > 0], *np.nonzero(overlap)
    assert joined(*entries, np.full(4, -1)).tolist() == [
        0,
        0,
        0,
        1,
    ]  # the third, only both together
    assert joined(*entries, np.array([0, 1, -1, -1])).tolist() == [0, 1, 2, 3]

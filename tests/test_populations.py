"""No false clusters and no missed ones, with nothing configured."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, f1_score
from support import fitted

from dibc_mpi.config.settings import Settings
from dibc_mpi.density.cleaning import extra_copies
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.model.synthetic import four_shapes
from dibc_mpi.paper.partition import random_subsets

FEW_DRAWS = {"refinement": {"draws": 6}}


def curve(rng, n, turns, pitch):
    angle = rng.uniform(0, 2 * np.pi * turns, n)
    path = np.column_stack([np.cos(angle), np.sin(angle), pitch * angle][: 3 if pitch else 2])
    return path + 0.03 * rng.normal(size=path.shape)


ONE_POPULATION = {
    "flat in 1 column": lambda rng: rng.random((2000, 1)),
    "flat in 5 columns": lambda rng: rng.random((1500, 5)),
    "a thin ring": lambda rng: curve(rng, 2000, 1, 0),
    "a helix": lambda rng: curve(rng, 1500, 3, 1 / 6),
    "skewed": lambda rng: rng.lognormal(0, 0.7, (1500, 2)),
    "skewed, with many rows": lambda rng: rng.exponential(size=(100_000, 1)),
    "with a pole at zero": lambda rng: rng.gamma(0.5, size=(200_000, 1)),
    "heavy-tailed in 12 columns": lambda rng: (
        rng.normal(size=(5000, 12)) / np.sqrt(rng.chisquare(3, (5000, 1)) / 3)
    ),
    "zero-inflated in 30 columns": lambda rng: np.arcsinh(
        rng.exponential(1, (5000, 30)) * (rng.random((5000, 30)) < rng.uniform(0.3, 0.8, 30))
    ),
}


@pytest.mark.parametrize("name", ONE_POPULATION)
def test_one_population_is_one_cluster(name):
    model = fitted(ONE_POPULATION[name](np.random.default_rng(0)))
    assert model.n_clusters_ == 1


@pytest.mark.parametrize(("d", "distance"), [(4, 2.8), (7, 3.3), (30, 5), (50, 5)])
def test_a_broad_population_beside_two_dense_ones_is_neither_background_nor_shattered(d, distance):
    truth = np.repeat([0, 1, 2], [5000, 5000, 2000])
    data = np.random.default_rng(0).normal(size=(len(truth), d))
    data[truth < 2] *= 0.35
    data[truth == 0, 0] += distance
    data[truth == 1, 1] += distance
    model = fitted(data, 0)
    assert model.n_clusters_ == 3 and adjusted_rand_score(truth, model.labels_) > 0.98


def test_valleys_in_one_column_are_seen_with_many_rows():
    rng = np.random.default_rng(0)
    data = 4.5 * rng.integers(4, size=(100_000, 1)) + rng.normal(size=(100_000, 1))
    assert fitted(data).n_clusters_ == 4


@pytest.mark.parametrize(("distance", "share"), [(3.5, 0.5), (4, 0.3)])
def test_a_valley_far_wider_than_the_cells_of_one_column_is_seen(distance, share):
    rng = np.random.default_rng(0)
    truth = rng.random(200_000) < share
    model = fitted((distance * truth + rng.normal(size=len(truth)))[:, None])
    assert model.n_clusters_ == 2 and adjusted_rand_score(truth, model.labels_) > 0.8


def best_f1(model, member):
    return max(f1_score(member, model.labels_ == k) for k in range(model.n_clusters_))


@pytest.mark.parametrize("search", [True, False])
def test_the_pooled_search_finds_an_overdensity_that_no_subset_can_see(search):
    data = np.random.default_rng(0).normal(size=(150_000, 5))
    data[:120] = 0.5 + 0.05 * data[:120]  # two rows in each subset
    settings = {"refinement": {"draws": 6, "clumps": search}, "sampler": {"iterations": 150}}
    model = fitted(data, subsets=60, max_clusters=4, settings=settings)
    assert model.n_clusters_ == 1 + search
    assert (best_f1(model, np.arange(len(data)) < 120) > 0.85) == search


def test_an_overdensity_may_be_as_wide_as_its_field_in_some_columns():
    rng = np.random.default_rng(0)
    data = np.hstack([rng.uniform(-1, 1, (12_000, 2)), rng.standard_t(3, (12_000, 3))])
    data[:150] = rng.normal(0.3, [0.35, 0.35, 0.3, 0.06, 0.06], (150, 5))
    assert best_f1(fitted(data, settings=FEW_DRAWS), np.arange(len(data)) < 150) > 0.75


def test_a_panel_of_unequal_populations_is_found_whatever_its_units():
    rng = np.random.default_rng(0)
    truth = rng.choice(12, 8000, p=np.geomspace(1, 40, 12) / np.geomspace(1, 40, 12).sum())
    bright = np.hstack([rng.random((12, 14)) < 0.4, np.zeros((12, 10))])  # and ten of noise
    counts = bright[truth] * rng.lognormal(4, 0.4, (8000, 24)) + rng.normal(0, 3, (8000, 24))
    data = np.arcsinh(np.maximum(counts, 0) / 5) * np.geomspace(1e-3, 1e3, 24)
    model = fitted(data, settings=FEW_DRAWS)
    assert model.n_clusters_ == 12
    assert min(best_f1(model, truth == k) for k in range(12)) > 0.95


@pytest.mark.parametrize("transform", [np.asarray, np.log])
@pytest.mark.parametrize("decimals", [3, 4])
def test_rounded_values_are_not_repeated_records(transform, decimals):
    values = np.random.default_rng(0).normal(10, 1, (8000, 1))
    assert extra_copies(transform(values.round(decimals))) == 0
    assert extra_copies(transform(values[:2000].repeat(4, axis=0))) == 3


def test_a_warm_start_does_not_hide_a_population_that_no_pilot_has():
    data = np.random.default_rng(0).normal(size=(24_000, 12))
    data[:12_000, 0] += 8
    subset = random_subsets(int(stream(0, Purpose.PARTITION).integers(2**63)), range(24_000), 12)
    rare = np.flatnonzero(np.isin(subset, [1, 2, 5, 9]))[:: 8000 // 24][:24]
    data[rare, :4] = np.random.default_rng(1).normal(9, 1, (24, 4))
    model = fitted(data, subsets=12, settings=FEW_DRAWS)
    assert model.n_clusters_ == 3
    assert best_f1(model, np.isin(np.arange(24_000), rare)) == 1


def test_a_given_length_is_run_by_every_subset():
    assert Settings().resolved(2).sampler.shared_burn_in > 0
    for given in (
        {"sampler": {"iterations": 400}},
        {"sampler": {"burn_in": 80}},
        {"method": "paper"},
    ):
        assert Settings.model_validate(given).resolved(2).sampler.shared_burn_in == 0


@pytest.mark.parametrize("fault", ["sentinel", "blank", "rounded and repeated"])
def test_a_common_fault_of_recording_does_not_hide_or_shatter_the_shapes(fault):
    data, truth = four_shapes(np.random.default_rng(1), 12_000)
    if fault == "sentinel":  # kept as a value
        data[:120, 0], truth[:120] = 1e9, 4
    elif fault == "blank":
        data[:2400], truth[:2400] = (50, 15), 4
    else:
        data, truth = data[:2400].round(2).repeat(5, axis=0), truth[:2400].repeat(5)
    assert adjusted_rand_score(truth, fitted(data, 1, missing_values=[]).labels_) > 0.97

"""samples.align, on generated studies."""

import pickle

import anndata
import numpy as np
import pytest
from scipy import optimize
from sklearn.metrics import adjusted_rand_score
from support import launch, read, write_run

from dibc_mpi import DIBC, InputError
from dibc_mpi.alignment.template import ALIGNMENT_PRIOR_ROWS, Template

ALIGN = {"samples": {"align": True}, "refinement": {"draws": 8}}
CENTRES = 9.0 * np.array([[0, 0, 0, 0], [1, 0, 0, 1], [0, 1, 0, 1], [1, 1, 1, 0], [0, 0, 1, -1]])
RARE = 4

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def study(shift, stretch=0.0, seed=0, samples=8, rows=1500):
    """Shares differ between samples, and only the first two have the last population."""
    rng, parts, truth = np.random.default_rng(seed), [], []
    for s in range(samples):
        rare = 0.15 * (s < 2)
        truth.append(rng.choice(5, rows, p=[*(1 - rare) * rng.dirichlet([3] * 4), rare]))
        clean = CENTRES[truth[-1]] + rng.normal(size=(rows, 4))
        parts.append(clean * np.exp(stretch * rng.normal(size=4)) + shift * rng.normal(size=4))
    return np.vstack(parts), np.concatenate(truth), np.arange(samples).repeat(rows)


def aligned(data, sample):
    return DIBC(random_state=0, settings=ALIGN).fit(data, sample=sample)


@pytest.fixture(scope="module")
def model():
    data, _, sample = study(3.0)
    return aligned(data, sample)


@pytest.mark.parametrize(("shift", "stretch"), [(0, 0), (3, 0), (3, 0.2)])
def test_shifted_samples_share_their_clusters_and_keep_their_own_population(shift, stretch):
    data, truth, sample = study(shift, stretch)
    labels = aligned(data, sample).labels_
    assert adjusted_rand_score(truth, labels) > 0.99
    found = labels == np.bincount(labels[truth == RARE]).argmax()
    counts = [np.bincount(sample, each) for each in (found, truth == RARE)]
    np.testing.assert_allclose(*counts, atol=3)


def test_without_aligning_the_clusters_follow_the_samples():
    data, truth, sample = study(3.0)
    labels = DIBC(random_state=0, settings={"refinement": {"draws": 8}}).fit_predict(
        data, sample=sample
    )
    assert adjusted_rand_score(truth, labels) < 0.7


def test_prediction_aligns_new_samples_and_repeats_the_fit_on_old_ones(model):
    data, _, sample = study(3.0)
    copy = pickle.loads(pickle.dumps(model.recut(resolution=1)))
    np.testing.assert_array_equal(
        copy.predict(data[::-1], sample=sample[::-1])[::-1], model.labels_
    )
    data, truth, sample = study(3.0, seed=1, samples=3)
    assert adjusted_rand_score(truth, model.predict(data, sample=sample)) > 0.99
    assert adjusted_rand_score(truth[:1500], model.predict(data[:1500])) > 0.99


def test_a_sample_of_one_population_is_not_dragged_onto_another(model):
    data, truth, sample = study(3.0)
    template = sample == np.abs(model._result.arrays["alignment/shift"]).sum(axis=1).argmin()
    for k in range(4):
        alone = template & (truth == k)
        assert (model.predict(data[alone]) == model.labels_[alone]).mean() > 0.99


def test_the_density_is_in_each_samples_own_units(model):
    data = study(0.0, seed=2, samples=3)[0][3000:]
    change = model.score(1.5 * data) - model.score(data)
    assert change == pytest.approx(-4 * np.log(1.5), abs=0.1)


def test_the_best_move_maximises_the_expected_log_likelihood():
    table, rng = study(0.0)[0][:1500] / 5, np.random.default_rng(0)
    template = Template.of(rng, table)
    table = 0.8 * table + 0.1
    chances = template._weigh(table, template.weight)[0]

    def cost(move, j):
        shift, scale, prior = *move, ALIGNMENT_PRIOR_ROWS
        residual = (shift + scale * table[:, j, None] - template.mean[:-1, j]) ** 2
        misfit = (chances[:, :-1] * residual / template.variance[:-1, j]).sum()
        misfit += prior * scale**2 + shift**2 / template.variance[-1, j]
        return misfit / 2 - (chances[:, :-1].sum() + prior) * np.log(scale)

    best = [optimize.fmin(cost, [0, 1], (j,), xtol=1e-7, disp=False) for j in range(4)]
    np.testing.assert_allclose(
        np.transpose(template._best_move(table, chances, True)[:2]), best, atol=1e-5
    )


def test_samples_too_small_to_align_are_refused():
    data, _, _ = study(0.0, samples=1)
    with pytest.raises(InputError, match=r"largest has 5\. Check input\.sample"):
        aligned(data, np.arange(1500) // 5)


@pytest.mark.slow
def test_the_commands_align_alike_on_any_number_of_ranks(cli, tmp_path):
    data, truth, sample = study(3.0, rows=3500, samples=3)
    data[::50, 1] = np.nan
    given = {"dataset": "/data", "sample": "/sample", "missing": "partial"}
    config = write_run(
        tmp_path, data, None, {"sample": sample}, input=given, partition={"subsets": 6}, **ALIGN
    )
    results, new = tmp_path / "results", tmp_path / "new.h5"
    cli("run", config).succeeded()
    labels, shift = read(results), read(results, "alignment/shift")
    assert adjusted_rand_score(truth, labels) > 0.99
    launch("run", config, "--overwrite", ranks=5).succeeded()
    np.testing.assert_array_equal(read(results, "alignment/shift"), shift)
    np.testing.assert_array_equal(read(results), labels)

    launch("predict", results, tmp_path / "data.h5", "-o", new, ranks=3).succeeded()
    np.testing.assert_array_equal(read(new), labels)
    cli("export", results, "-o", tmp_path / "cells.h5ad").succeeded()
    (exported,) = anndata.read_h5ad(tmp_path / "cells.h5ad").obsm.values()
    np.testing.assert_allclose(exported, read(new, "probabilities"), atol=1e-4)


def test_a_pile_at_the_instruments_floor_stays_one_pile():
    data, truth, sample = study(0.0)
    background = np.random.default_rng(0).uniform(-1, 2, (8, 4))[sample]
    data = np.maximum(data + background, [0, 0, 0, -np.inf])
    assert adjusted_rand_score(truth, aligned(data, sample).labels_) > 0.99

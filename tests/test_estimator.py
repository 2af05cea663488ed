import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.base import clone, is_clusterer
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import QUICK, fitted, read, shapes

import dibc_mpi
from dibc_mpi import DIBC, InputError

DATA, TRUTH = shapes(3000)
FRAME = pd.DataFrame(DATA, columns=["x", "y"])


@pytest.fixture(scope="module")
def model():
    return fitted(FRAME, settings=QUICK)


def test_it_works_in_a_pipeline_that_is_cloned_and_pickled():
    pipeline = clone(make_pipeline(StandardScaler(), DIBC(random_state=1, settings=QUICK)))
    labels = pipeline.set_params(dibc__resolution=1.1).fit_predict(DATA)
    assert adjusted_rand_score(TRUTH, labels) > 0.98 and is_clusterer(pipeline[-1])
    revived = pickle.loads(pickle.dumps(pipeline))
    np.testing.assert_array_equal(revived.predict(DATA), labels)
    np.testing.assert_array_equal(revived.score_samples(DATA), pipeline.score_samples(DATA))
    assert revived[-1].get_params() == pipeline[-1].get_params()
    assert not hasattr(clone(revived[-1]), "labels_")


def test_probabilities_agree_with_the_labels_and_their_uncertainty(model):
    probabilities = model.predict_proba(FRAME)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(probabilities.argmax(axis=1), model.labels_)
    beyond = model.uncertainty_ - (
        1 - probabilities.max(axis=1)
    )  # that its cluster splits or joins
    most = 1 - model._result.model.posterior.agreement.min()
    assert -1e-6 < beyond.min() <= beyond.max() < most + 1e-6


def test_a_frame_is_read_by_name_and_left_unchanged(model):
    other = pd.DataFrame({"note": "text", " Y": DATA[:, 1], "x": DATA[:, 0]})
    np.testing.assert_array_equal(model.predict(other), model.labels_)
    np.testing.assert_array_equal(FRAME, shapes(3000)[0])


def test_predictions_are_averages_over_the_stored_draws(tmp_path):
    model = fitted(DATA, settings={**QUICK, "parameters": {"iterations": 40}})
    model.save(tmp_path)
    cluster, *draws = (
        read(tmp_path, f"posterior/{a}") for a in ("cluster", "weight", "mean", "covariance")
    )
    rows = np.vstack([DATA[:50], [[500, -500]]])
    logs = np.full((*draws[0].shape, len(rows)), -np.inf)
    for index in zip(*np.nonzero(draws[0]), strict=True):
        weight, mean, covariance = (each[index] for each in draws)
        logs[index] = np.log(weight / len(logs)) + stats.multivariate_normal(
            mean, covariance
        ).logpdf(rows)
    joint = np.array([special.logsumexp(logs[:, cluster == k], axis=(0, 1)) for k in range(4)])
    np.testing.assert_allclose(model.score_samples(rows), special.logsumexp(joint, 0), 1e-6, 1e-4)
    by_draw = np.array([special.logsumexp(logs[:, cluster == k], axis=1) for k in range(4)])
    expected = special.softmax(by_draw, 0).mean(axis=1).T
    expected[-1] = special.softmax(joint[:, -1])  # so far out, the draws count by their density
    np.testing.assert_allclose(model.predict_proba(rows), expected, atol=1e-4)


@pytest.mark.parametrize("transform", ["none", "log", ["log10", "asinh"]])
def test_the_density_integrates_to_one_in_the_users_units(transform):
    data = np.exp(DATA / 20) * [1, 100]
    model = fitted(data, column_transform=transform, settings=QUICK)
    x, y = (np.linspace(column.min() / 3, column.max() * 1.5, 400) for column in data.T)
    density = np.exp(model.score_samples(np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)))
    assert density.sum() * (x[1] - x[0]) * (y[1] - y[0]) == pytest.approx(1, abs=0.005)
    for column, drawn in zip(data.T, model.sample(3000)[0].T, strict=True):
        assert stats.ks_2samp(column, drawn).pvalue > 1e-3


def test_load_gives_the_estimator_of_a_run_and_the_api_gives_its_labels(finished):
    loaded, data = dibc_mpi.load(finished), read(finished.parent / "data.h5", "data")
    np.testing.assert_array_equal(loaded.predict(data), read(finished))
    np.testing.assert_array_equal(clone(loaded).fit_predict(data), loaded.labels_)


def test_a_saved_fit_serves_the_commands(model, tmp_path, cli):
    model.save(tmp_path / "fit")
    FRAME.to_csv(tmp_path / "rows.csv", index=False)
    cli("predict", tmp_path / "fit", tmp_path / "rows.csv", "-o", tmp_path / "p.h5").succeeded()
    np.testing.assert_array_equal(read(tmp_path / "p.h5"), model.labels_)
    with pytest.raises(InputError, match="overwrite=True"):
        model.save(tmp_path / "fit")


def test_skipped_rows_get_minus_one_and_change_no_other_label(model):
    holed = FRAME.astype("Float64").reindex([*range(10), -1, *range(10, 3000)])
    labels = fitted(holed, missing="skip", settings=QUICK).labels_
    np.testing.assert_array_equal(labels, np.insert(model.labels_, 10, -1))


def test_a_function_serves_as_the_loss_and_warnings_are_raised():
    with pytest.warns(UserWarning, match="Raise model.max_clusters"):
        model = DIBC(loss=lambda table: 7.0, max_clusters=3, settings=QUICK).fit(DATA)
    assert model.summary_["expected_loss"] == 7.0


@pytest.mark.parametrize(
    ("arguments", "data", "message"),
    [
        ({}, DATA[:, 0], r"reshape\(-1, 1\)"),
        ({}, DATA[:5], "Too few rows"),
        ({}, DATA[:0], "no rows"),
        ({}, np.ones((50, 2)), "Every column is constant"),
        ({}, np.ones((2000, 300)), "the limit is 256"),
        ({}, DATA * 1j, "not numeric"),
        ({}, FRAME.assign(kind="7"), "'kind' is not numeric"),
        ({}, np.vstack([DATA, [1, np.nan]]), r'row 3000 .* missing="skip"'),
        ({"resolution": -1}, DATA, "linking.resolution"),
        ({"settings": {"sampler": {"iteration": 5}}}, DATA, "iterations"),
    ],
)
def test_bad_input_is_refused(arguments, data, message):
    with pytest.raises(InputError, match=message):
        DIBC(**arguments).fit(data)


def test_misuse_is_refused(model):
    with pytest.raises(ValueError, match="not fitted"):
        DIBC().predict(DATA)
    with pytest.raises(InputError, match="have 3 column"):
        model.predict(np.ones((4, 3)))
    with pytest.raises(InputError, match="one label a row"):
        DIBC().fit(DATA, known_labels=[1, 2])

"""Numbers that stand for missing values, in the Python API."""

import pickle

import numpy as np
import pytest
from support import QUICK, REPOSITORY, fitted

from dibc_mpi import DIBC, InputError

ROWS = np.random.default_rng(0).normal(size=(400, 2))
ROWS[:7, 0], ROWS[7:9, 1] = -9999.99, 99.999


def test_they_are_refused_as_nan_is_and_the_rows_are_not_changed():
    with pytest.raises(InputError, match=r"9 rows.*7 × -9999.99 in 'x0'.*missing_values=\[\]"):
        DIBC().fit(ROWS)
    assert np.isfinite(ROWS).all()


def test_they_are_skipped_in_a_fit_and_in_a_prediction_of_one_row():
    with pytest.warns(UserWarning, match=r"2 × 99.999 in 'x1'"):
        model = DIBC(missing="skip", settings=QUICK, random_state=0).fit(ROWS)
    with_nan = fitted(np.where(np.abs(ROWS) > 50, np.nan, ROWS), missing="skip", settings=QUICK)
    np.testing.assert_array_equal(model.labels_, with_nan.labels_)
    model = pickle.loads(pickle.dumps(model))
    for row in ROWS[8], [1e20, 0]:
        with pytest.warns(UserWarning, match="Taken as missing|skipped"):
            assert model.predict([row]).tolist() == [-1]
    assert model.set_params(missing_values=[]).predict(ROWS[:9]).min() == 0


@pytest.mark.parametrize("release", ["v2", "v3"])
def test_an_earlier_releases_estimator_still_takes_them_for_values(release):
    model = pickle.loads((REPOSITORY / "tests/release" / release / "estimator.pickle").read_bytes())
    assert np.isfinite(model.score_samples(np.full((1, model.n_features_in_), 1e20))).all()

"""In Python, what has names is matched by them."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from prepare.tables import ROWS, normal, positive
from support import QUICK

from dibc_mpi import DIBC, InputError
from dibc_mpi.api.errors import matched_errors
from dibc_mpi.api.frames import class_names
from dibc_mpi.api.tables import names_source

X = pd.DataFrame(normal("a", "b"), index=[f"star{i}" for i in range(ROWS)])
E = pd.DataFrame(positive("a", "b"), index=X.index) * [1, 3]


def test_fit_and_predict_take_errors_in_any_order():
    turned = E[["b", "a"]][::-1]
    plain, named = (
        DIBC(random_state=0, settings=QUICK).fit(X, errors=e) for e in (E.values, turned)
    )
    expected = plain.score_samples(X, errors=E.values)
    assert_array_equal(named.score_samples(X[["b", "a"]], errors=turned), expected)
    assert not np.allclose(plain.score_samples(X, errors=E.values[:, ::-1]), expected)


@pytest.mark.parametrize(
    "errors",
    [
        E[["b", "a"]].add_suffix("_error"),
        E[["b", "a"]].add_prefix("e_"),
        (E[["b", "a"]] ** -2).add_suffix("_ivar"),
        {"b": E["b"][::-1], "a": E["a"].to_numpy()},
        E.add_suffix("_err").join(X),
        E.set_axis(["first", "second"], axis=1),
        E.reset_index(drop=True),
    ],
)
def test_errors_find_their_columns_and_rows(errors):
    assert_allclose(matched_errors(errors, X, ["a", "b"]), E)


def test_the_units_of_astropys_tables_are_converted():
    table = Table.from_pandas(X, units={"a": "km/s"})
    errors = Table.from_pandas(E, units={"a": "m/s"})
    assert_allclose(matched_errors(errors, table, ["a", "b"]), E * [1e-3, 1])


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (E.set_axis(["b", "c"], axis=1), "nothing for a, but has c"),
        (E.rename(index={"star0": "other"}), "does not name each row"),
    ],
)
def test_names_that_do_not_agree_are_refused(errors, message):
    with pytest.raises(InputError, match=message):
        matched_errors(errors, X, ["a", "b"])


def test_a_series_of_labels_follows_its_index():
    labels = pd.Series(np.where(X["a"] > 0, "up", "down"), X.index)
    assert class_names(labels.sort_values(), X, ROWS, "sample").tolist() == labels.tolist()
    some = class_names(labels[[X.index[5]]], X, ROWS, "known_labels")
    assert some[5] == labels.iloc[5] and len(set(some)) == 2
    with pytest.raises(InputError, match="X has 50 rows"):
        class_names(labels.reset_index(drop=True), X[-50:].reset_index(), 50, "sample")


def test_a_series_of_names_follows_its_index():
    assert names_source(pd.Series({1: "T", 0: "B"})) == names_source({1: "T", 0: "B"})

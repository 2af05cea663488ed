import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.transforms.faults import refuse_faults, usable_rows
from dibc_mpi.prepare.transforms.transform import Transform

pytestmark = pytest.mark.filterwarnings("error")
ALL = Transform(("none", "log", "log10", "asinh"), (5.0, 5.0, 5.0, 150.0))


def test_formulas_inverse_and_jacobian():
    x = np.array([[-2.0, np.e, 1000.0, -150.0]])
    assert_allclose(ALL.apply(x), [[-2, 1, 3, -np.log(1 + np.sqrt(2))]])
    assert_allclose(ALL.invert(ALL.apply(x)), x)
    slopes = (ALL.apply(x + 1e-5) - ALL.apply(x - 1e-5)) / 2e-5
    assert_allclose(ALL.log_slopes(x), np.log(slopes), atol=1e-7)
    assert_array_equal(ALL.apply(np.zeros((1, 4))), [[0, np.nan, np.nan, 0]])


def test_the_forms_of_the_settings():
    expected = Transform(("none", "asinh"), (5.0, 150.0))
    assert Transform.for_columns({"B": "asinh"}, {"b": 150}, ["a", "b"]) == expected
    assert Transform.for_columns(["none", "asinh"], [5, 150], ["a", "b"]) == expected
    assert Transform.for_columns("log", 2, ["a", "b"]) == Transform(("log", "log"), (2.0, 2.0))


@pytest.mark.parametrize(
    ("transform", "cofactor", "message"),
    [
        (["log"], 5, r"input.transform has 1 entries for 2 columns \(a, b\)"),
        ("asinh", {"c": 5}, "no column 'c' in the columns used, for input.cofactor"),
        ("sqrt", 5, "'sqrt' is no transform"),
        ("asinh", 0, "above 0"),
    ],
)
def test_bad_settings(transform, cofactor, message):
    with pytest.raises(InputError, match=message):
        Transform.for_columns(transform, cofactor, ["a", "b"])


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        (0, np.nan, r"'a' is missing \(NaN\)"),
        (3, -np.inf, "'d' is infinite"),
        (1, 0, "'b' is 0, and log needs values above 0. Use the asinh"),
        (0, -1e200, "'a' is -1e.200, beyond the limit"),
    ],
)
@pytest.mark.parametrize("cuts", [[], [4], [1, 1, 7]])
def test_one_refusal_however_the_rows_are_split(column, value, problem, cuts):
    raw = np.ones((9, 4))
    raw[4, column], raw[8] = value, np.nan
    slabs = zip(np.split(raw, cuts), [0, *cuts], strict=True)
    found, faults = zip(*(usable_rows(slab, ALL, "abcd", at) for slab, at in slabs), strict=True)
    assert np.isnan(np.concatenate(found)).sum(axis=1).tolist() == [0, 0, 0, 0, 4, 0, 0, 0, 4]
    message = f"2 rows cannot be used. The first is #4, where column {problem}.*input.missing: skip"
    with pytest.raises(InputError, match=message):
        refuse_faults(faults[::-1], "#{}".format)


def test_clean_rows_pass():
    raw = np.ones((3, 4))
    raw.flags.writeable = False
    found, faults = usable_rows(raw, ALL, "abcd", 0)
    refuse_faults([faults], str)
    assert_array_equal(found, ALL.apply(raw))

"""Transforms whose parameters come from the rows, and warnings for those that do not suit."""

import numpy as np
import pytest
from readers.panels import MARKERS, NOISE, ion_counts, stained, write_csv

from dibc_mpi.commands.inputs import open_input
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.transforms.faults import refuse_faults, usable_rows
from dibc_mpi.prepare.transforms.logicle import Logicle
from dibc_mpi.prepare.transforms.transform import Transform

FLOW, MASS = stained(2000)[0], ion_counts(2000, 3)
LOGICLE = Transform.for_columns("logicle", 5, MARKERS, FLOW)


def test_logicle_meets_its_definition():
    """Equation 3 of Parks, Roederer and Moore, in the form that Gating-ML scales to 1."""
    p, scale = 2.0, Logicle(262144, 2 * 2 * np.log10(2) / 3, 4.5, 0)
    decades = np.linspace(scale.w, 4.5, 9) - scale.w
    curve = 10**decades - p**2 * 10 ** (-decades / p) + p**2 - 1
    x = scale.t * curve / curve[-1]
    np.testing.assert_allclose(scale.apply(x), (decades + scale.w) / 4.5, atol=1e-9)


def test_logicle_has_an_inverse_and_a_slope():
    np.testing.assert_allclose(LOGICLE.invert(LOGICLE.apply(FLOW)), FLOW, atol=1e-6)
    slopes = (LOGICLE.apply(FLOW + 0.01) - LOGICLE.apply(FLOW - 0.01)) / 0.02
    np.testing.assert_allclose(LOGICLE.log_slopes(FLOW), np.log(slopes), atol=1e-5)
    assert LOGICLE.apply(FLOW[:0]).shape == (0, 3)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "missing"), (-1e200, "beyond the limit")])
def test_logicle_leaves_a_bad_value_bad(value, cause):
    _, faults = usable_rows(np.array([[1, value, -50.0]]), LOGICLE, MARKERS, 0)
    with pytest.raises(InputError, match=cause):
        refuse_faults([faults], str)


def test_cofactors_follow_the_noise_of_each_column():
    gains = np.array([0.01, 1, 30])
    found = Transform.for_columns("asinh", "auto", MARKERS, FLOW * gains).cofactors
    np.testing.assert_allclose(found, 2 * NOISE * gains, rtol=0.2)
    assert Transform.for_columns("asinh", "auto", MARKERS, MASS).cofactors == (5, 5, 5)
    mixed = Transform.for_columns("asinh", {"CD3": 7, "CD4": "auto"}, MARKERS, FLOW)
    assert mixed.cofactors == (7, found[1], 5)


@pytest.mark.parametrize("name", ["asinh", "logicle"])
@pytest.mark.parametrize("value", [0, 3, -3, np.nan])
def test_a_column_of_one_value_still_gets_a_scale(name, value):
    transform = Transform.for_columns(name, "auto", ["a"], np.full((50, 1), float(value)))
    assert np.all(np.diff(transform.apply(np.array([[-1.0], [0], [1]]))[:, 0]) > 0)


@pytest.mark.parametrize(
    ("values", "names", "settings", "advice"),
    [
        (FLOW, MARKERS, {"transform": "asinh"}, "`input.cofactor: auto` (about "),
        (FLOW, "abc", {"transform": "asinh"}, "`input.cofactor: auto`"),
        (MASS, MARKERS, {"transform": "asinh", "cofactor": 150}, "`input.cofactor: 5`"),
        (MASS, MARKERS, {}, "`input.transform: asinh` and `input.cofactor: 5`"),
        (FLOW, MARKERS, {}, "`input.transform: asinh` and `input.cofactor: auto`"),
        (np.arcsinh(MASS / 5), MARKERS, {"transform": "asinh"}, "`input.transform: none`"),
        (np.arcsinh(FLOW / 400) * 500 + 1000, MARKERS, {"transform": "logicle"}, "transform: none"),
        (FLOW, MARKERS, {"transform": "asinh", "cofactor": "auto"}, None),
        (FLOW, MARKERS, {"transform": "asinh", "cofactor": 150}, None),
        (FLOW, MARKERS, {"transform": "logicle"}, None),
        (MASS, MARKERS, {"transform": "asinh"}, None),
        (np.arcsinh(MASS / 5), MARKERS, {}, None),
        (FLOW, "abc", {}, None),
    ],
)
def test_a_warning_gives_the_setting_to_use(tmp_path, values, names, settings, advice):
    path = str(write_csv(tmp_path / "a.csv", values, names))
    config = RunConfig(input={"path": path, **settings}, output="unused")
    warnings = open_input(config, tmp_path, 1)[0].warnings
    assert len(warnings) == bool(advice)
    assert all(advice in warning for warning in warnings)

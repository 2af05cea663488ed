"""Thresholds of state markers, and tests of the shares above them."""

import numpy as np
import pytest
import statsmodels.api as sm
from readers.panels import write_csv
from studies import write_lines

from dibc_mpi.commands.inputs import split_transform
from dibc_mpi.commands.sample_tables import choose_thresholds
from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.cytometry.thresholds import threshold_of
from dibc_mpi.prepare.extras import whole_table
from dibc_mpi.prepare.opening import open_sheets
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.readers.request import Request
from dibc_mpi.study.design import design_for
from dibc_mpi.study.positive_shares import positive_tests
from dibc_mpi.study.question import Question


@pytest.mark.parametrize("share", [0, 0.005, 0.04, 0.7])
@pytest.mark.parametrize("kind", ["flow", "ions", "zeros"])
def test_the_threshold_parts_negative_from_positive_cells(kind, share):
    rng = np.random.default_rng(0)
    is_positive = rng.random(10_000) < share
    bright = is_positive * rng.lognormal(0, 0.6, len(is_positive))
    values, cofactor = {
        "flow": (rng.normal(100 + 8000 * bright, 200), 400),
        "ions": (rng.poisson(1 + 150 * bright).astype(float), 5),
        "zeros": (150 * bright * (rng.random(len(bright)) < 0.6), 5),
    }[kind]
    is_positive &= values != 0
    assert np.mean((values > threshold_of(values, cofactor)) != is_positive) < 0.004


def test_a_panels_threshold_is_taken_as_given(tmp_path):
    path = write_csv(tmp_path / "t.csv", np.random.default_rng(0).normal(size=(3000, 3)), "abc")

    def chosen(cell):
        lines = [["marker", "class", "Threshold"], ["a", "type", "-"], ["b", "state", cell]]
        panel = write_lines(tmp_path / "panel.csv", [*lines, ["c", "state", ""]])
        request = Request(Input(path=str(path), panel=str(panel)), tmp_path)
        table = whole_table(open_sheets(request), request)
        state = split_transform(table, Transform.for_columns("none", 5, "abc"))[1]
        return choose_thresholds(table, state)

    found = chosen("0,5")
    assert found.from_panel.tolist() == [True, False]
    assert found.values[0] == 0.5 and found.values[1] == pytest.approx(3, abs=0.6)
    for cell in "1,500", "high", "inf":
        with pytest.raises(InputError, match=r"line 3.*not a plain number"):
            chosen(cell)


def two_groups(size):
    names = [""] * 2 * size
    return design_for(Question("g"), names, {"g": "a" * size + "b" * size}, np.ones(2 * size))


def test_with_many_cells_it_is_a_t_test_of_log_odds():
    above = np.array([900, 1500, 1200, 700, 2900, 4100, 2000, 3300])
    cells = np.full(8, 20_000)
    shares, tests = positive_tests(above[:, None, None], cells[:, None, None], two_groups(4))
    fit = sm.OLS(np.log2(above / (cells - above)), sm.add_constant(np.repeat([0, 1], 4))).fit()
    expected = [fit.params[1], *fit.conf_int()[1], fit.pvalues[1]]
    np.testing.assert_allclose(np.ravel(tests), expected, rtol=0.01)
    np.testing.assert_allclose(shares.ravel(), above / cells)


def test_a_cluster_that_only_shrinks_keeps_its_share_of_positive_cells():
    cells = np.broadcast_to(np.repeat([2000, 40], 30)[:, None, None], (60, 100, 1))
    tests = positive_tests(np.random.default_rng(0).binomial(cells, 0.02), cells, two_groups(30))[1]
    assert abs(tests.effect.mean()) < 0.06 and np.mean(tests.p < 0.05) <= 0.07

"""Which rows `predict` marks as like none that were fitted."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK, read

from dibc_mpi import DIBC

CENTRES = 8.0 * np.eye(4, 6)
NEW = 3


def rows(counts, strays=0, seed=1):
    """Strays lie all over, also where the last population is."""
    rng, truth = np.random.default_rng(seed), np.arange(len(counts)).repeat(counts)
    table = CENTRES[truth] + rng.normal(size=(len(truth), 6))
    scattered = CENTRES[NEW] / 2 + 3.5 * rng.normal(size=(strays, 6))
    return np.vstack([table, scattered]), np.append(truth, [-1] * strays)


@pytest.fixture(scope="module")
def model():
    table = rows([2000, 1800, 100], strays=100, seed=0)[0]
    return DIBC(random_state=0, missing="partial", settings=QUICK).fit(table)


def test_a_new_population_is_marked_though_strays_are_as_sparse(model):
    table, truth = rows([1000, 900, 50, 400], strays=50)
    with pytest.warns(UserWarning, match="are unfamiliar"):
        found = model.predict_table(table)
    marked, new = found["unfamiliar"], truth == NEW
    assert marked[new].mean() > 0.8 and marked[~new & (truth >= 0)].mean() < 0.02
    assert (found["uncertainty"][marked] == 1).all() and (found["label"] >= 0).all()
    assert np.median(found["log_density"][new]) > np.median(found["log_density"][truth < 0])


def test_a_known_population_may_grow(model, recwarn):
    assert model.predict_table(rows([100, 100, 2000])[0])["unfamiliar"].mean() < 0.02
    assert not recwarn


def test_a_new_population_that_differs_in_one_column_is_not_a_small_clusters_growth():
    def panel(counts, shift, seed):
        truth = np.arange(3).repeat(counts)
        table = 20 * np.eye(3, 12)[truth] + np.random.default_rng(seed).normal(
            size=(len(truth), 12)
        )
        table[truth == 2, -1] = table[truth == 2, -1] / 4 + shift
        return table, truth == 2

    model = DIBC(random_state=0, settings=QUICK).fit(panel([2000, 1800, 100], 0, seed=0)[0])
    table, is_new = panel([1000, 900, 1000], 1, seed=1)
    with pytest.warns(UserWarning, match="are unfamiliar"):
        marked = model.predict_table(table)["unfamiliar"]
    assert marked[is_new].mean() > 0.8 and marked[~is_new].mean() < 0.02


def test_single_rows_are_judged_by_the_columns_and_errors_that_they_have(model):
    table = np.tile(CENTRES[0], (5, 1))
    table[1:3, 5], table[2:4, 3:5], table[4] = 40, np.nan, np.nan
    with pytest.warns(UserWarning):
        assert model.predict_table(table)["unfamiliar"].tolist() == [0, 1, 1, 0, 0]
    assert not model.predict_table(table[:1], errors=np.full((1, 6), 100.0))["unfamiliar"][0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_command_marks_and_exports_the_same_rows(model, cli, tmp_path):
    table = rows([300, 300, 20, 200])[0]
    model.save(tmp_path / "fit")
    np.save(tmp_path / "new.npy", table)
    said = cli("predict", tmp_path / "fit", tmp_path / "new.npy", "-o", tmp_path / "new.h5")
    assert "are unfamiliar" in said.succeeded().err
    cli("export", tmp_path / "new.h5", "-o", tmp_path / "new.csv").succeeded()
    expected = model.predict_table(table)
    assert pd.read_csv(tmp_path / "new.csv")["unfamiliar"].tolist() == list(expected["unfamiliar"])
    np.testing.assert_allclose(read(tmp_path / "new.h5", "uncertainty"), expected["uncertainty"])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_that_stores_no_rows_marks_by_its_model():
    settings = {**QUICK, "report": {"sample": 0}}
    bare = DIBC(random_state=0, settings=settings).fit(rows([500, 500], seed=0)[0])
    table, truth = rows([500, 500, 0, 100])
    marked = bare.predict_table(table)["unfamiliar"]
    assert marked[truth == NEW].all() and marked[truth != NEW].mean() < 0.02

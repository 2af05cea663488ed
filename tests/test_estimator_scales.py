import numpy as np
import pytest
from readers.panels import stained, write_csv
from support import QUICK, fitted, launch

from dibc_mpi import load

EVENTS = stained(600)[0]
ON_RANKS = """
import sys, numpy as np
from mpi4py import MPI
from dibc_mpi import DIBC
rows = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
mine = [None, rows[:100], rows[100:]][MPI.COMM_WORLD.rank]
model = DIBC(column_transform=["asinh", "logicle", "none"], cofactor="auto", random_state=0)
np.save(f"{sys.argv[1]}{MPI.COMM_WORLD.rank}", model.fit(mine, comm=MPI.COMM_WORLD).score(rows))
"""


@pytest.mark.parametrize("transform", ["asinh", "logicle"])
def test_estimated_scales_are_saved(tmp_path, transform):
    model = fitted(EVENTS, column_transform=transform, cofactor="auto", settings=QUICK)
    assert model.n_clusters_ == 2
    model.save(tmp_path / "fit")
    again = load(tmp_path / "fit").score_samples(EVENTS[:5])
    np.testing.assert_allclose(again, model.score_samples(EVENTS)[:5])


def test_estimated_scales_do_not_depend_on_the_ranks(tmp_path):
    path = write_csv(tmp_path / "rows", EVENTS, "abc")
    launch(path, program=["-c", ON_RANKS], ranks=3).succeeded()
    alone = fitted(EVENTS, column_transform=["asinh", "logicle", "none"], cofactor="auto")
    assert np.load(tmp_path / "rows1.npy") == pytest.approx(alone.score(EVENTS), rel=1e-12)

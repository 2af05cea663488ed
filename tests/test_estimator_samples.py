"""AnnData and `sample=` in the Python API."""

import pickle

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import QUICK, launch, shapes

from dibc_mpi import DIBC, InputError, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = shapes(2000)[0]
DONOR = np.array(["d10", "d2", "=d"])[np.arange(2000) % 3]
ON_RANKS = f"""
import pickle, sys
import numpy as np
from mpi4py import MPI
from dibc_mpi import DIBC

comm, given = MPI.COMM_WORLD, np.load(sys.argv[1])
X, donor = (np.split(given[name], [0, 700])[comm.rank] for name in ("X", "donor"))
X = X if comm.rank else None
model = DIBC(random_state=0, column_transform="asinh", settings={QUICK})
model.fit(X, sample=donor, comm=comm)
cuts = [model.recut(n_clusters=3, X=rows, comm=comm) for rows in (X, None)]
if comm.rank == 2:
    with open(sys.argv[2], "wb") as file:
        pickle.dump([each.samples_ for each in (model, *cuts)], file)
"""


def estimator():
    return DIBC(random_state=0, column_transform="asinh", settings=QUICK)


def cells(matrix=DATA):
    obs = pd.DataFrame({"donor": pd.Categorical(DONOR)}, index=map(str, range(2000)))
    return anndata.AnnData(matrix, obs, pd.DataFrame({"marker": ["CD3", None]}, index=["a", "b"]))


def assert_describes(model):
    table = pd.DataFrame(model.samples_).set_index(["sample", "cluster"])
    groups = pd.DataFrame(np.arcsinh(DATA / 5)).groupby([DONOR, model.labels_])
    assert table["count"].to_dict() == groups.size().to_dict()
    np.testing.assert_array_equal(table.filter(like="median"), groups.median().reindex(table.index))


@pytest.fixture(scope="module")
def model():
    return estimator().fit(DATA, sample=DONOR)


def test_an_anndata_or_a_frame_with_its_samples_gives_the_fit_of_the_array(model, tmp_path):
    assert_describes(model)
    cells().write_h5ad(tmp_path / "a.h5ad")
    frame = pd.DataFrame({"a": DATA[:, 0], "donor": DONOR, "b": DATA[:, 1]})
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    for X in frame, backed, cells(sparse.csr_matrix(DATA)), cells():
        other = estimator().fit(X, sample="donor")
        np.testing.assert_array_equal(other.labels_, model.labels_)
        assert_describes(other)
        np.testing.assert_array_equal(model.predict(X, sample="donor"), model.predict(DATA))
    assert list(other.samples_)[-2:] == ["median_CD3", "median_b"]
    np.testing.assert_array_equal(other.predict(cells()[:, ["b", "a"]]), model.predict(DATA))
    assert other.fit(DATA).samples_ is None


def test_samples_survive_a_pickle_a_save_and_a_recut(cli, model, tmp_path):
    pickle.loads(pickle.dumps(model)).save(tmp_path)
    assert pd.read_csv(tmp_path / "samples.csv")["sample"].unique().tolist() == ["'=d", "d2", "d10"]
    assert_describes(load(tmp_path))
    whole, blind = (load(tmp_path).recut(n_clusters=3, X=X) for X in (DATA, None))
    assert_describes(whole)
    np.testing.assert_array_equal(blind.samples_["count"], whole.samples_["count"])
    assert (np.isnan(blind.samples_["median_x0"]) == (blind.samples_["cluster"] == 0)).all()
    cli("recut", tmp_path, "-o", tmp_path / "cut", "--clusters", 3).succeeded()
    np.testing.assert_equal(load(tmp_path / "cut").samples_, blind.samples_)


def test_every_rank_gets_the_table_of_one_process(model, tmp_path):
    np.savez(tmp_path / "rows.npz", X=DATA, donor=DONOR)
    launch(tmp_path / "rows.npz", tmp_path / "out", program=["-c", ON_RANKS], ranks=3).succeeded()
    alone = model, model.recut(n_clusters=3, X=DATA), model.recut(n_clusters=3)
    found = pickle.loads((tmp_path / "out").read_bytes())
    np.testing.assert_equal(found, [each.samples_ for each in alone])


def test_bad_samples_and_anndata_are_refused(model):
    for call, phrase in [
        (lambda: estimator().fit(cells(), sample="donr"), "X.obs for sample. Did you mean 'donor'"),
        (lambda: estimator().fit(DATA, sample="donor"), "Give one label a row"),
        (lambda: estimator().fit(DATA, sample=DONOR[1:]), "sample has shape"),
        (lambda: estimator().fit(cells(None)), "has no X"),
        (lambda: estimator().fit(anndata.AnnData(sparse.eye(300, format="csr"))), "300 columns"),
        (lambda: model.predict(DATA, sample=DONOR[1:]), "sample has shape"),
        (lambda: model.recut(n_clusters=2, X=DATA[1:]), "1,999 rows"),
    ]:
        with pytest.raises(InputError, match=phrase):
            call()

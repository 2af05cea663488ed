"""Whole fits, with nothing configured, on data whose clusters are known."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score, f1_score
from support import QUICK, fitted, shapes

from dibc_mpi.model import synthetic

DATA, TRUTH = shapes(12_000)
ORDER = np.argsort(TRUTH, kind="stable")


def assert_found(model, truth, ari=0.99):
    assert model.n_clusters_ == len(np.unique(truth))
    assert adjusted_rand_score(truth, model.labels_) >= ari


@pytest.mark.parametrize("rows", [slice(None), ORDER], ids=["shuffled", "sorted by class"])
@pytest.mark.slow
def test_the_papers_method_finds_the_four_shapes_with_twelve_subsets(rows):
    models = [fitted(DATA[rows], seed, method="paper", subsets=12) for seed in range(10)]
    good = [
        m.n_clusters_ == 4 and adjusted_rand_score(TRUTH[rows], m.labels_) >= 0.97 for m in models
    ]
    assert sum(good) >= 8


def with_column(values):
    return np.column_stack([DATA, values]), TRUTH


def with_rows(rows, values):
    changed = DATA.copy()
    changed[rows] = values
    return changed, TRUTH


_rng = np.random.default_rng(1)
AWKWARD = {
    "as they are": (DATA, TRUTH),
    "an offset of 1e9": (DATA + np.array([1e9, 0]), TRUTH),
    "a scale of 1e-6": (DATA * [1e-6, 1], TRUTH),
    "swapped columns": (DATA[:, ::-1], TRUTH),
    "sorted rows": (DATA[ORDER], TRUTH[ORDER]),
    "five rows 1000 deviations away": with_rows(slice(5), 1000 * DATA.std(axis=0)),
    "five scattered outliers": with_rows(slice(5), 1e4 * _rng.normal(size=(5, 2))),
    "a sentinel of 1e30": with_rows(slice(5), 1e30),
    "a floor": (np.maximum(DATA, [4, 1]), TRUTH),
    "a ceiling": (np.minimum(DATA, [23, 31]), TRUTH),
    "integers": (DATA.round(), TRUTH),
    "one row many times": with_rows(np.flatnonzero(TRUTH == 0)[:1000], DATA[TRUTH == 0][3]),
    "every row ten times": (DATA[:1200].repeat(10, 0), TRUTH[:1200].repeat(10)),
    "a binary column": with_column(_rng.integers(2, size=len(DATA))),
    "a column of log counts": with_column(np.log1p(_rng.poisson(3, len(DATA)))),
    "a column half zeros": with_column(np.maximum(_rng.normal(size=len(DATA)), 0)),
    "a nearly collinear column": with_column((DATA @ [1, 2]).round(2)),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_the_four_shapes_are_found_despite(case):
    data, truth = AWKWARD[case]
    model = fitted(data, missing_values=[])
    assert_found(model, truth)
    spreads = np.array([cluster["spread"]["mean"] for cluster in model.summary_["clusters"]])
    assert (spreads.max(axis=0) < 4 * spreads.min(axis=0)).all()  # none collapsed or blew up


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_constant_and_collinear_columns_are_dropped_with_a_warning(method):
    data = np.column_stack([DATA, np.full(len(DATA), 0.1), DATA[:, 0], DATA @ [1, 2]])
    model = fitted(data, method=method, settings=QUICK)
    np.testing.assert_array_equal(
        model.labels_, fitted(DATA, method=method, settings=QUICK).labels_
    )
    assert "'x2' is constant" in model.summary_["warnings"][0]
    assert "'x4' is a linear function" in model.summary_["warnings"][2]


@pytest.mark.parametrize("subsets", ["auto", 1])
@pytest.mark.slow
def test_many_rows_do_not_split_the_shapes(subsets):
    data, truth = shapes(120_000)
    model = fitted(data, subsets=subsets)
    assert_found(model, truth)
    assert model.summary_["warnings"] == []
    assert model.summary_["expected_loss"] < model.summary_["best_candidate_loss"]


@pytest.mark.parametrize("d", [1, 2, 10])
def test_one_gaussian_is_one_cluster(d):
    assert fitted(np.random.default_rng(d).normal(size=(10_000, d))).n_clusters_ == 1


@pytest.mark.parametrize("seed", range(3))
def test_gaussians_of_very_unequal_width_leave_no_gap_in_one_column(seed):
    assert fitted(np.random.default_rng(seed).exponential(size=(10_000, 1))).n_clusters_ == 1


def blobs(n, centres, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.integers(len(centres), size=n)
    return np.array(centres)[truth] + rng.normal(size=(n, len(centres[0]))), truth


@pytest.mark.parametrize(
    ("n", "centres"),
    [
        (300, [[0, 0], [8, 0], [0, 8]]),
        (12_000, [[8 * i, 8 * j] for i in range(7) for j in range(7)]),
        (8000, 6 * np.eye(32)[:10]),
    ],
    ids=["300 rows", "more clusters than the first bound", "32 columns"],
)
def test_separated_clusters_are_found(n, centres):
    data, truth = blobs(n, centres)
    assert_found(fitted(data, settings=QUICK), truth)


def test_a_rare_population_is_its_own_cluster():
    data, _ = shapes(200_000)
    data[:200] = np.random.default_rng(0).normal([42, 17], 1, (200, 2))
    model = fitted(data)
    assert model.n_clusters_ == 5
    assert f1_score(np.arange(len(data)) < 200, model.labels_ == 4) >= 0.9


def test_unshuffled_subsets_of_one_class_each_are_reconciled_with_a_warning():
    model = fitted(DATA[ORDER], settings={"partition": {"subsets": 6, "shuffle": False}})
    assert_found(model, TRUTH[ORDER])
    assert "The subsets disagree" in model.summary_["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ({"max_clusters": 2}, "Raise model.max_clusters"),
        ({"settings": {"sampler": {"iterations": 10}, "refinement": {"draws": 5}}}, "too short"),
    ],
)
def test_a_doubtful_run_warns(arguments, warning):
    assert any(warning in text for text in fitted(DATA, **arguments).summary_["warnings"])


@pytest.mark.slow
def test_the_fit_generalises_to_new_rows():
    model, (test, truth) = fitted(shapes(120_000)[0]), shapes(30_000, seed=1)
    assert adjusted_rand_score(truth, model.predict(test)) >= 0.99
    laws = map(stats.multivariate_normal, synthetic.MEANS, synthetic.COVARIANCES)
    true = special.logsumexp([law.logpdf(test) for law in laws], 0, synthetic.WEIGHTS[:, None])
    assert abs(model.score(test) - true.mean()) < 0.02
    # Overlapping Gaussians settle slowly, and the cross is two concentric ones.
    patient = fitted(shapes(120_000)[0], settings={"refinement": {"pooled_sweeps": 60}})
    assert abs(patient.score(test) - true.mean()) < 0.005
    simulated, labels = model.sample(12_000)
    assert_found(fitted(simulated), labels)


@pytest.mark.slow
def test_intervals_cover_the_truth_where_clusters_overlap():
    covered, widths = [], []
    for seed in range(12):
        model = fitted(blobs(3000, [[0, 0], [3.8, 0]], seed)[0], seed)
        left = min(model.summary_["clusters"], key=lambda cluster: cluster["centre"]["mean"][0])
        weight, centre = left["weight"], left["centre"]
        covered += [weight["low"] < 0.5 < weight["high"], centre["low"][0] < 0 < centre["high"][0]]
        widths.append(weight["high"] - weight["low"])
    assert np.median(widths) < 0.1
    assert sum(covered) >= 21  # of 24; a true 95% falls short of this 3 times in 100


@pytest.mark.parametrize("arguments", [{}, {"subsets": 12}, {"subsets": 12, "method": "paper"}])
def test_labels_on_two_shapes_leave_the_others_to_be_found(arguments):
    labelled = (np.random.default_rng(1).random(len(DATA)) < 0.01) & (TRUTH < 2)
    known = np.where(labelled, np.array(synthetic.SHAPES)[TRUTH], "")
    model = fitted(DATA, known_labels=known, **arguments)
    assert_found(model, TRUTH, ari=0.97)
    assert sorted(model.cluster_names_) == ["", "", "L", "triangle"]
    assert (model.cluster_names_[model.labels_[labelled]] == known[labelled]).all()
    assert (model.uncertainty_[labelled] == 0).all()


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_known_classes_stay_apart_with_no_valley_and_with_a_single_labelled_row(method):
    data = np.random.default_rng(0).normal(size=(4000, 2))
    known = np.where(np.arange(4000) < 400, data[:, 0] > 0, -1)
    known[-1] = 7
    model = fitted(data, known_labels=known, method=method, subsets=4)
    named = model.cluster_names_[model.labels_[known >= 0]]
    assert (named == known[known >= 0].astype(str)).all()


def test_nothing_links_when_linking_is_off(monkeypatch):
    monkeypatch.delattr("dibc_mpi.clusters.linker.Linker.linked")
    assert fitted(DATA[:3000], settings=QUICK | {"linking": {"enabled": False}}).n_clusters_ >= 4

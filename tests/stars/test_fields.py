"""Fits of simulated catalogues, from data frames."""

import pickle

import numpy as np
import pandas as pd
import pytest
from simulated_sky import FIVE, Cluster, catalogue, onto_the_pole, with_covariances
from sklearn.metrics import adjusted_rand_score, f1_score

from dibc_mpi import DIBC, InputError
from dibc_mpi.stars import search
from dibc_mpi.stars.prior import about
from dibc_mpi.stars.shares import Terms
from dibc_mpi.stars.significance import gain_of
from dibc_mpi.stars.sphere import Layout

USUAL, OTHER = Cluster(), Cluster(80, 120.3, -5.2, 0.6, 1.0, -3.0)
HYADES = Cluster(300, 67, 16, 21, 100, -27, 39, 4, 0.4)
GLOBULAR = Cluster(2500, 13, -26, 0.11, 4.2, -5.7, -45, 8, 4)
FAINT = Cluster(9, pmra=-2.5, pmdec=1.5, radius=4)


def sky(clusters, seed=0, **options):
    return catalogue(np.random.default_rng(seed), clusters, **options)


def fit(stars, velocities=True, known_labels=None, **arguments):
    rows, errors = with_covariances(stars, velocities)
    return DIBC(random_state=1, **arguments).fit(rows, errors=errors, known_labels=known_labels)


@pytest.fixture(scope="module")
def two():
    stars, truth = sky([USUAL, OTHER])
    return stars, truth, fit(stars)


def test_the_field_is_0_and_the_groups_have_their_parameters(two):
    _, truth, model = two
    assert model.summary_["method"] == "stars" and np.mean(model.labels_ == truth) > 0.995
    for group, true in zip(model.summary_["groups"], (USUAL, OTHER), strict=True):
        assert group["significance"] > 10
        for name in *FIVE, "radial_velocity":
            assert (
                abs(group[name] - getattr(true, name))
                < group[f"{name}_high"] - group[f"{name}_low"]
            )
        assert group["radius"] == pytest.approx(np.degrees(2.5e-3 * true.parallax), rel=0.3)
        assert group["pm_dispersion"] == pytest.approx(0.6 * true.parallax / 4.74, rel=0.3)


def test_a_pickle_predicts_the_fitted_labels_and_knows_when_a_star_is_off_its_sky(two):
    stars, _, model = two
    (rows, errors), model = with_covariances(stars), pickle.loads(pickle.dumps(model))
    chances = model.predict_proba(rows, errors=errors)
    np.testing.assert_array_equal(chances.argmax(axis=1), model.labels_)
    np.testing.assert_allclose(1 - chances.max(axis=1), model.uncertainty_, atol=1e-6)
    with pytest.warns(UserWarning, match="unfamiliar"):
        assert model.predict_table(rows.assign(dec=rows.dec + 20))["unfamiliar"].all()


def test_a_radial_velocity_can_rule_a_star_out(two):
    rows = pd.DataFrame([USUAL._asdict()] * 3)[FIVE].assign(parallax=1.02, pmra=-4.3, ra=120.3)
    chances = two[2].predict_proba(rows.assign(radial_velocity=[20, np.nan, -30]))[:, 1]
    assert chances[0] > chances[1] > 0.5 > chances[2]


def test_a_pole_and_longitude_0_are_like_any_other_place(two):
    stars, _, model = two
    rows, errors = with_covariances(stars)
    for moved, own in onto_the_pole(rows, errors), (rows.assign(ra=(rows.ra - 120) % 360), errors):
        assert np.mean(DIBC(random_state=1).fit(moved, errors=own).labels_ == model.labels_) > 0.997


def test_holes_in_the_footprint_change_nothing(two):
    stars, truth, _ = two
    seen = ((stars.ra - 120).abs() > 0.06) & (np.sin(20 * stars.dec) < 0.7)
    assert np.mean(fit(stars[seen]).labels_ == truth[seen]) > 0.995


@pytest.mark.parametrize("columns", [FIVE, ["pmdec", "dec", "pmra", "ra"]])
def test_a_table_may_lack_errors_or_parallaxes(two, columns):
    stars, truth, _ = two
    model = DIBC(random_state=1).fit(stars[columns])
    assert model.n_clusters_ == 3 and adjusted_rand_score(truth, model.labels_) > 0.9
    assert (model.summary_["groups"][0]["parallax"] is None) == ("parallax" not in columns)
    assert model.summary_["clusters"][1]["centre"]["mean"][columns.index("pmra")] == pytest.approx(
        -4, 0.02
    )


def test_a_star_with_gaps_is_labelled_from_what_it_has(two):
    stars, truth, _ = two
    stars = stars.copy()
    stars.loc[::3, "parallax"] = stars.loc[1, "ra"] = np.nan
    labels = fit(stars, missing="partial").labels_
    assert labels[1] == -1 and np.mean(labels == truth) > 0.99


@pytest.mark.parametrize("n_field", [0, 300])
@pytest.mark.parametrize("cluster", [USUAL, HYADES, GLOBULAR])
def test_a_cluster_that_is_most_or_all_of_its_table_is_one_group(cluster, n_field):
    stars, truth = sky([cluster], n_field=n_field, width=min(20, cluster.parallax))
    model = fit(stars)
    assert model.n_clusters_ == 2 and f1_score(truth, model.labels_) > 0.97
    renamed = model.rename({1: "ours"})
    assert renamed.cluster_names_[1] == renamed.summary_["groups"][0]["name"] == "ours"


def test_faint_stars_with_no_errors_do_not_hide_a_rich_cluster():
    stars, truth = sky([GLOBULAR], n_field=400, width=0.2, faintest=1.5)
    assert f1_score(truth, DIBC(random_state=1).fit(stars[FIVE]).labels_ == 1) > 0.9


def test_a_galaxy_behind_the_whole_table_is_part_of_the_field():
    galaxy = Cluster(60_000, 13, -26, 0.02, 0.8, -1.2, 150, 600, 15)
    stars, truth = sky([GLOBULAR._replace(members=800), galaxy], n_field=800, width=0.15)
    seen = np.hypot((stars.ra - 13) * 0.9, stars.dec + 26) < 0.15
    model = fit(stars[seen])
    assert np.sum(truth[seen] == 2) > 800
    assert model.n_clusters_ == 2 and f1_score(truth[seen] == 1, model.labels_) > 0.97


def test_a_distant_disc_that_thins_out_across_the_table_is_part_of_the_field():
    stars, truth = sky([USUAL], width=0.3)
    field = stars[FIVE][truth == 0]
    disc = field.sample(2000, replace=True, weights=np.exp(4 * (field.ra - 120)), random_state=0)
    disc[FIVE[2:]] = np.random.default_rng(0).normal([0.3, -1.3, -0.4], [0.12, 0.5, 0.5], (2000, 3))
    labels = DIBC(random_state=1).fit(pd.concat([stars[FIVE], disc])).labels_
    assert labels.max() == 1 and f1_score(truth, labels[: len(truth)]) > 0.9


def test_clusters_that_move_alike_in_separate_places_are_two():
    stars, truth = sky([USUAL, USUAL._replace(members=100, ra=122)], n_field=0)
    np.testing.assert_array_equal(fit(stars).labels_, truth)


def test_a_cluster_that_the_patches_cut_is_one_group():
    stars, truth = sky([USUAL._replace(members=400)])
    model = fit(stars, subsets=4)
    assert model.n_clusters_ == 2 and f1_score(truth, model.labels_) > 0.97


@pytest.mark.parametrize("seed", range(3))
def test_a_field_with_no_cluster_has_no_group(seed):
    model = fit(sky([Cluster(members=0)], seed)[0])
    assert not model.labels_.any() and model.summary_["groups"] == []


def test_trials_gain_as_much_from_a_sample_of_the_unlike_stars_as_from_all(monkeypatch):
    rng, n, count = np.random.default_rng(0), 12_000, 12
    table = np.c_[rng.uniform(-0.6, 0.6, (n, 2)), rng.normal([0.4, 0, 0], [0.2, 1, 1], (n, 3))]
    table[:50] = rng.normal([0, 0, 0.4, 0, 0], [0.08, 0.08, 0.07, 0.2, 0.2], (50, 5))
    stars, ones = Layout((0, 1, 2, 3, 4), (1.0,) * 5).stars(table, None, None), np.ones(count)
    trials = about(stars.take(np.arange(count)), ones, np.radians(0.1) * ones, 0.1 * ones)
    looking = search.Search(stars, rng, search.Needs(17, 10))
    model, density = looking._model()

    def gain():
        terms = Terms.of(stars, looking._fitted_alone(trials))
        return np.mean([gain_of(terms, c, density, model.norm) for c in range(count)])

    sampled = gain()
    monkeypatch.setattr(search, "_THINNING", 1)
    assert sampled == pytest.approx(gain(), abs=1.5)


def test_a_cluster_too_weak_for_a_blind_search_can_be_asked_for():
    stars, truth = sky([FAINT], 1)
    assert fit(stars).n_clusters_ == 1
    rough = {"name": "faint", "ra": 120.1, "dec": -5.1, "pmra": -2.2, "pmdec": 1.8, "parallax": 0.9}
    known = np.where(truth.cumsum() * truth % 3 == 1, "faint", "")
    for model in fit(stars, settings={"stars": {"target": rough}}), fit(stars, known_labels=known):
        assert model.cluster_names_.tolist() == ["field", "faint"]
        assert f1_score(truth, model.labels_) > 0.6


def test_a_target_names_the_group_that_is_like_it_and_warns_if_none_is(two):
    rough = {"ra": 120.2, "dec": -5.1, "pmra": 1.3, "pmdec": -2.6}
    named = fit(two[0], settings={"stars": {"target": rough}})
    assert named.cluster_names_.tolist() == ["field", "", "target"]
    with pytest.warns(UserWarning, match="'target' does, so it has no group"):
        assert fit(two[0], settings={"stars": {"target": rough | {"ra": 200}}}).n_clusters_ == 3


def test_other_columns_or_settings_keep_the_general_method(two):
    rows = two[0][FIVE][:400]
    for given, arguments in (
        (rows.assign(colour=np.arange(400.0) % 7), {}),
        (rows, {"n_clusters": 1}),
    ):
        assert DIBC(random_state=1, **arguments).fit(given).summary_["method"] == "robust"
        with pytest.raises(InputError, match=r"method: stars .*(colour|linking\.clusters)"):
            DIBC(method="stars", **arguments).fit(given)
    with pytest.raises(InputError, match="needs a position and proper motions"):
        DIBC(method="stars").fit(rows.to_numpy())

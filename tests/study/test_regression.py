"""The tests of a comparison, against independent references."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

from dibc_mpi.errors import InputError
from dibc_mpi.study.comparison import differential_tests, false_discovery_rates
from dibc_mpi.study.design import design_for
from dibc_mpi.study.question import Question
from dibc_mpi.study.regression import fit_prior, moderated_tests, weighted_fit


def design(question=None, **covariates):
    n = len(covariates["g"])
    names = [f"s{i}" for i in range(n)]
    return design_for(question or Question("g"), names, covariates, np.ones(n, bool))


def test_a_weighted_fit_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    matrix = design(Question("g", adjust=("b",)), g="aaaabbbbcccc", b="xyxyxyxyxxyy").matrix
    y, weights = rng.normal(size=12), rng.uniform(0.2, 1, (1, 12))
    y[3] = np.nan
    ours = weighted_fit(y, weights, matrix, 2)
    theirs = sm.WLS(y, matrix[:, 1:], weights[0], missing="drop").fit()
    assert ours.df == theirs.df_resid
    assert ours.effect[0] == pytest.approx(theirs.params[-2:])
    assert np.sqrt(ours.variance * ours.unscaled[0]) == pytest.approx(theirs.bse[-2:])


@pytest.mark.parametrize("paired", [None, "p"])
def test_one_feature_of_equal_samples_gets_students_test(paired):
    y = np.random.default_rng(1).normal(size=10)
    matrix = design(Question("g", paired=paired), g="aaaaabbbbb", p="vwxyzvwxyz").matrix
    ours = moderated_tests(y[None], np.full((1, 10), 50.0), matrix, 1)
    theirs = (stats.ttest_rel if paired else stats.ttest_ind)(y[5:], y[:5])
    expected = [y[5:].mean() - y[:5].mean(), *theirs.confidence_interval(), theirs.pvalue]
    assert np.ravel(ours) == pytest.approx(expected)


def test_the_prior_of_the_variances_is_recovered():
    rng, df = np.random.default_rng(2), np.full(20_000, 4)
    variances = 0.3 * stats.f(4, 7).rvs(len(df), random_state=rng)
    assert fit_prior(variances, df) == pytest.approx((0.3, 7), rel=0.1)


def test_rates_are_benjamini_and_hochbergs_over_what_was_tested():
    p = np.array([0.001, np.nan, 0.04, 0.03, 0.8])
    expected = multipletests(p[[0, 2, 3, 4]], method="fdr_bh")[1]
    np.testing.assert_allclose(false_discovery_rates(p), np.insert(expected, 1, np.nan))


def test_with_overdispersion_intervals_cover_and_a_large_change_is_found():
    rng, groups = np.random.default_rng(3), design(g="aaaabbbb")
    covered, found = [], []
    for _ in range(40):
        abundance = np.exp(rng.normal(0, 0.3, (8, 30)))
        abundance[:, 0] *= np.repeat([0.2, 0.01], 4)
        counts = rng.multinomial(20_000, abundance / abundance.sum(axis=1, keepdims=True))
        _, tests = differential_tests(counts, np.empty((8, 30, 0)), groups)
        covered.append((tests.low[0, 1:] < 0) & (tests.high[0, 1:] > 0))
        found.append([tests.effect[0, 0, 0], false_discovery_rates(tests.p)[0, 0, 0] < 0.05])
    assert 0.94 < np.mean(covered) < 0.985
    assert np.mean(found, axis=0) == pytest.approx([np.log2(0.05), 1], abs=0.15)


def test_samples_that_agree_exactly_still_have_their_counting_error():
    counts = np.repeat([[10, 990], [12, 988]], 3, axis=0)
    _, tests = differential_tests(counts, np.empty((6, 2, 0)), design(g="aaabbb"))
    assert tests.p.min() > 0.5 * stats.fisher_exact(3 * counts[[0, 3]]).pvalue


def test_a_median_that_only_one_sample_of_a_group_has_is_not_tested():
    counts = np.array([[50, 50], [50, 40], [50, 60], [50, 30], [50, 0], [50, 2]])
    medians = np.random.default_rng(4).normal(size=(6, 2, 1))
    _, tests = differential_tests(counts, medians, design(g="aaabbb"))
    assert np.isnan(tests.p[1, :, 0]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("question", "covariates", "words"),
    [
        (Question("g"), {"g": "aab"}, "only one sample: b"),
        (Question("g"), {"g": "aaa"}, "only one group"),
        (Question("g"), {"g": "aaAbb"}, "both 'a' and 'A'"),
        (Question("g", "c"), {"g": "aabb"}, "no group 'c'"),
        (Question("batsh"), {"g": "aabb", "batch": "xyxy"}, "Did you mean 'batch'"),
        (Question("g", adjust=("b",)), {"g": "aabb", "b": "xxyy"}, "confounded with 'b'"),
        (Question("g", paired="p"), {"g": "aabb", "p": "wxyz"}, "Pairing needs"),
        (Question("g", paired="p"), {"g": "aabb", "p": "wxxz"}, "no replicate"),
        (Question("g", paired="g"), {"g": "aabb"}, "twice"),
    ],
)
def test_a_design_that_cannot_answer_is_refused(question, covariates, words):
    with pytest.raises(InputError, match=words):
        design(question, **covariates)


def test_the_design_says_what_it_assumed():
    groups = ["KO", "WT", "KO", "WT", "", "KO", "WT"]
    found = design(Question("g", adjust=("age", "run")), g=groups, age="3192857", run="1122112")
    assert found.description.endswith(
        "WT (3 samples), adjusted for age as a number, adjusted for run as 2 groups."
    )
    assert found.notes == ["Left out, since they have no g: s4."]

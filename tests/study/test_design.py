"""The design of a comparison: its replicates, how covariates are taken, and its reference."""

import runpy

import numpy as np
import pytest
from scipy import stats
from support import REPOSITORY

from dibc_mpi import migrations
from dibc_mpi.errors import InputError
from dibc_mpi.study.comparison import differential_tests
from dibc_mpi.study.design import design_for
from dibc_mpi.study.question import Question
from dibc_mpi.study.ties import spread_hidden_by_ties

NULL = runpy.run_path(str(REPOSITORY / "tools/benchmarks/null_studies.py"))
GROUPS, DONORS = "aaaaaabbbbbb", "uuvvwwxxyyzz"


def design(columns, order=None, **question):
    n = len(columns["g"])
    names = [f"s{i}" for i in range(n)]
    return design_for(Question("g", **question), names, columns, np.ones(n), order)


def p_of_shares(counts, found):
    return differential_tests(counts, np.empty((*counts.shape, 0)), found)[1].p


@pytest.mark.parametrize(
    ("column", "unit"),
    [("patient_id", None), ("Mouse No.", None), ("SubjectID", None), ("who", "WHO")],
)
def test_a_donors_tubes_count_as_their_pool(column, unit):
    counts = np.random.default_rng(0).integers(20, 200, (12, 5))
    found = design({"g": GROUPS, column: DONORS}, unit=unit)
    assert found.names == list("uvwxyz") and "12 samples are pooled into 6" in found.description
    pools = counts.reshape(6, 2, 5).sum(axis=1)
    np.testing.assert_allclose(
        p_of_shares(counts, found), p_of_shares(pools, design({"g": "aaabbb"}))
    )


@pytest.mark.parametrize(
    ("columns", "question", "replicates", "is_paired"),
    [
        ({"donor": DONORS}, {"unit": "sample"}, 12, False),
        ({"donor": "opqrstuvwxyz", "cage": DONORS}, {}, 12, False),
        ({"donor": "uvwxyzuvwxyz"}, {}, 12, False),
        ({"patient_sex": "mfmfmfmfmfmf", "age": "112233445566", "donor": "u" * 12}, {}, 12, False),
        ({"donor": ["u", "u", "", "", "v", "v", *"xxyyzz"]}, {}, 7, False),
        ({"donor": DONORS, "batch": "121212121212"}, {"adjust": ("batch",)}, 6, False),
        ({"donor": "uuvvwwuuvvww"}, {}, 6, True),
        ({"twins": "uuvvwwuuvvww"}, {"paired": "twins"}, 6, True),
    ],
)
def test_which_samples_are_one_replicate(columns, question, replicates, is_paired):
    found = design({"g": GROUPS, **columns}, **question)
    assert (len(found.matrix), found.pair is not None) == (replicates, is_paired)


@pytest.mark.parametrize(
    ("name", "values", "question", "taken"),
    [
        ("age", "112345456677", {}, "a number"),
        ("AgeAtVisit", "112345456677", {}, "a number"),
        ("batch", "123456123457", {}, "7 groups"),
        ("run_id", ["1.1", "1.2", "1.10"] * 4, {}, "3 groups"),
        ("crp", [f"{x},5" for x in range(12)], {}, "a number"),
        ("smokes", "010101010101", {}, "2 groups"),
        ("visit", "123123123123", {"numeric": ("visit",)}, "a number"),
        ("age", "123123123123", {"categorical": ("Age",)}, "3 groups"),
    ],
)
def test_the_description_says_how_a_covariate_was_taken(name, values, question, taken):
    found = design({"g": GROUPS, name: values}, adjust=(name,), **question)
    assert found.description.endswith(f"adjusted for {name} as {taken}.")
    assert found.matrix.shape[1] == 2 + (1 if taken == "a number" else int(taken[0]))


@pytest.mark.parametrize(
    ("columns", "question", "words"),
    [
        ({"who": DONORS}, {}, "--unit who.*--unit sample"),
        ({"donor": "uuuuuuxxxxxx"}, {}, "only one donor"),
        ({"visit": "123123123123"}, {"adjust": ("visit",)}, "--numeric visit.*--categorical visit"),
        ({"g": "123456"}, {}, "--numeric g"),
        ({"g": ["1", "2", "3", ">9"]}, {"numeric": ("g",)}, "has: >9"),
        ({"g": "1234"}, {"numeric": ("g",), "categorical": ("g",)}, "both"),
        ({"g": "1234"}, {"numeric": ("g",), "reference": "1"}, "no reference"),
        ({"age": "123123123123"}, {"numeric": ("age",)}, "not in this comparison"),
        ({"g": ["NA", "PA", "PT"] * 2}, {}, "--categorical g"),
    ],
)
def test_what_is_in_doubt_is_asked_about(columns, question, words):
    with pytest.raises(InputError, match=words):
        design({"g": GROUPS, **columns}, **question)


def test_na_is_a_group_if_asked_and_is_missing_among_words_or_numbers():
    assert design({"g": ["NA", "PA", "PT"] * 2}, categorical=("g",)).levels == ["NA", "PA", "PT"]
    assert design({"g": ["NA", "mild", "severe"] * 2}).levels == ["mild", "severe"]
    assert design({"g": ["NA", "1", "2"] * 2}, categorical=("g",)).levels == ["1", "2"]


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_a_slope_is_that_of_scipy(scale):
    dose = scale * np.array([0, 1, 1, 3, 10, 10, 30])
    y = np.random.default_rng(1).normal(dose / scale / 10)
    found = design({"g": list(map(str, dose))}, numeric=("g",))
    tests = differential_tests(np.full((7, 1), 50), y[:, None, None], found)[1]
    line = stats.linregress(dose, y)
    expected = line.slope, line.slope + stats.t.ppf(0.975, 5) * line.stderr, line.pvalue
    assert np.ravel([tests.effect[1], tests.high[1], tests.p[1]]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "levels",
    [
        *(
            ["before", "after"],
            ["WT", "KO"],
            ["PBS", "LPS"],
            ["HC", "COVID"],
            ["Naive", "Infected"],
        ),
        *(["-7", "14"], ["-14", "-7"], ["0,5", "0,75"], ["day 2", "day 14"], ["dose-1", "dose-2"]),
        *(["-", "+"], ["IL2−", "IL2+"], ["non-smoker", "smoker"], ["Ctrl 24h", "LPS 24h"]),
        *(["control", "naive"], ["0", "10 uM"]),
    ],
)
def test_the_reference_is_the_control_or_the_lowest_number(levels):
    assert design({"g": levels[::-1] * 2}).levels == levels


def test_the_reference_is_otherwise_the_sheets_first():
    assert design({"g": "aabbcc"}, {"g": ["c", "", "a", "b"]}).levels == ["c", "a", "b"]


@pytest.mark.parametrize(
    ("batches", "question", "is_adjusted", "note"),
    [
        ("111122112222", {}, True, None),
        ("111122112222", {"adjust": ("none",)}, False, None),
        ("111122112222", {"adjust": ("sex",)}, False, None),
        ("111222111222", {"paired": "pair"}, False, None),
        ("111111111111", {}, False, None),
        ("111111222222", {}, False, "Any difference may be of either"),
        ("111112233333", {}, False, "too few samples"),
        ([*"11112211222", ""], {}, False, "some samples have none"),
    ],
)
def test_the_batch_is_allowed_for_where_it_can_be(batches, question, is_adjusted, note):
    columns = {"g": GROUPS, "Batch": batches, "pair": "uvwxyz" * 2, "sex": "fm" * 6}
    found = design(columns, **question)
    assert ("adjusted for Batch as 2 groups" in found.description) == is_adjusted
    assert [note in each for each in found.notes] == [True] * bool(note)


def test_a_comparison_of_the_first_format_is_not_adjusted_unasked():
    columns = {"g": GROUPS, "batch": "12" * 6}
    question = {"by": "g", "reference": None, "paired": None, "adjust": []}
    stored = {"format_version": 1, "question": question, "covariates": columns}
    asked = Question(**migrations.current_comparison(stored)["question"])
    assert "adjusted" not in design_for(asked, [""] * 12, columns, np.ones(12)).description


def test_a_comparison_of_the_first_format_keeps_its_choices():
    columns = {"g": [*["PBS", "LPS"] * 4], "batch": "12345677", "donor": "uuuuvvvv"}
    question = {"by": "G", "reference": None, "paired": None, "adjust": ["batch"]}
    stored = {"format_version": 1, "question": question, "covariates": columns}
    asked = Question(**migrations.current_comparison(stored)["question"])
    assert design_for(asked, [""] * 8, columns, np.ones(8)).description.endswith(
        "against LPS (4 samples), adjusted for batch as a number."
    )


@pytest.mark.parametrize("kind", ["repeated_tubes", "whole_counts"])
def test_few_studies_with_no_effect_have_a_finding(kind):
    rng = np.random.default_rng(0)
    found = sum(NULL["has_finding"](*NULL[kind](rng, 3)) for _ in range(50))
    assert found <= stats.binom.ppf(0.99, 50, 0.05)


def test_a_step_of_one_count_is_no_finding_and_a_real_rise_is():
    ions = np.array([[0, 0, 0, 1, 1, 1], [0, 0, 0, 9, 10, 10]], float).T[:, None]
    tests = differential_tests(np.full((6, 1), 500), ions, design({"g": "aaabbb"}))[1]
    assert tests.p[1].item() > 0.03 and tests.p[2].item() < 1e-4
    untied = ions + np.random.default_rng(0).normal(0, 0.01, ions.shape)
    assert not spread_hidden_by_ties(untied, 1.0).any()

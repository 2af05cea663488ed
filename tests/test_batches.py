"""Aligning batches, on generated studies."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from sklearn.metrics import adjusted_rand_score
from support import QUICK, launch, read, write_run

from dibc_mpi import DIBC, InputError
from dibc_mpi.alignment.aligned import alignment_in
from dibc_mpi.alignment.batches import decide
from dibc_mpi.alignment.correction import KNOTS
from dibc_mpi.alignment.effects import curve_and_shifts
from dibc_mpi.config.settings import SamplesSettings, Settings
from dibc_mpi.results.samples import Samples

BRIGHT = np.array([[1, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 0], [1, 0, 0, 1]])
ACTIVATED, DIMMING = 4, 0.5
UNEVEN = {"a": "cccs", "b": "csss"}  # each batch's tubes: control or stimulated
AUTO = SamplesSettings()


def study(design, seed=0, rows=500):
    """A batch has a gain for each column, and a further one in the second population alone.

    Stimulation makes the last population, and dims the third one's last column.
    """
    rng, parts, truth, sheet = np.random.default_rng(seed), [], [], []
    for batch, tubes in design.items():
        own = np.random.default_rng(ord(batch))
        gains = np.tile(own.lognormal(0, 0.5, 4), (5, 1))
        gains[1] *= own.lognormal(0, 0.4, 4)
        for at, tube in enumerate(tubes):
            medians = np.where(BRIGHT, 8000.0, 50.0)
            medians[2, 3] *= np.exp(-DIMMING * (tube == "s"))
            shares = np.append(rng.dirichlet([8] * 4), 0.25 * (tube == "s"))
            truth.append(kind := rng.choice(5, rows, p=shares / shares.sum()))
            light = medians[kind] * rng.lognormal(0, 0.3, (rows, 4)) + rng.normal(0, 60, (rows, 4))
            parts.append(np.arcsinh(gains[kind] * light / 150))
            sheet.append((f"{batch}{at}", batch, tube))
    sheet = pd.DataFrame(sheet, columns=["sample", "batch", "condition"])
    return np.vstack(parts), np.concatenate(truth), sheet["sample"].to_numpy().repeat(rows), sheet


def fit(data, sample, sheet, **samples):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        settings = {"samples": samples, "refinement": {"draws": 8}}
        return DIBC(random_state=0, settings=settings).fit(data, sample=sample, sheet=sheet)


def as_fitted(model, data, sample):
    scaling, moves = model._result.model.posterior.scaling, alignment_in(model._result.arrays).moves
    codes = np.unique(sample, return_inverse=True)[1]
    return scaling.restore(moves.apply(scaling.standardize(data, np.inf), codes))


@pytest.fixture(scope="module")
def model():
    data, _, sample, sheet = study(UNEVEN)
    return fit(data, sample, sheet)


def test_batches_share_their_clusters_and_keep_what_stimulation_does(model):
    data, truth, sample, sheet = study(UNEVEN)
    assert adjusted_rand_score(truth, model.labels_) > 0.98
    moved, lines = as_fitted(model, data, sample), sheet.set_index("sample").loc[sample]
    in_a, stimulated = (lines["batch"] == "a").to_numpy(), (lines["condition"] == "s").to_numpy()
    for k in range(5):
        like = (truth == k) & stimulated
        medians = [np.median(moved[like & side], axis=0) for side in (in_a, ~in_a)]
        np.testing.assert_allclose(*medians, atol=0.15)
    dimmed = [moved[(truth == 2) & side, 3].mean() for side in (~stimulated, stimulated)]
    assert dimmed[0] - dimmed[1] == pytest.approx(DIMMING, abs=0.07)


def test_a_comparison_allows_for_the_column_that_the_run_took_for_batches():
    data, _, sample, sheet = study(UNEVEN, rows=100)
    sheet = sheet.rename(columns={"batch": "day"})
    model = fit(data, sample, sheet, batch="day")
    usual, asked, plain = (
        model.compare("condition", adjust=each, sheet=sheet)["p"] for each in ((), "day", "none")
    )
    assert usual.tolist() == asked.tolist() != plain.tolist()


def test_anchors_keep_a_condition_that_has_a_batch_to_itself():
    data, truth, sample, sheet = study({"a": "ccc", "b": "css"})
    sheet["donor"] = [7, 1, 2, 7, 3, 4]
    sheet["condition"] = sheet["batch"].map({"a": "c", "b": "s"})
    moved = as_fitted(fit(data, sample, sheet, anchor={"donor": 7}), data, sample)
    means = [moved[(truth == 2) & (sample == tube), 3].mean() for tube in ("a0", "b0", "b1")]
    np.testing.assert_allclose(means[0] - np.array(means[1:]), [0, DIMMING], atol=0.12)


def test_a_donor_in_every_batch_keeps_the_other_donors_from_passing_for_batch_effects():
    data, truth, sample, sheet = study({"a": "cccs", "b": "cccs", "c": "cccs"})
    sheet["donor_id"] = [*"r122", *"r344", *"r566"]
    own = dict(zip("r123456", [0, 0.5, 0.3, -0.5, -0.3, 0.1, -0.1], strict=True))
    data[:, 0] += sheet.set_index("sample")["donor_id"].map(own)[sample].to_numpy()

    def apart(sheet):
        moved = as_fitted(fit(data, sample, sheet), data, sample)
        dimmed = [moved[(truth == 2) & (sample == tube), 3].mean() for tube in ("b2", "b3")]
        assert dimmed[0] - dimmed[1] == pytest.approx(DIMMING, abs=0.12)
        return np.ptp([moved[(truth == 0) & (sample == f"{b}0"), 0].mean() for b in "abc"])

    assert apart(sheet) < 0.15 and apart(sheet.drop(columns="donor_id")) > 0.3


@pytest.mark.parametrize(
    ("column", "values", "ties"),
    [("Patient ID", "121314", True), ("donor", "112233", False), ("donor sex", "fmfmfm", False)],
)
def test_donors_count_only_if_one_is_in_several_batches(column, values, ties):
    batches, notes, _ = decide(AUTO, "uvwxyz", {"batch": "aabbcc", column: values}, False)
    assert bool(batches.donors) == ties == ("counts most: 1" in notes[-1].replace("'", ""))


def test_known_batches_keep_their_corrections_with_or_without_a_sheet(model):
    data, _, sample, sheet = study(UNEVEN)
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.predict(data, sample=sample, sheet=sheet), model.labels_)
    for tube in "a3", "b0":
        own = sample == tube
        expected = model.score_samples(data, sample=sample, sheet=sheet)[own]
        np.testing.assert_allclose(copy.score_samples(data[own]), expected, rtol=1e-5)


def test_a_new_batch_is_aligned_unless_that_would_erase_a_new_condition(model):
    data, truth, sample, sheet = study({"n": "ss"}, seed=1)
    found = model.predict_table(data, sample=sample, sheet=sheet)
    assert adjusted_rand_score(truth, found["label"]) > 0.98 and found["unfamiliar"].mean() < 0.02
    with pytest.warns(UserWarning, match="aligned as one new batch: n0, n1"):
        unnamed = model.predict_table(data, sample=sample)
    assert adjusted_rand_score(truth, unnamed["label"]) > 0.98
    assert unnamed["unfamiliar"].mean() < 0.02
    with pytest.warns(UserWarning, match="not aligned"):
        left = model.score_samples(data, sample=sample, sheet=sheet.assign(condition="other"))
    assert left.mean() < found["log_density"].mean() - 1


def test_the_map_keeps_rows_in_order_and_its_slopes_are_its_jacobians(model):
    moves, rng = alignment_in(model._result.arrays).moves, np.random.default_rng(0)
    moved = max(range(2), key=lambda b: np.abs(moves.of_batch[b].shifts).max())
    assert np.abs(moves.of_batch[moved].shifts).max() > 0.05
    table, sample = rng.uniform(-1.5, 1.5, (300, 4)), np.full(300, 4 * moved)
    steps = [moves.apply(table + h, sample) - moves.apply(table, sample) for h in 1e-7 * np.eye(4)]
    determinants = np.linalg.det(np.stack(steps, axis=1) / 1e-7)
    assert determinants.min() > 0
    np.testing.assert_allclose(
        moves.log_slopes(table, sample).sum(axis=1), np.log(determinants), atol=1e-4
    )


def test_a_gain_goes_to_the_curve_and_one_populations_own_shift_does_not():
    def gained(y):
        return np.arcsinh(1.6 * np.sinh(y))

    wanted = np.linspace(-0.5, 4, 9)[:, None] + np.linspace(-0.4, 0.4, 5)
    measured = optimize.newton(lambda y: gained(y) - wanted.ravel(), wanted.ravel()).reshape(9, 5)
    wanted[6] += 0.8
    knots = np.linspace(measured.min(), measured.max(), KNOTS)
    curve, shifts = curve_and_shifts(
        knots, measured, wanted, np.full((9, 5), 0.03**-2), np.full(9, 0.03**2)
    )
    np.testing.assert_allclose(knots + curve, gained(knots), atol=0.06)
    np.testing.assert_allclose(shifts, 0.8 * (np.arange(9) == 6), atol=0.05)


@pytest.mark.parametrize(
    ("column", "values", "is_aligned"),
    [
        ("condition", "cscscs", True),
        ("condition", "ccsscs", True),  # the last batch ties the others together
        ("condition", "ccsscc", False),
        ("condition", "cscsxx", False),
        ("diet", "xxyyxx", False),
        ("donor", "112233", True),
        ("run date", "112233", True),
        ("age", "123456", True),
    ],
)
def test_batches_are_aligned_only_if_a_condition_can_be_told_from_them(column, values, is_aligned):
    batches, _, said = decide(AUTO, "uvwxyz", {"Batch": "aabbcc", column: values}, False)
    assert bool(batches) == is_aligned
    assert [f"batch and {column!r} cannot be told apart" in each for each in said] == (
        [] if is_aligned else [True]
    )


def test_only_auto_aligns_batches_and_the_papers_method_must_ask():
    sheet = {"batch": "aabb"}
    for settings in (
        {"method": "paper"},
        {"samples": {"align": False}},
        {"samples": {"align": True}},
    ):
        assert not decide(Settings.model_validate(settings).samples, "wxyz", sheet, False).batches
    asked = Settings.model_validate({"method": "paper", "samples": {"align": "auto"}})
    assert decide(asked.samples, "wxyz", sheet, False).batches.names == ("a", "b")
    assert "have errors" in decide(AUTO, "wxyz", sheet, True).warnings[0]
    assert "not aligned: z" in decide(AUTO, "wxyz", {"batch": [*"aab", ""]}, False).warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"batch": "run"}, "the column 'run'"), ({"anchor": {"donor": "x"}}, "matches no sample")],
)
def test_a_batch_or_an_anchor_that_the_sheet_lacks_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        decide(SamplesSettings(**settings), "wxyz", {"batch": "aabb", "donor": "1212"}, False)


@pytest.mark.parametrize(
    ("sheet", "advice"),
    [
        ({}, "may differ in a condition"),
        ({"donor": "1212", "condition": "ccss"}, "also differ in 'condition':"),
        ({"batch": "aabb"}, "do follow the batches"),
        ({"batch": "abab"}, None),
    ],
)
def test_the_warning_of_twins_advises_nothing_that_erases_an_effect(sheet, advice):
    counts = np.array([[300, 10, 690]] * 2 + [[10, 300, 690]] * 2)
    covariates = {name: tuple(values) for name, values in sheet.items()}
    said = Samples(tuple("wxyz"), counts, None, covariates).warnings({"cluster_sizes": [4000]}, {})
    assert [advice in each and "align: true" not in each for each in said] == [True] * bool(advice)


def test_a_population_of_stimulated_tubes_is_no_twin():
    counts = np.array([[700, 0, 300], [350, 350, 300]] * 3)
    assert not Samples(tuple("uvwxyz"), counts).warnings({"cluster_sizes": [6000]}, {})


@pytest.mark.slow
def test_ranks_and_interruptions_change_no_label(cli, tmp_path):
    data, truth, sample, sheet = study({"a": "cs", "b": "cs"}, rows=400)
    data[::50, 1] = np.nan
    sheet = sheet.assign(sample=range(4))
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    given = {"dataset": "/data", "sample": "/sample", "missing": "partial", "sheet": "sheet.csv"}
    codes = {"sample": np.unique(sample, return_inverse=True)[1]}
    settings = {**QUICK, "partition": {"subsets": 2}}
    config = write_run(tmp_path, data, None, codes, input=given, **settings)
    results, new = tmp_path / "results", tmp_path / "new.h5"
    assert "Aligning 2 batches" in cli("run", config).succeeded().err
    labels, doubt = read(results), read(results, "uncertainty")
    assert adjusted_rand_score(truth, labels) > 0.95

    (results / "result.h5").unlink()
    assert cli("run", config, "--overwrite", "--set=checkpoint.stop_after=0").status == 75
    sheet.assign(batch=[*"abba"]).to_csv(tmp_path / "other.csv", index=False)
    cli("run", config, f"--set=input.sheet={tmp_path / 'other.csv'}").refused("batches or known")
    assert "Resuming" in launch("run", config, ranks=3).succeeded().err
    np.testing.assert_array_equal(read(results, "uncertainty"), doubt)

    sheet.assign(batch=[*"aann"]).to_csv(tmp_path / "other.csv", index=False)
    predict = (
        "predict",
        results,
        tmp_path / "data.h5",
        f"--set=input.sheet={tmp_path / 'other.csv'}",
    )
    cli(*predict, "-o", tmp_path / "alone.h5").succeeded()
    launch(*predict, "-o", new, ranks=3).succeeded()
    assert (read(new) == labels).mean() > 0.99
    for name in "labels", "uncertainty", "unfamiliar":
        np.testing.assert_array_equal(read(new, name), read(tmp_path / "alone.h5", name))

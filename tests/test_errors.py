"""Measurement errors, from the user's side."""

import h5py
import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.table import Table
from sklearn.metrics import f1_score
from support import launch, read, summary_of, write_run

from dibc_mpi import DIBC, InputError, load
from dibc_mpi.cli import main
from dibc_mpi.commands.inputs import open_input
from dibc_mpi.config.settings import RunConfig

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GAIA = ["ra", "dec", "parallax", "pmra", "pmdec"]
SHORT = {"sampler": {"iterations": 40}, "partition": {"subsets": 2}}


def blurred(n, d=2, seed=0):
    """Two unit Gaussians 15 apart, with errors from a half to ten."""
    rng = np.random.default_rng(seed)
    truth, errors = rng.random(n) < 0.4, 0.5 * 20 ** rng.random((n, 1)) * np.ones(d)
    data = rng.normal(size=(n, d)) + errors * rng.normal(size=(n, d))
    data[:, 0] += 15 * truth
    odds = np.log(0.4 / 0.6) + 15 * (data[:, 0] - 7.5) / (1 + errors[:, 0] ** 2)
    return data, errors, truth, 1 / (1 + np.exp(-odds))


def catalogue(n=1200):
    """A cluster in a field, as Gaia's archive gives them."""
    rng, member = np.random.default_rng(0), np.arange(n) % 4 == 0
    spread = np.where(member[:, None], [0.05, 0.05, 0.01, 0.05, 0.05], [0.3, 0.3, 0.4, 3, 3])
    errors = rng.uniform(0.02, 0.15, (n, 5))
    values = [100, 60, 1, 0, 0] + rng.normal(size=(n, 5)) * np.hypot(
        spread, errors * [0, 0, 1, 1, 1]
    )
    stars = pd.DataFrame(np.hstack([values, errors]), columns=GAIA + [f"{c}_error" for c in GAIA])
    stars.insert(0, "source_id", 2**62 + 7 * np.arange(n))
    correlations = rng.uniform(-0.3, 0.3, (3, n))
    extra = dict(
        zip(["ra_dec_corr", "parallax_pmra_corr", "pmra_pmdec_corr"], correlations, strict=True)
    )
    return stars.assign(**extra, phot_g_mean_mag=rng.uniform(10, 19, n)), member


def run_of(folder, stars, **given):
    stars.to_csv(folder / "stars.csv", index=False)
    tree = {
        "input": {"path": "stars.csv", "columns": GAIA, "errors": "auto", **given},
        "output": "out",
        "seed": 1,
        **SHORT,
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(tree))
    return folder / "config.yaml"


def errors_read(folder, **given):
    config = RunConfig.model_validate({"input": given, "output": "out"})
    table = open_input(config, folder, 1)[0]
    return table, table.errors.read(0, table.n_rows, table.read(0, table.n_rows))


@pytest.fixture(scope="module")
def model():
    data, errors, _, _ = blurred(4000)
    return DIBC(random_state=1, subsets=2).fit(data, errors=errors)


def test_spreads_are_intrinsic_and_membership_is_the_true_models(model):
    _, _, truth, chance = blurred(4000)
    assert model.n_clusters_ == 2
    for cluster in model.summary_["clusters"]:
        np.testing.assert_allclose(cluster["spread"]["mean"], 1, atol=0.15)
    assert f1_score(truth, model.labels_) > f1_score(truth, chance > 0.5) - 0.01
    assert np.abs(model.uncertainty_ - np.minimum(chance, 1 - chance)).mean() < 0.01


def test_new_rows_are_weighed_with_their_own_errors(model):
    data, errors, _, chance = blurred(500, seed=1)
    by_deviations = model.predict_proba(data, errors=errors)
    assert np.abs(by_deviations[:, 1] - chance).max() < 0.1
    covariances = errors[:, :, None] ** 2 * np.eye(2)
    np.testing.assert_allclose(
        model.predict_proba(data, errors=covariances), by_deviations, atol=1e-4
    )
    assert np.abs(model.predict_proba(data)[:, 1] - chance).max() > 0.3


def test_errors_follow_a_frames_columns_and_a_transform():
    data, errors, _, _ = blurred(600)
    errors = errors * [1, 0.5]
    frame = pd.DataFrame(np.exp(data / 100), columns=["a", "b"])
    relative = frame * errors / 100
    logged = DIBC(random_state=1, column_transform="log", settings=SHORT).fit(
        frame, errors=relative
    )
    plain = DIBC(random_state=1, settings=SHORT).fit(data, errors=errors)
    assert np.abs(logged.uncertainty_ - plain.uncertainty_).mean() < 0.02
    swapped = logged.predict_proba(frame[["b", "a"]], errors=relative[["b", "a"]])
    np.testing.assert_array_equal(swapped, logged.predict_proba(frame, errors=relative))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ([1, -1], "row 7 .*'x1' is negative"),
        ([np.inf, 1], "row 7 .*'x0' is infinite"),
        ([1, np.nan], "row 7 .*'x1'.* is missing"),
        ([[1, 2], [2, 1]], "row 7 .*not positive definite"),
        ([[1, 0.5], [0.2, 1]], "row 7 .*not symmetric"),
        ([[0, 0.5], [0.5, 1]], "row 7 .*positive definite"),
        ([[-1, 0], [0, 1]], "row 7 .*'x0' is negative"),
    ],
)
def test_impossible_errors_are_refused_by_row(wrong, message):
    errors = np.array([np.eye(2) if np.ndim(wrong) == 2 else np.ones(2)] * 100)
    errors[7] = errors[30] = wrong
    with pytest.raises(InputError, match=message):
        DIBC().fit(blurred(100)[0], errors=errors)


@pytest.mark.parametrize(
    "errors", [0.1, np.ones(100), np.ones((99, 2)), np.ones((100, 2, 3)), "auto"]
)
def test_errors_of_another_shape_are_refused(errors):
    with pytest.raises(InputError, match=r"errors (has the shape|does not hold)"):
        DIBC().fit(blurred(100)[0], errors=errors)


@pytest.mark.parametrize("missing", ["skip", "partial"])
def test_a_value_whose_error_is_missing_is_missing(missing):
    data, errors, _, _ = blurred(400)
    errors[3, 1], data[4, 1], errors[4, 1] = np.nan, np.nan, -1
    labels = DIBC(random_state=1, missing=missing, settings=SHORT).fit_predict(data, errors=errors)
    assert np.flatnonzero(labels < 0).tolist() == ([3, 4] if missing == "skip" else [])


@pytest.mark.parametrize("vizier", [False, True])
def test_auto_finds_the_columns_and_their_units(tmp_path, vizier):
    stars = given = catalogue()[0].drop(columns=["source_id", "phot_g_mean_mag"])
    if vizier:
        names = ["RA_ICRS", "DE_ICRS", "Plx", "pmRA", "pmDE"]
        given = stars.set_axis(
            [*names, *(f"e_{n}" for n in names), "RADEcor", "PlxpmRAcor", "pmRApmDEcor"], axis=1
        )
    given.to_csv(tmp_path / "stars.csv", index=False)
    table, errors = errors_read(tmp_path, path=str(tmp_path / "stars.csv"), errors="auto")
    assert table.columns == tuple(given.columns[:5])
    expected = stars.iloc[:, 5:10].to_numpy() / [3.6e6, 3.6e6, 1, 1, 1]
    expected[:, 0] /= np.cos(np.radians(stars.dec))
    np.testing.assert_allclose(errors.deviations, expected)
    np.testing.assert_allclose(errors.correlations[:, [0, 5, 9]], stars.iloc[:, 10:])
    assert not np.delete(errors.correlations, [0, 5, 9], axis=1).any()


def test_auto_does_not_guess_the_unit_of_another_catalogues_positions(tmp_path):
    stars = catalogue()[0][["ra", "dec", "pmdec", "ra_error", "pmdec_error"]]
    stars.to_csv(tmp_path / "stars.csv", index=False)
    table, errors = errors_read(tmp_path, path=str(tmp_path / "stars.csv"), errors="auto")
    assert not errors.deviations[:, :2].any() and "Taken as exact: ra, dec" in table.notes


@pytest.mark.parametrize("setting", [[None, "s"], {"y": "s"}])
def test_columns_of_any_name_are_errors_and_are_not_fitted(tmp_path, setting):
    frame = pd.DataFrame(np.random.default_rng(0).random((50, 3)), columns=["x", "s", "y"])
    frame.to_csv(tmp_path / "t.csv", index=False)
    table, errors = errors_read(tmp_path, path=str(tmp_path / "t.csv"), errors=setting)
    assert table.columns == ("x", "y") and errors.correlations is None
    np.testing.assert_allclose(errors.deviations, np.column_stack([np.zeros(50), frame.s]))


def test_convert_keeps_them_and_a_matrix_beside_the_data_serves(cli, tmp_path):
    stars, converted = tmp_path / "stars.csv", tmp_path / "stars.h5"
    catalogue()[0].to_csv(stars, index=False)
    cli("convert", stars, "-o", converted, "--set=input.errors=auto").succeeded()
    before, after = (
        errors_read(tmp_path, path=str(p), errors="auto")[1] for p in (stars, converted)
    )
    for ours, theirs in zip(before, after, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    data, errors, _, _ = blurred(50)
    write_run(tmp_path, data, extra={"errors": errors})
    unnamed = errors_read(tmp_path, path=str(tmp_path / "data.h5"), errors="auto")[1]
    np.testing.assert_array_equal(unnamed.deviations, errors)


@pytest.mark.parametrize(
    ("given", "phrases"),
    [
        ({"errors": ["parallax_error"]}, ["1 entries for 5 columns"]),
        ({"errors": {"pmra": "pmra_eror"}}, ["input.errors", "pmra_eror"]),
        ({"errors": [None] * 5}, ["gives no errors"]),
        ({"errors": "parallax_error"}, ["input.errors"]),
        ({"columns": ["phot_g_mean_mag"]}, ["gives no errors", "e_Plx"]),
    ],
)
def test_a_setting_that_cannot_work_is_refused(cli, tmp_path, given, phrases):
    cli("run", run_of(tmp_path, catalogue()[0], **given)).refused(*phrases)


@pytest.mark.parametrize(
    ("column", "value", "ranks"), [("pmra_error", -1, 3), ("ra_dec_corr", 1.2, 0)]
)
def test_a_files_first_bad_row_is_named_unless_it_is_left_out(cli, tmp_path, column, value, ranks):
    stars = catalogue()[0]
    stars.loc[[900, 1100], column] = value
    config = run_of(tmp_path, stars)
    cli("check", config).refused("row 901 of stars.csv")
    (launch("run", config, ranks=ranks) if ranks else cli("run", config)).refused(
        "row 901 of stars.csv"
    )
    assert (
        "row 901"
        in cli("init", tmp_path / "stars.csv", "-o", tmp_path / "new.yaml").err
        + (tmp_path / "new.yaml").read_text()
    )
    cli("run", run_of(tmp_path, stars, keep=f"{column} != {value}")).succeeded()


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    folder = tmp_path_factory.mktemp("members")
    catalogue()[0].to_csv(folder / "stars.csv", index=False)
    assert main(["run", str(folder / "stars.csv"), "-o", str(folder / "out"), "--set=seed=1"]) == 0
    return folder


def test_from_a_catalogue_to_a_table_of_members_in_two_commands(cli, members):
    (stars, member), summary = catalogue(), summary_of(members / "out")
    cli("export", members / "out", "-o", members / "members.fits").succeeded()
    table = Table.read(members / "members.fits")
    assert summary["columns"] == GAIA and list(table["source_id"]) == list(stars.source_id)
    assert f1_score(member, table["label"] == 1) > 0.97
    assert summary["clusters"][1]["spread"]["mean"][3] < 0.75 * stars.pmra[member].std()


def test_predict_reads_the_errors_that_the_run_had(cli, members, tmp_path):
    new, stars = tmp_path / "new.h5", catalogue()[0]
    cli("predict", members / "out", members / "stars.csv", "-o", new).succeeded()
    np.testing.assert_allclose(
        read(new, "uncertainty"), read(members / "out", "uncertainty"), atol=1e-3
    )
    stars[GAIA].to_csv(tmp_path / "bare.csv", index=False)
    arguments = "predict", members / "out", tmp_path / "bare.csv", "-o", new
    cli(*arguments).refused("input.errors=null")
    cli(*arguments, "--set=input.errors=null").succeeded()
    with h5py.File(new) as file:
        np.testing.assert_array_equal(file["labels"], load(members / "out").predict(stars[GAIA]))


@pytest.mark.slow
def test_ranks_and_interruptions_change_nothing(cli, tmp_path):
    config = run_of(tmp_path, catalogue()[0])
    launch("run", config, "-o", tmp_path / "ranks", ranks=3).succeeded()
    attempts = 1
    while (outcome := cli("run", config, "--set=checkpoint.stop_after=0")).status == 75:
        attempts += 1
    assert outcome.succeeded() and attempts > 2
    np.testing.assert_array_equal(
        read(tmp_path / "out", "uncertainty"), read(tmp_path / "ranks", "uncertainty")
    )


def test_a_checkpoint_with_other_errors_is_refused(cli, tmp_path):
    stars = catalogue()[0]
    assert cli("run", run_of(tmp_path, stars), "--set=checkpoint.stop_after=0").status == 75
    stars.pmra_error *= 2
    cli("run", run_of(tmp_path, stars)).refused("from other data")


def test_errors_and_alignment_do_not_go_together(cli, tmp_path):
    cli("run", run_of(tmp_path, catalogue()[0]), "--set=samples.align=true").refused(
        "samples.align"
    )
    with pytest.raises(InputError, match="align"):
        DIBC(settings={"samples": {"align": True}}).fit(np.eye(20, 2), errors=np.ones((20, 2)))

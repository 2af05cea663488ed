"""A warning reaches the console, the summary, the report and Python, and its remedy ends it."""

import html
import re
import shlex
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from readers.panels import (
    DETECTORS,
    MARKERS,
    SPILLOVER,
    spillover_keyword,
    stained,
    write_csv,
    write_fcs,
)
from support import QUICK, launch, summary_of

from dibc_mpi import DIBC
from dibc_mpi.config.loading import load_config
from dibc_mpi.prepare.opening import open_table

EVENTS, _ = stained()
RAW = EVENTS @ SPILLOVER
FAST = ["--set", "seed=1", "--set", "sampler.iterations=200", "--set", "refinement.draws=20"]
RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warnings_in(text):
    return re.findall(r"^Warning: (.*)$", text, re.MULTILINE)


def the_one_with(phrase, messages):
    (message,) = [each for each in messages if phrase in each]
    return message


def remedy_in(message):
    """The first setting of each key that it names, as flags."""
    settings = dict(reversed(re.findall(r"`(input\.\w+): (\w+)`", message)))
    assert settings
    return [word for pair in settings.items() for word in ("--set", "=".join(pair))]


def rows_of(config, scratch):
    table = open_table(load_config(config).input, scratch)
    return table.read(0, table.n_rows)


@pytest.mark.parametrize("ranks", [0, 3])
def test_what_init_warns_of_is_in_the_result(tmp_path, ranks):
    write_fcs(tmp_path / "a.fcs", RAW, keywords={"$SPILLOVER": "3,<b>"})
    write_fcs(tmp_path / "b.fcs", RAW, markers=["CD3", "CD4", "<i>CD19"])
    run = launch("run", "a.fcs", "b.fcs", "-o", "out", *FAST, ranks=ranks).succeeded()
    summary, page = summary_of(tmp_path / "out"), (tmp_path / "out/report.html").read_text()
    assert warnings_in(run.err) == summary["warnings"]
    for phrase in "matrix is malformed", "files differ in their columns":
        assert the_one_with(phrase, summary["warnings"]) in html.unescape(page)
    assert summary["columns_left_out"] == {"APC-A": "not in every file"}


def test_a_configuration_that_init_wrote_keeps_its_warning(cli, tmp_path):
    write_fcs(tmp_path / "a.fcs", EVENTS, keywords=spillover_keyword())
    (warning,) = warnings_in(cli("init", "a.fcs", "-o", "c.yaml").succeeded().out)
    cli("run", "c.yaml", *FAST).succeeded()
    assert warning in summary_of(tmp_path / "results")["warnings"]


GAPS = np.where(RNG.random((1000, 3)) < [0.2, 0, 0], np.nan, np.arcsinh(EVENTS / 400))
DIM = RNG.lognormal(3, 2, (1000, 3))
SKY = RNG.normal(size=(1000, 3)) % [360, 90, 90]
TROUBLES = {
    "far below the noise": (EVENTS, MARKERS, {"transform": "asinh", "cofactor": 1}),
    "span decades": (DIM, MARKERS, {}),
    "too large": (DIM, MARKERS, {"transform": "asinh", "cofactor": 1e6}),
    "transformed already": (np.arcsinh(EVENTS / 400), MARKERS, {"transform": "asinh"}),
    "are skipped": (GAPS, MARKERS, {"missing": "skip"}),
    "are split there": (SKY, ["ra", "dec", "z"], {"transform": "asinh"}),
}


@pytest.mark.parametrize("phrase", TROUBLES)
def test_a_setting_that_a_warning_gives_ends_it(cli, tmp_path, phrase):
    values, names, settings = TROUBLES[phrase]
    write_csv(tmp_path / "a.csv", values, names)
    (tmp_path / "c.yaml").write_text(f"input: {settings | {'path': 'a.csv'}}\noutput: out\n")
    warning = the_one_with(phrase, warnings_in(cli("check", "c.yaml").succeeded().out))
    assert phrase not in cli("check", "c.yaml", *remedy_in(warning)).succeeded().out


def raised(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in caught if each.category is UserWarning]


@pytest.mark.parametrize("phrase", TROUBLES)
def test_python_raises_it_too_with_arguments_that_end_it(phrase):
    values, names, settings = TROUBLES[phrase]
    frame = pd.DataFrame(values, columns=names)
    arguments = {key.replace("transform", "column_transform"): v for key, v in settings.items()}
    model = DIBC(random_state=1, settings=QUICK, **arguments)
    messages = raised(lambda: model.fit(frame))
    assert messages == model.summary_["warnings"]
    model.set_params(**dict(re.findall(r'(\w+)="(\w+)"', the_one_with(phrase, messages))))
    assert not any(phrase in each for each in raised(lambda: model.fit(frame)))


def test_python_warns_when_it_predicts_and_recuts():
    model = DIBC(random_state=1, settings=QUICK, missing="skip")
    raised(lambda: model.fit(GAPS))
    for action in (lambda: model.predict(GAPS)), (lambda: model.recut(n_clusters=1)):
        assert 'missing="partial"' in the_one_with("are skipped", raised(action))


def test_python_warns_of_what_the_command_line_would_leave_out_or_compensate():
    model = DIBC(random_state=1, settings=QUICK, column_transform="asinh", cofactor="auto")
    frame = pd.DataFrame(EVENTS, columns=MARKERS).assign(q=RNG.integers(10**17, 10**18, 1000))
    assert "identifier" in the_one_with("'q' is fitted", raised(lambda: model.fit(frame)))
    uns = {"meta": {"spill": pd.DataFrame(SPILLOVER, MARKERS, MARKERS)}}
    for values, count in (RAW, 1), (EVENTS, 0):
        cells = anndata.AnnData(values, var=pd.DataFrame(index=MARKERS), uns=uns)
        assert sum("spillover" in each for each in raised(lambda c=cells: model.fit(c))) == count


def test_a_matrix_that_a_configuration_overlooks(cli, tmp_path):
    write_fcs(tmp_path / "a.fcs", RAW, keywords=spillover_keyword())
    (tmp_path / "c.yaml").write_text("input: {path: a.fcs}\noutput: out\n")
    assert "spillover matrix that is not applied" in cli("check", "c.yaml").succeeded().out
    for choice in "true", "false":
        checked = cli("check", "c.yaml", "--set", f"input.compensate={choice}").succeeded()
        assert "spillover" not in checked.out


@pytest.mark.parametrize("case", ["says so", "has no matrix", "kept its matrix"])
def test_a_compensated_file_beside_a_raw_one(cli, tmp_path, case):
    detectors = [f"Comp-{name}" for name in DETECTORS] if case == "says so" else DETECTORS
    keywords = spillover_keyword() if case == "kept its matrix" else {}
    write_fcs(tmp_path / "a.fcs", EVENTS, detectors, keywords=keywords)
    write_fcs(tmp_path / "b.fcs", RAW, keywords=spillover_keyword())
    init = "init", "-o", "c.yaml", "--overwrite"
    messages = warnings_in(cli(*init, "a.fcs", "b.fcs").succeeded().out)
    assert len(messages) == (case != "says so")
    if case == "has no matrix":
        cli(*init, "a.fcs", "b.fcs", *remedy_in(messages[0])).succeeded()
    elif case == "kept its matrix":
        command = re.search(r"`dibc (.*?)`", messages[0])[1].replace("FILE", "b.fcs")
        cli(*shlex.split(command)).succeeded()
        cli(*init, "a.fcs", "COPY.h5", *remedy_in(messages[0])).succeeded()
    rows = rows_of(tmp_path / "c.yaml", tmp_path / "scratch")
    np.testing.assert_allclose(rows, np.vstack([EVENTS, EVENTS]), atol=1e-8)


def test_choosing_columns_does_help_with_a_very_wide_file(cli, tmp_path):
    write_csv(tmp_path / "a.csv", RNG.random((30, 5001)), [f"g{at}" for at in range(5001)])
    cli("init", "a.csv", "-o", "c.yaml").refused("Choose some with input.columns")
    cli("init", "a.csv", "-o", "c.yaml", "--set", "input.columns=[g7, g5000]").succeeded()

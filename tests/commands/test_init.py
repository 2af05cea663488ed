"""`dibc init`, and `dibc run` with no configuration."""

import numpy as np
import pytest
from readers.panels import (
    DETECTORS,
    MARKERS,
    SPILLOVER,
    ion_counts,
    spillover_keyword,
    stained,
    write_csv,
    write_fcs,
)
from sklearn.metrics import adjusted_rand_score
from support import launch, read, summary_of

from dibc_mpi.config.loading import load_config

EVENTS, KINDS = stained()
QUICK = ["--set", "seed=1", "--set", "sampler.iterations=200", "--set", "refinement.draws=20"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def init(cli, tmp_path):
    """The `input` settings proposed for these arguments, and the file's text."""

    def init(*arguments):
        path = tmp_path / "config.yaml"
        cli("init", *arguments, "-o", path, "--overwrite").succeeded()
        cli("check", path).succeeded()
        return load_config(path).input, path.read_text()

    return init


def test_a_mass_panel(tmp_path, init):
    channels = {
        "Time": "", "Event_length": "", "Y89Di": "89Y", "Pd102Di": "", "Cd106Di": "106Cd_CD45_BC1",
        "Ce140Di": "140Ce_EQ", "Nd145Di": "145Nd_CD4", "Sm149Di": "pCREB", "Dy161Di": "",
        "Er170Di": "B220", "Ir191Di": "191Ir_DNA1", "Pt195Di": "195Pt_Cisplatin",
    }  # fmt: skip
    path = write_fcs(tmp_path / "a.fcs", ion_counts(500, 12), list(channels), channels.values())
    spec, text = init(path)
    assert spec.columns == ["145Nd_CD4", "pCREB", "B220"]
    assert (spec.transform, spec.cofactor, spec.compensate) == ("asinh", 5, False)
    for phrase in (
        "# Mass cytometry", "barcode: Pd102Di, Cd106Di", "DNA: Ir191Di", "viability: Pt195Di",
        "no marker: Y89Di (89Y), Dy161Di", "bead channel: Ce140Di", "path: a.fcs",
    ):  # fmt: skip
        assert phrase in text


def test_a_fluorescence_panel(tmp_path, init):
    others = {"FSC-A": "", "FSC-W": "", "FITC-H": "CD3", "BV510-A": "Live/Dead", "BV605-A": ""}
    events = np.column_stack([EVENTS @ SPILLOVER, np.random.default_rng(1).random((1000, 5))])
    names = [*DETECTORS, *others], [*MARKERS, *others.values()]
    spec, text = init(write_fcs(tmp_path / "a.fcs", events, *names, spillover_keyword()))
    assert spec.columns == ["FITC-A", "CD4", "CD8"]
    assert (spec.transform, spec.cofactor, spec.compensate) == ("asinh", "auto", True)
    for phrase in (
        "# Fluorescence", "scatter: FSC-A", "width: FSC-W", "detector: FITC-H",
        "viability: BV510-A", "no marker: BV605-A",
    ):  # fmt: skip
        assert phrase in text


def test_without_antibodies_scatter_and_stains_are_the_data(tmp_path, init):
    path = write_fcs(tmp_path / "a.fcs", EVENTS, ["FSC-A", "FL1-A", "FL3-A"], ["", "DAPI", ""])
    assert init(path)[0].columns == ["FSC-A", "DAPI", "FL3-A"]


def test_a_flowjo_export_keeps_its_compensated_copies(tmp_path, init):
    copies = [f"Comp-{name} :: {marker}" for name, marker in zip(DETECTORS, MARKERS, strict=True)]
    values = np.column_stack([EVENTS @ SPILLOVER, EVENTS])
    spec, _ = init(write_csv(tmp_path / "a.csv", values, [*DETECTORS, *copies]))
    assert (spec.columns, spec.compensate) == (copies, False)


@pytest.mark.parametrize(
    ("events", "keywords", "heading", "transform"),
    [
        (np.arcsinh(EVENTS / 400), spillover_keyword(), "already transformed", "none"),
        (np.arcsinh(EVENTS / 400) * 500 + 1000, {}, "already transformed", "none"),
        (EVENTS, {"$CYT": "Aurora"} | spillover_keyword(matrix=np.eye(3)), ", unmixed", "asinh"),
        (EVENTS, spillover_keyword(), "seem to be compensated already", "asinh"),
        (EVENTS, {"$SPILLOVER": "3,FITC-A"}, "matrix is malformed", "asinh"),
    ],
)
def test_nothing_is_done_twice(tmp_path, init, events, keywords, heading, transform):
    spec, text = init(write_fcs(tmp_path / "a.fcs", events, keywords=keywords))
    assert (spec.transform, spec.compensate) == (transform, False)
    assert heading in text.replace("\n#   ", " ")


def test_raw_spectral_detectors(tmp_path, init):
    detectors = [f"{laser}{number}-A" for laser in ("UV", "V", "B") for number in range(1, 9)]
    spec, text = init(write_fcs(tmp_path / "a.fcs", np.tile(EVENTS, 8), detectors, []))
    assert spec.columns == detectors and "unmix the files first" in text


def test_files_whose_panels_differ(tmp_path, init):
    first = write_fcs(tmp_path / "a.fcs", EVENTS, keywords=spillover_keyword())
    spec, text = init(first, write_fcs(tmp_path / "b.fcs", EVENTS, markers=["CD4", "CD3", "CD19"]))
    assert (spec.columns, spec.compensate) == (["CD3", "CD4"], False)
    assert "not in every file: APC-A (CD8)" in text and "only some files have a spill" in text


def test_a_plain_table(tmp_path, init):
    rng = np.random.default_rng(0)
    columns = {
        "star": np.cumsum(rng.integers(1, 9, 500)),
        "plx": np.append(np.nan, rng.normal(size=499)),
        "e_plx": rng.random(500),
        "rv": np.where(rng.random(500) < 0.8, np.nan, rng.random(500)),
        "flux": rng.lognormal(0, 2, 500),
        "epoch": np.full(500, 2016.5),
        "sample": np.arange(500) % 4,
    }
    spec, _ = init(write_csv(tmp_path / "a.csv", np.column_stack(list(columns.values())), columns))
    assert (spec.columns, spec.transform) == (["plx", "flux"], {"flux": "asinh"})
    assert (spec.missing, spec.sample) == ("skip", "sample")


def test_given_settings_are_kept(tmp_path, init):
    path = write_fcs(tmp_path / "a.fcs", EVENTS @ SPILLOVER, keywords=spillover_keyword())
    settings = "input.columns=[PE-A, CD8]", "input.cofactor.CD8=90", "input.compensate=no", "seed=7"
    spec, text = init(path, *(word for each in settings for word in ("--set", each)))
    assert (spec.columns, spec.compensate) == (["PE-A", "CD8"], False)
    assert spec.cofactor == {"PE-A": "auto", "CD8": 90} and "\nseed: 7\n" in text


@pytest.mark.parametrize(
    "name", ["no", "2", "1e3", "a: b # c", "x\noutput: /y", "*a", "[µ], {b}", "a\u2028b", "~", "'"]
)
def test_names_stay_text(tmp_path, init, name):
    detectors, keywords = ["FL1-A", "FL2-A", f"{name}-W"], {"$CYT": name}
    spec, _ = init(write_fcs(tmp_path / f"{name[:2]}.fcs", EVENTS, detectors, [name], keywords))
    assert spec.columns[:2] == [name, "FL2-A"]
    assert load_config(tmp_path / "config.yaml").output == str(tmp_path / "results")


def test_a_shell_s_long_list_becomes_its_pattern(tmp_path, init):
    paths = [write_fcs(tmp_path / f"{number}.fcs", EVENTS[:50]) for number in range(9)]
    assert init(*paths)[0].path == str(tmp_path / "*.fcs")
    assert init(*paths[::-1])[0].path == list(map(str, paths[::-1]))


def test_mistakes_are_refused_and_lose_nothing(tmp_path, cli):
    tube, table = (
        write_fcs(tmp_path / "a.fcs", EVENTS),
        write_csv(tmp_path / "a.csv", EVENTS, "abc"),
    )
    (tmp_path / "mine.yaml").write_text("mine")
    cli("init", tube, "-o", "mine.yaml").refused("--overwrite")
    cli("init", tube, "-o", tube, "--overwrite").refused("also an input")
    cli("init", tube, table, "-o", "c.yaml").refused("has none of the columns")
    cli("init", tube, "-o", "c.yaml", "--set", "sed=1").refused("Did you mean seed")
    for files in [tube], [table], [tube, table]:
        cli("run", *files).refused("-o FOLDER")
    cli("run", "mine.yaml", tube, "-o", "out").refused("not both")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.fcs", "mine.yaml"]
    assert (tmp_path / "mine.yaml").read_text() == "mine"


def test_a_run_from_files_is_the_run_of_their_configuration(tmp_path, cli):
    tubes = [
        write_fcs(tmp_path / f"{n}.fcs", half @ SPILLOVER, keywords=spillover_keyword())
        for n, half in enumerate(np.split(EVENTS, 2))
    ]
    launch("run", *tubes, "-o", "direct", *QUICK, ranks=3).succeeded()
    assert adjusted_rand_score(KINDS, read("direct")) > 0.99
    cli("init", *tubes, "-o", "config.yaml").succeeded()
    cli("run", "config.yaml", "-o", "no", *QUICK).succeeded()
    np.testing.assert_array_equal(read("no"), read("direct"))

    proposed = (tmp_path / "direct/proposed.yaml").read_text()
    cli("run", tubes[0], "-o", "direct").refused("--overwrite")
    assert (tmp_path / "direct/proposed.yaml").read_text() == proposed
    launch("run", "absent.fcs", "-o", "other", ranks=3).refused("absent.fcs does not exist")


def test_a_stopped_run_from_files_resumes(tmp_path, cli):
    command = "run", write_fcs(tmp_path / "a.fcs", EVENTS), "-o", "out", *QUICK
    assert cli(*command, "--set", "checkpoint.stop_after=0.001").status == 75
    assert "Resuming" in cli(*command).succeeded().err


@pytest.mark.parametrize("transform", ["asinh", "logicle"])
def test_prediction_reuses_the_fitted_scales_and_matrix(tmp_path, cli, transform):
    tube = write_fcs(tmp_path / "a.fcs", EVENTS @ SPILLOVER)
    write_csv(tmp_path / "m.csv", SPILLOVER, MARKERS)
    settings = "--set", f"input.transform={transform}", "--set", "input.compensate=m.csv"
    cli("run", tube, "-o", "out", *QUICK, *settings).succeeded()
    assert summary_of(tmp_path / "out")["n_clusters"] == 2
    # One kind of cell, on other detectors, would give quite other estimates.
    some = KINDS == 0
    few = write_fcs(tmp_path / "b.fcs", (EVENTS @ SPILLOVER)[some, ::-1], markers=MARKERS[::-1])
    cli("predict", "out", tube, "-o", "all.h5").succeeded()
    cli("predict", "out", few, "-o", "few.h5").succeeded()
    np.testing.assert_allclose(read("few.h5", "log_density"), read("all.h5", "log_density")[some])
    cli("simulate", "out", "-n", "2000", "-o", "drawn.h5", "--seed", "0").succeeded()
    drawn = np.quantile(read("drawn.h5", "data"), 0.8, axis=0)
    np.testing.assert_allclose(drawn, np.quantile(EVENTS, 0.8, axis=0), rtol=0.15)
    assert "Warning" not in cli("predict", "out", "drawn.h5", "-o", "p.h5").succeeded().err

import os
import resource
import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
from readers.panels import DETECTORS, MARKERS, stained, write_csv, write_fcs

from dibc_mpi.config.input import Input
from dibc_mpi.results.convert import convert

EVENTS = stained(30)[0]
DONORS = ["d10", "d2", None] * 10


def samples_of(table):
    names = [*table.samples, None]
    return [names[code] for code in table.read_samples(0, table.n_rows)]


@pytest.fixture
def converted(tmp_path, load):
    def converted(paths, name="converted.h5", **settings):
        convert(Input(path=list(map(str, paths)), **settings), tmp_path / name)
        return load(tmp_path / name)[0]

    return converted


@pytest.mark.parametrize("form", ["csv", "parquet", "h5ad"])
@pytest.mark.parametrize("columns", [None, ["CD4", "CD8"]])
def test_a_column_of_samples_is_read_and_survives_convert(tmp_path, load, converted, form, columns):
    frame, path = pd.DataFrame(EVENTS, columns=MARKERS), tmp_path / f"a.{form}"
    if form == "h5ad":
        cells = anndata.AnnData(frame.rename(index=str))
        cells.obs["donor"] = pd.Categorical(DONORS)
        cells.write_h5ad(path)
    else:
        getattr(frame.assign(donor=DONORS), f"to_{form}")(path, index=False)
    settings = {"sample": "donor", "columns": columns}
    for table in load(path, **settings)[0], converted([path], **settings):
        assert (table.samples, samples_of(table)) == (("d2", "d10"), DONORS)
        assert table.columns == tuple(columns or MARKERS)


def test_files_stay_samples_through_two_conversions(tmp_path, converted):
    a, b, c = (write_fcs(tmp_path / f"{n}.fcs", EVENTS[:n]) for n in (3, 2, 1))
    once = converted([a, b], "once.h5")
    assert samples_of(once) == ["3.fcs"] * 3 + ["2.fcs"] * 2
    twice = converted([tmp_path / "once.h5", c])
    assert samples_of(twice) == [*samples_of(once), "1.fcs"]
    assert (twice.columns, twice.markers) == (tuple(DETECTORS), tuple(MARKERS))
    assert twice.read_samples(2, 4).tolist() == [0, 1]


def test_files_of_one_name_are_different_samples(tmp_path, load):
    paths = [write_fcs(tmp_path / day / "a.fcs", EVENTS) for day in ("mon", "tue")]
    assert load(paths)[0].samples == tuple(map(str, paths))


def test_a_column_with_no_sample_is_refused(write, refused):
    refused(write("a,who\n1.5,-1\n2.5,-1\n"), "gives no row a sample", sample="who")


@pytest.mark.parametrize("kind", [list, pd.Categorical])
def test_anndata_gives_markers(tmp_path, load, kind):
    variables = pd.DataFrame({"marker": kind(["CD3", "", "CD8"])}, index=DETECTORS)
    anndata.AnnData(EVENTS, var=variables).write_h5ad(tmp_path / "a.h5ad")
    assert load(tmp_path / "a.h5ad")[0].markers == ("CD3", "", "CD8")
    np.testing.assert_array_equal(load(tmp_path / "a.h5ad", columns=["CD8"])[1], EVENTS[:, 2:])


@pytest.mark.parametrize("columns", [None, DETECTORS, MARKERS])
@pytest.mark.parametrize("form", ["fcs", "csv"])
def test_markers_are_found_on_other_detectors(tmp_path, load, columns, form):
    first, moved = write_fcs(tmp_path / "a.fcs", EVENTS), EVENTS[:, ::-1]
    if form == "fcs":
        markers = ["CD8 PE", "cd4", "CD3 BV421"]
        second = write_fcs(tmp_path / "b.fcs", moved, ["PE-A", "B2-A", "V1-A"], markers)
    else:
        second = write_csv(tmp_path / "b.csv", moved, MARKERS[::-1])
    table, rows = load([first, second], columns=columns)
    np.testing.assert_array_equal(rows[30:], EVENTS)
    assert table.notes[0].startswith("Matched by marker") and not table.warnings


def test_another_marker_on_the_same_detector(tmp_path, load, refused):
    paths = [
        write_fcs(tmp_path / "a.fcs", EVENTS),
        write_fcs(tmp_path / "b.fcs", EVENTS, markers=["CD3", "CD19", "CD8"]),
    ]
    assert "different markers in different files: CD19, CD4" in load(paths)[0].warnings[0]
    refused(paths, "no column 'CD4' in .*b.fcs", columns=MARKERS)


@pytest.mark.slow
def test_500_files_need_few_handles_and_little_memory(tmp_path, cli):
    events = stained(2000)[0]
    for number in range(500):
        write_fcs(tmp_path / "tubes" / f"{number}.fcs", events)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    cli("init", tmp_path / "tubes/0.fcs", "-o", tmp_path / "first.yaml").succeeded()  # imports
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 40, limits[1])
    )
    tracemalloc.start()
    try:
        outcome = cli("init", tmp_path / "tubes/*.fcs", "-o", tmp_path / "all.yaml")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert "1,000,000 rows in 500 file(s)" in outcome.succeeded().out
    assert peak < 500 * events.nbytes / 3

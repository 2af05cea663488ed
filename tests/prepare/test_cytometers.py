"""A stale scale, autofluorescence, and compensation whose last bits vary."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from readers.forms import fcs_bytes
from readers.panels import DETECTORS, SPILLOVER, spillover_keyword, stained, write_csv, write_fcs

COUNTS = np.random.default_rng(0).uniform(0, 900, (200, 2))


@pytest.mark.parametrize(
    ("events", "detector", "version", "is_applied"),
    [
        (COUNTS.astype("<f4"), "Y89Di", "3.0", False),
        (COUNTS.round().astype("<f4"), "Y89Di", "3.0", False),
        (COUNTS.astype("<f8"), "FL1-H", "2.0", False),
        (COUNTS.round().astype("<f4"), "FL1-H", "3.1", False),
        (COUNTS.round().astype("<f4"), "FL1-H", "3.0", True),
        (COUNTS.astype("<u2"), "FL1-H", "3.0", True),
    ],
)
def test_only_channel_numbers_are_logarithmic(
    look, tmp_path, events, detector, version, is_applied
):
    path = tmp_path / "a.fcs"
    path.write_bytes(fcs_bytes(events, [detector, "B"], version, {"$P1E": "4,1"}))
    stored = events[:, 0].astype(float)
    expected = 10 ** (stored / 256) if is_applied else stored
    assert_allclose(look(path, columns=[detector, "B"]).values[:, 0], expected)


@pytest.mark.parametrize(
    ("name", "is_it"),
    [("Comp-AF-A", True), ("AF-A", True), ("FJComp-AF2-A", True), ("Comp-AF488-A", False)],
)
def test_autofluorescence_is_no_marker(look, tmp_path, name, is_it):
    events = np.random.default_rng(0).lognormal(7, 1, (200, 4))
    path = write_csv(tmp_path / "a.csv", events, ["CD3", "CD4", "CD8", name])
    assert (f"Left out (autofluorescence): {name}" in look(path).said) == is_it


def test_a_compensated_run_resumes_with_other_rounding(cli, tmp_path, monkeypatch):
    events = stained(300)[0] @ SPILLOVER
    path = write_fcs(tmp_path / "a.fcs", events, keywords=spillover_keyword())
    matrix = write_csv(tmp_path / "matrix.csv", SPILLOVER, DETECTORS)
    config = tmp_path / "c.yaml"
    cli("init", path, "-o", config, f"--set=input.compensate={matrix}").succeeded()
    briefly = "run", config, "--set=checkpoint.stop_after=0"
    assert cli(*briefly).status == 75

    solve = np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda a, b: np.nextafter(solve(a, b), np.inf))
    resumed = cli(*briefly)
    assert resumed.status == 75 and "Resuming" in resumed.err

    write_csv(matrix, SPILLOVER**1.001, DETECTORS)
    cli(*briefly).refused("checkpoint")

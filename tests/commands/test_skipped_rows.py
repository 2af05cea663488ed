"""`missing: skip` must not lose much of the data in silence."""

import numpy as np
import pytest
from support import QUICK, launch, shapes, summary_of, write_run

from dibc_mpi import DIBC
from dibc_mpi.prepare.transforms.faults import skipping_warnings, usable_rows
from dibc_mpi.prepare.transforms.transform import Transform

WARNING = "2,250 of 3,000 rows (75.0%) are skipped"


@pytest.fixture
def gappy():
    data = shapes(3000)[0]
    data[np.arange(3000) % 4 > 0, 1] = data[1, 0] = np.nan
    return data


def test_every_command_warns_with_the_share_and_the_column(cli, tmp_path, gappy):
    config = write_run(tmp_path, gappy, ["pm", "rv"], input={"missing": "skip"}, **QUICK)
    results = tmp_path / "results"
    assert WARNING in cli("check", config).succeeded().out
    assert launch("run", config, ranks=3).succeeded().err.count(WARNING) == 1
    (warning,) = [each for each in summary_of(results)["warnings"] if WARNING in each]
    assert "'rv' (2,250 rows), 'pm' (1 row)" in warning
    assert WARNING in (results / "report.html").read_text()
    predicted = cli("predict", results, tmp_path / "data.h5", "-o", tmp_path / "p.h5")
    assert warning in predicted.succeeded().err


def test_the_estimator_warns(gappy):
    with pytest.warns(UserWarning, match=r"2,250 of 3,000 rows .* 'x1' \(2,250 rows\)"):
        DIBC(missing="skip", settings=QUICK).fit(gappy)


@pytest.mark.parametrize(("bad", "warnings"), [(0, 0), (4, 0), (5, 1)])
def test_a_few_skipped_rows_need_no_warning(bad, warnings):
    raw = np.ones((100, 1))
    raw[:bad] = 0
    _, faults = usable_rows(raw, Transform(("log",), (5.0,)), ["a"], 0)
    assert len(skipping_warnings([faults], 100)) == warnings

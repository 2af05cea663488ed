import shutil
from types import SimpleNamespace

import pytest
from studies import write_study

from dibc_mpi.cli import main


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A finished run, and the same named by its markers. Tests must not change them."""
    folder = tmp_path_factory.mktemp("study")
    config, values, kind = write_study(folder)
    results, named, table = folder / "results", folder / "named", folder / "markers.csv"
    assert main(["run", str(config)]) == 0
    assert main(["name", str(results), "-o", str(named), "--table", str(table)]) == 0
    kept = (values[:, 5] < 5) & (values[:, 4] - values[:, 3] < 1.5)
    return SimpleNamespace(
        folder=folder,
        config=config,
        results=results,
        named=named,
        values=values,
        kind=kind,
        kept=kept,
    )


@pytest.fixture
def named(study, tmp_path):
    """A copy to write in."""
    return shutil.copytree(study.named, tmp_path / "named")

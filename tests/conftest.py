import os

import pytest
from hypothesis import settings
from support import QUICK, Cli, write_shapes

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """pytest-mpi skips its tests when it has too few ranks; under --only-mpi that is a failure."""
    report = (yield).get_result()
    if report.skipped and item.get_closest_marker("mpi") and item.config.getoption("--only-mpi"):
        report.outcome, report.longrepr = "failed", f"An MPI test was skipped: {report.longrepr}"


@pytest.fixture
def cli(capfd):
    return Cli(capfd)


@pytest.fixture
def config(tmp_path):
    """A quick run of the four shapes."""
    return write_shapes(tmp_path, 3000, **QUICK)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The output folder of a default run on the four shapes. Tests must not change it."""
    from dibc_mpi.cli import main

    folder = tmp_path_factory.mktemp("finished")
    assert main(["example", os.fspath(folder), "--rows", "24000"]) == 0
    assert main(["run", os.fspath(folder / "config.yaml")]) == 0
    return folder / "results"

import numpy as np
import pytest

from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.opening import open_table


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(size=(30, 3))


@pytest.fixture
def write(tmp_path):
    def write(content, name="a.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(tmp_path):
    """Open a path, or a list of them, with these settings. Gives the table and all its rows."""

    def load(path, **settings):
        paths = [str(each) for each in path] if isinstance(path, list) else str(path)
        table = open_table(Input(path=paths, **settings), tmp_path / "scratch")
        return table, table.read(0, table.n_rows)

    return load


@pytest.fixture
def refused(load):
    """Assert that loading is refused, with a message that matches a pattern."""

    def refused(path, message, **settings):
        with pytest.raises(InputError, match=message):
            load(path, **settings)

    return refused

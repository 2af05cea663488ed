import json
from typing import Any, NamedTuple

import numpy as np
import pytest
from prepare.tables import save

from dibc_mpi.commands.inputs import open_input
from dibc_mpi.config.loading import load_config
from dibc_mpi.prepare.transforms.errors import read_errors


class Seen(NamedTuple):
    """What a run with no configuration would fit."""

    spec: Any
    table: Any
    values: np.ndarray  # NaN where a value or its error is missing
    deviations: np.ndarray | None
    said: str  # by init

    @property
    def incomplete(self):
        return np.flatnonzero(np.isnan(self.values).any(axis=1)).tolist()

    @property
    def kept(self):
        return np.flatnonzero(self.table.keep.first_failed(0, self.table.n_rows) < 0).tolist()


@pytest.fixture
def look(cli, tmp_path):
    """Takes a file, or columns to save under a name, and settings of `input`."""

    def look(source, name="a.csv", units=None, **settings):
        path = save(tmp_path / name, source, units) if isinstance(source, dict) else source
        given = [f"--set=input.{key}={json.dumps(value)}" for key, value in settings.items()]
        said = cli("init", path, "-o", tmp_path / "c.yaml", "--overwrite", *given).succeeded().out
        config = load_config(tmp_path / "c.yaml")
        table = open_input(config, tmp_path / "scratch", 1)[0]
        values = table.read(0, table.n_rows)
        deviations = table.errors and table.errors.read_deviations(0, len(values), values)
        read_errors(table, range(len(values)), values, config.input.missing)
        return Seen(config.input, table, values, deviations, said)

    return look

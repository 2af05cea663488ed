"""The public names from the third release on."""

import json

import numpy as np
import pytest
from release.removed import REMOVED_KEYS
from release.write_fixtures import public_names
from support import REPOSITORY

import dibc_mpi


@pytest.mark.parametrize("release", ["v3", "v4"])
def test_every_name_is_still_there_and_every_argument_in_its_place(release):
    names = json.loads((REPOSITORY / "tests/release" / release / "names.json").read_text())
    rows = np.random.default_rng(0).normal(size=(200, 2))
    now = public_names(dibc_mpi.DIBC(random_state=0).fit(rows))
    for kind in "module", "attributes", "keys":
        assert set(names[kind]) - REMOVED_KEYS <= set(now[kind])
    for command, flags in names["flags"].items():
        assert set(flags) <= set(now["flags"][command])
    for method, arguments in names["methods"].items():
        assert now["methods"][method][: len(arguments)] == arguments

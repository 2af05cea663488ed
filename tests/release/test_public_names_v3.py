"""The public names of the third release."""

import json

import numpy as np
from release.removed import REMOVED_KEYS
from release.write_fixtures import public_names
from support import REPOSITORY

import dibc_mpi

NAMES = json.loads((REPOSITORY / "tests/release/v3/names.json").read_text())


def test_every_name_is_still_there_and_every_argument_in_its_place():
    rows = np.random.default_rng(0).normal(size=(200, 2))
    now = public_names(dibc_mpi.DIBC(random_state=0).fit(rows))
    for kind in "module", "attributes", "keys":
        assert set(NAMES[kind]) - REMOVED_KEYS <= set(now[kind])
    for command, flags in NAMES["flags"].items():
        assert set(flags) <= set(now["flags"][command])
    for method, arguments in NAMES["methods"].items():
        assert now["methods"][method][: len(arguments)] == arguments

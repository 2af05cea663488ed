"""A program written against the second release, which uses the public names that it added."""

import json
import shlex
import shutil

import flowio
import numpy as np
import pandas as pd
import pytest
import yaml
from support import REPOSITORY, read

import dibc_mpi

RELEASED = REPOSITORY / "tests/release"
BEFORE, NAMES = (json.loads((RELEASED / v / "names.json").read_text()) for v in ("v1", "v2"))
FRAME = pd.read_csv(RELEASED / "v2/rows.csv")

CONFIGURATION = {
    "seed": 1,
    "input": {"path": "rows.csv", "truth": "kind", "sample": "donor"},
    "samples": {"align": True},
    "prior": {"covariance": "diagonal"},
    "sampler": {"chains": 2, "shared_burn_in": 20},
    "refinement": {"nearest_groups": 6, "pooled_sweeps": 2, "clumps": False},
    "linking": {"clusters": 3},
    "parameters": {"simplify": False},
}
COMMANDS = """
run all.yaml -o results
init rows.fcs -o proposed.yaml --set seed=1
init rows.fcs --output proposed.yaml --overwrite
run rows.fcs --output plain
export plain --fcs copies
export results -o labels.csv --measurements
recut results -o coarse --clusters 2
recut results --output coarse --resolution 0.5 --overwrite
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    shutil.copy(RELEASED / "v2/rows.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


def added(kind):
    """By command or method."""
    new = {name: set(each) - set(BEFORE[kind].get(name, ())) for name, each in NAMES[kind].items()}
    return {name: names for name, names in new.items() if names}


def test_every_added_command_flag_and_key_still_works(cli, tmp_path):
    with open("rows.fcs", "wb") as file:
        flowio.create_fcs(file, FRAME[["x", "y", "z"]].to_numpy().ravel().tolist(), ["x", "y", "z"])
    (tmp_path / "all.yaml").write_text(yaml.safe_dump(CONFIGURATION))
    unused = {name: flags - {"-h", "--help"} for name, flags in added("flags").items()}
    for name, *arguments in map(shlex.split, COMMANDS.strip().splitlines()):
        cli(name, *arguments).succeeded()
        unused[name] -= set(arguments)
    assert not any(unused.values())

    sections = {name: keys for name, keys in CONFIGURATION.items() if isinstance(keys, dict)}
    given = {*CONFIGURATION, *(f"{name}.{key}" for name in sections for key in sections[name])}
    assert set(NAMES["keys"]) - set(BEFORE["keys"]) <= given
    assert json.loads(read("results", "summary"))["metrics"]["ari"] > 0.95


def test_every_added_function_and_argument_still_works():
    rows, donor, unused = FRAME[["x", "y", "z"]], FRAME["donor"], added("methods")

    def call(name, **arguments):
        unused[name] -= arguments.keys()
        return getattr(model, name)(**arguments)

    model = dibc_mpi.DIBC()
    call("__init__", n_clusters=3, random_state=1)
    labels = call("fit_predict", X=rows, sample=donor)
    assert call("fit", X=rows, sample=donor) is model
    np.testing.assert_array_equal(call("predict", X=rows, sample=donor), labels)
    assert call("predict_proba", X=rows, sample=donor).shape == (len(rows), 3)
    assert np.isfinite(call("score_samples", X=rows, sample=donor)).all()
    assert call("recut", n_clusters=2, resolution=None, X=rows, comm=None).n_clusters_ == 2
    assert not any(unused.values())
    assert all(hasattr(model, name) for name in NAMES["attributes"])

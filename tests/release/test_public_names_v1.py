"""A program written against the first release, which uses all of its public names."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from release.removed import REMOVED_KEYS
from support import REPOSITORY, read

import dibc_mpi

RELEASED = REPOSITORY / "tests/release/v1"
NAMES = json.loads((RELEASED / "names.json").read_text())
FRAME = pd.read_csv(RELEASED / "rows.csv")

SETTINGS = {
    "seed": 2,
    "method": "robust",
    "cleaning": {"ties": True, "outliers": True},
    "model": {"max_clusters": 8, "subcomponents": 2},
    "prior": {
        "phi_b": 0.6, "phi_w": 0.2, "e0": 0.01, "d0": 5, "c0": 8, "g0": 4, "nu": 9,
        "centre_spread": 12,
    },
    "partition": {"subsets": 2, "shuffle": True},
    "sampler": {"iterations": 120, "burn_in": 70},
    "refinement": {"draws": 10, "alpha0": 2, "nu0": 6, "s0": 0.2, "new_groups": True},
    "linking": {"enabled": True, "resolution": 1.1, "min_rows": 12},
    "estimate": {
        "candidates": 5, "loss": "binder", "split_cost": 2, "typical": True, "labels": "classifier",
    },
    "parameters": {"iterations": 60, "burn_in": 20, "allocations": 5},
    "report": {"sample": 100},
}  # fmt: skip
CONFIGURATION = {
    **SETTINGS,
    "input": {
        "path": "rows.csv", "dataset": None, "columns": ["x", "y", "z"], "truth": "kind",
        "known_labels": "known.csv:kind", "transform": {"y": "asinh"}, "cofactor": 2000,
        "missing": "skip", "compensate": False, "transposed": None, "encoding": "utf-8",
        "delimiter": ",", "decimal": ".", "header": True,
    },
    "output": "results",
    "checkpoint": {"every": "5m", "stop_after": "12:00:00"},
}  # fmt: skip
COMMANDS = """
example demo --rows 300 --seed 1
templates site
check all.yaml --ranks 3 --set seed=3
run all.yaml --set seed=3 --overwrite
convert rows.csv -o a.h5 --columns x y z --set input.truth=kind
convert a.h5 --output b.h5 --dataset /data
predict results rows.csv -o p.h5 --columns x y z --set input.missing=skip
predict results b.h5 --output q.h5 --dataset /data
simulate results -n 20 -o s.h5 --seed 1
simulate results --rows 20 --output t.h5
evaluate p.h5 --truth rows.csv:kind --train-truth rows.csv:kind --json
export results -o labels.csv
export p.h5 --output labels.parquet
report results
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    shutil.copy(RELEASED / "rows.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


def test_every_command_flag_and_key_still_works(cli, tmp_path):
    known = FRAME.assign(kind=FRAME["kind"].where(FRAME.index < 30))
    known.to_csv("known.csv", index=False)
    (tmp_path / "all.yaml").write_text(yaml.safe_dump(CONFIGURATION))
    used = {name: {"-h", "--help"} for name in NAMES["flags"]}
    for name, *arguments in map(shlex.split, COMMANDS.strip().splitlines()):
        cli(name, *arguments).succeeded()
        used[name] |= {each for each in arguments if each.startswith("-")}
    assert used == {name: set(flags) for name, flags in NAMES["flags"].items()}

    sections = {name: keys for name, keys in CONFIGURATION.items() if isinstance(keys, dict)}
    given = {*CONFIGURATION, *(f"{name}.{key}" for name in sections for key in sections[name])}
    assert given == set(NAMES["keys"]) - REMOVED_KEYS
    assert json.loads(read("results", "summary"))["metrics"]["ari"] > 0.95


def test_every_function_and_argument_still_works():
    rows, known, used = FRAME[["x", "y", "z"]], FRAME["kind"].where(FRAME.index < 30), {}

    def call(name, **arguments):
        used[name] = list(arguments)
        return getattr(model, name)(**arguments)

    model = dibc_mpi.DIBC()
    call(
        "__init__", method="robust", resolution=1.1, max_clusters=8, subcomponents=2, subsets=2,
        loss="vi", column_transform="asinh", cofactor=2000, missing="skip", settings=SETTINGS,
        random_state=1,
    )  # fmt: skip
    assert call("set_params", loss="binder").get_params()["loss"] == "binder"
    used["set_params"] = ["params"]
    assert set(NAMES["methods"]["__init__"]) <= call("get_params", deep=True).keys()
    labels = call("fit_predict", X=rows, y=None, known_labels=known, comm=None)
    assert call("fit", X=rows, y=None, known_labels=known, comm=None) is model
    assert (call("predict", X=rows) == labels).mean() > 0.99
    assert call("predict_proba", X=rows).shape == (len(rows), model.n_clusters_)
    assert call("score", X=rows, y=None) == pytest.approx(call("score_samples", X=rows).mean())
    assert call("sample", n_samples=7, random_state=0)[0].shape == (7, 3)
    call("save", folder="fit", overwrite=True)
    assert used == NAMES["methods"]

    np.testing.assert_array_equal(dibc_mpi.load(result="fit").labels_, labels)
    assert set(NAMES["module"]) <= set(dibc_mpi.__all__)
    assert all(hasattr(model, name) for name in NAMES["attributes"])
    assert issubclass(dibc_mpi.InputError, ValueError)

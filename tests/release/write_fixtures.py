"""Writes one small file of every stored format, and a list of the public names.

Run it once for each release, with that release installed:

    python tests/release/write_fixtures.py tests/release/v2

The folder's own path is then cut from what was stored, so that every path is relative.
"""

import argparse
import inspect
import itertools
import json
import os
import pickle
import shutil
import sys
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import yaml

import dibc_mpi
from dibc_mpi import cli
from dibc_mpi.config.schema import dotted_keys
from dibc_mpi.config.settings import RunConfig

INPUT = {"path": "rows.csv", "truth": "kind"}
SHORT = {
    "seed": 1,
    "sampler": {"iterations": 200},
    "refinement": {"draws": 10},
    "parameters": {"iterations": 20},
    "report": {"sample": 200},
}
RUNS = {
    "robust": {**SHORT, "partition": {"subsets": 2}},
    "paper": {
        **SHORT,
        "method": "paper",
        "model": {"max_clusters": 4},
        "partition": {"subsets": 12},
    },
    "aligned": {
        **SHORT,
        "input": {**INPUT, "sample": "donor"},
        "samples": {"align": True},
        "prior": {"covariance": "diagonal"},
        "partition": {"subsets": 6},
        "sampler": {"iterations": 200, "shared_burn_in": 50},
    },
    "errors": {
        **SHORT,
        "input": {"path": "measured.csv", "truth": "kind", "id": "source_id", "errors": "auto"},
        "partition": {"subsets": 2},
    },
}
STUDY = {
    **SHORT,
    "input": {"path": "tubes/*.csv", "truth": "kind", "panel": "panel.csv", "sheet": "sheet.csv"},
    "output": "study",
    "samples": {"align": True},
    "partition": {"subsets": 2},
}
POPULATIONS = {"T": [6, 0, 0], "B": [0, 6, 0], "NK": [0, 0, 6]}


def write_table():
    """Three clusters, with a column in other units, a column with a floor, and one wild row."""
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=1200)
    values = np.array([[0, 0, 0], [9, 0, 3], [0, 9, 0]])[kind] + rng.normal(size=(1200, 3))
    values[:, 1] *= 100
    values[:, 2] = np.maximum(values[:, 2], 0)
    values[5, 0] = 90
    lines = [
        f"{x:.5f},{y:.3f},{z:.5f},{'abc'[kind[i]]},{'pq'[i % 2]}"
        for i, (x, y, z) in enumerate(values)
    ]
    write_lines("rows.csv", "x,y,z,kind,donor", *lines)


def write_lines(path, *lines):
    Path(path).write_text("\n".join([*lines, ""]))


def write_measured_table():
    """Three clusters of spread 1, seen through correlated errors that differ from row to row."""
    rng = np.random.default_rng(1)
    lines = []
    for row, kind in enumerate(rng.integers(3, size=600)):
        errors, correlation = rng.uniform(0.3, 2.5, 2), rng.uniform(-0.6, 0.6)
        noise = np.outer(errors, errors) * [[1, correlation], [correlation, 1]]
        seen = rng.multivariate_normal([[0, 0], [14, 0], [0, 14]][kind], np.eye(2) + noise)
        numbers = ",".join(f"{each:.3f}" for each in (*seen, *errors, correlation))
        lines.append(f"{2**60 + row},{numbers},{'abc'[kind]}")
    write_lines("measured.csv", "source_id,x,y,x_error,y_error,x_y_corr,kind", *lines)


def write_tube(path, rng, shift, stimulated):
    """Stimulation makes NK cells fewer, and raises the last channel in B cells."""
    kinds = rng.choice(list(POPULATIONS), 250, p=[0.5, 0.4, 0.1] if stimulated else [0.4, 0.3, 0.3])
    lines = []
    for kind in kinds:
        centre = [*np.add(POPULATIONS[kind], shift), 3 * (stimulated and kind == "B")]
        lines.append(",".join([*(f"{each:.2f}" for each in rng.normal(centre, 0.7)), kind]))
    write_lines(path, "FL1,FL2,FL3,FL4,kind", *lines)


def write_study():
    """Three patients, each with a shift of their own, aligned, named and compared."""
    rng = np.random.default_rng(2)
    Path("tubes").mkdir()
    sheet = ["file,sample,condition,patient"]
    for patient, shift in {"p1": [0, 0, 0], "p2": [1.5, 0, -1], "p3": [-1, 1.5, 0]}.items():
        for condition in "Ref", "Stim":
            name = f"tube{len(sheet)}.csv"
            write_tube(f"tubes/{name}", rng, shift, condition == "Stim")
            sheet.append(f"{name},{patient}_{condition},{condition},{patient}")
    write_tube("later.csv", rng, [3, -2.5, 2], stimulated=False)
    write_lines("sheet.csv", *sheet)
    write_lines(
        "panel.csv",
        "channel,marker,class", "FL1,CD3,type", "FL2,CD19,type", "FL3,CD56,type", "FL4,pS6,state",
    )  # fmt: skip
    write_lines("markers.csv", "population,CD3,CD19,CD56", "T,1,-1,-1", "B,-1,1,-1", "NK,-1,-1,1")
    Path("study.yaml").write_text(yaml.safe_dump(STUDY))
    dibc("run", "study.yaml")
    dibc("name", "study", "-o", "named", "--table", "markers.csv")
    dibc("compare", "named", "--by", "condition", "--paired", "patient")
    dibc("predict", "named", "later.csv", "-o", "named-prediction.h5")


def dibc(*arguments, status=0):
    assert cli.main([str(each) for each in arguments]) == status


def write_checkpoint(name, stage):
    """Stop at later and later chances, until the stop falls in the middle of that stage."""
    from dibc_mpi.commands.run import StopRequest
    from dibc_mpi.density import matching
    from dibc_mpi.paper import sampler

    output = Path(f"{name}-{stage}")
    wanted = "subset-1.npz" if stage == "sampling" else "refinement.npz"
    for chance in itertools.count():
        shutil.rmtree(output, ignore_errors=True)
        due = (n >= chance for n in itertools.count())
        with (
            mock.patch.object(StopRequest, "__call__", lambda _, due=due: next(due)),
            mock.patch.object(sampler, "_WORK_A_STEP", 4e7),
            mock.patch.object(matching, "_BATCH_BYTES", 100_000),
        ):
            dibc("run", f"{name}.yaml", "--set", f"output={output}", status=75)
        if any(output.glob(f"checkpoints/*/{wanted}")):
            return


def write_estimator():
    rows = np.loadtxt("rows.csv", delimiter=",", skiprows=1, usecols=range(3))
    model = dibc_mpi.DIBC(resolution=1.5, settings=SHORT, random_state=1).fit(rows)
    Path("estimator.pickle").write_bytes(pickle.dumps(model))
    np.savez_compressed("estimator.npz", labels=model.labels_, density=model.score_samples(rows))
    return model


def public_names(model):
    (commands,) = (
        action.choices
        for action in cli.build_parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    methods = {
        name: list(inspect.signature(method).parameters)[1:]
        for name, method in vars(dibc_mpi.DIBC).items()
        if name == "__init__" or not name.startswith("_")
    }
    return {
        "module": dibc_mpi.__all__,
        "methods": methods,
        "attributes": sorted(name for name in vars(model) if not name.startswith("_")),
        "flags": {name: sorted(sub._option_string_actions) for name, sub in commands.items()},
        "keys": list(dotted_keys(RunConfig)),
    }


def cut_prefix(path, prefix):
    """HDF5 keeps the bytes of a replaced string, so the file is written anew."""
    draft = path.with_suffix(".draft")
    with h5py.File(path, "r") as old, h5py.File(draft, "w") as new:

        def copy(name, node):
            if isinstance(node, h5py.Group):
                new.require_group(name)
            elif h5py.check_string_dtype(node.dtype):
                texts = np.char.replace(np.array(node.asstr()[()], str), prefix, "").tolist()
                new.create_dataset(name, data=texts, dtype=node.dtype)
            else:
                new[name] = node[()]
            new[name].attrs.update(node.attrs)

        new.attrs.update(old.attrs)
        old.visititems(copy)
    draft.replace(path)


def main(folder):
    folder.mkdir()
    os.chdir(folder)
    write_table()
    write_measured_table()
    for name, settings in RUNS.items():
        tree = {"input": INPUT, "output": name, **settings}
        Path(f"{name}.yaml").write_text(yaml.safe_dump(tree))
        dibc("run", f"{name}.yaml")
        write_checkpoint(name, "sampling")
        write_checkpoint(name, "refinement")
    dibc("predict", "robust", "rows.csv", "-o", "prediction.h5")
    dibc("predict", "errors", "measured.csv", "-o", "errors-prediction.h5")
    write_study()
    dibc("convert", "rows.csv", "-o", "converted.h5", "--set", "input.truth=kind")
    Path("names.json").write_text(json.dumps(public_names(write_estimator()), indent=1) + "\n")

    prefix = f"{Path.cwd()}/"
    for name in *RUNS, "study", "named":
        resolved = Path(name, "config.yaml")
        Path(f"{name}.resolved.yaml").write_text(resolved.read_text().replace(prefix, ""))
        resolved.unlink()
    for path in list(Path().rglob("*")):
        if path.name in ("run.log", "report.html", ".lock"):
            path.unlink()
        elif path.suffix == ".h5":
            cut_prefix(path, prefix)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

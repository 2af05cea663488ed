"""The Python API documents each argument, attribute, shape and result."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from support import QUICK, fitted, shapes

import dibc_mpi
from dibc_mpi import DIBC

METHODS = [each for name, each in inspect.getmembers(DIBC, callable) if not name.startswith("_")]
FUNCTIONS = list(filter(inspect.isfunction, (getattr(dibc_mpi, name) for name in dibc_mpi.__all__)))


def entries(public, section):
    """The first line of each entry, in NumPy's style, that has a description below it."""
    found = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(public), re.M | re.S)
    return re.findall(r"^(\S.*)\n {4}\S", found[1], re.M) if found else []


def names_in(lines):
    return [name.lstrip("*") for line in lines for name in line.split(" : ")[0].split(", ")]


@pytest.mark.parametrize("public", [DIBC, *METHODS, *FUNCTIONS], ids=lambda each: each.__name__)
def test_each_argument_and_result_is_described_and_each_array_has_its_shape(public):
    signature = inspect.signature(public)
    arguments, results = entries(public, "Parameters"), entries(public, "Returns")
    assert names_in(arguments) == [name for name in signature.parameters if name != "self"]
    assert all(" : " in line for line in arguments)
    assert bool(results) == (signature.return_annotation is not None)
    assert all("of shape (" in line for line in arguments + results if "array" in line)
    if "ndarray" in str(signature.return_annotation).lower():
        assert all("array" in line for line in results)


def test_the_documented_attributes_and_shapes_are_those_of_a_fit():
    rows = pd.DataFrame(shapes(600)[0], columns=["x", "y"])
    model = fitted(rows, settings=QUICK)
    sizes = {"n": 600, "d": 2, "n_clusters_": model.n_clusters_, "n_samples": 7}

    def shape_in(line):
        return tuple(sizes[name] for name in re.findall(r"\w+", line.split("of shape")[1]))

    attributes = entries(DIBC, "Attributes")
    assert set(names_in(attributes)) == {name for name in vars(model) if name.endswith("_")}
    for name, line in zip(names_in(attributes), attributes, strict=True):
        if isinstance(value := getattr(model, name), np.ndarray):
            assert value.shape == shape_in(line), name
    for method in model.predict, model.predict_proba, model.score_samples:
        assert [method(rows).shape] == list(map(shape_in, entries(method, "Returns")))
    drawn = [each.shape for each in model.sample(7)]
    assert drawn == list(map(shape_in, entries(model.sample, "Returns")))

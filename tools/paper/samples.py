"""The training and test rows of an experiment."""

import json
import tempfile
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
from internals import SHAPES, Array, confusion, four_shapes, scores

from dibc_mpi.cli import main as dibc

FLOW_ROWS = 1_250_000  # the paper stops here, because populations drift during a cruise
TRAINING_ROWS_A_TEST_ROW = 4
HEAVY_TIE = 0.01  # of the rows


@dataclass(frozen=True)
class Sample:
    values: Array
    truth: Array  # -1 where there is no label
    classes: tuple[str, ...]
    columns: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.truth)

    def __getitem__(self, rows: Array | slice) -> "Sample":
        return replace(self, values=self.values[rows], truth=self.truth[rows])

    @property
    def class_sizes(self) -> Array:
        return np.bincount(self.truth[self.truth >= 0], minlength=len(self.classes))

    def table(self, labels: Array, clusters: int) -> Array:
        return confusion(self.truth, labels, len(self.classes), clusters)


@dataclass(frozen=True)
class Split:
    train: Sample
    test: Sample

    @classmethod
    def of(cls, sample: Sample, rows: int) -> "Split":
        """`rows` to train on, or as many as leave a fifth of the sample to test on."""
        tested = min(
            rows // TRAINING_ROWS_A_TEST_ROW, len(sample) // (TRAINING_ROWS_A_TEST_ROW + 1)
        )
        trained = tested * TRAINING_ROWS_A_TEST_ROW
        return cls(sample[:trained], sample[trained : trained + tested])

    def scores(self, train_labels: Array, test_labels: Array) -> dict[str, float]:
        clusters = int(max(train_labels.max(), test_labels.max())) + 1
        train = self.train.table(train_labels, clusters)
        test = self.test.table(test_labels, clusters)
        both = {"train": scores(train), "test": scores(test, train)}
        return {f"{part}_{name}": value for part in both for name, value in both[part].items()}


def shapes(rows: int, replicate: int) -> Split:
    rng = np.random.default_rng([rows, replicate])
    values, truth = four_shapes(rng, rows + rows // TRAINING_ROWS_A_TEST_ROW)
    return Split.of(Sample(values, truth, SHAPES, ("x", "y")), rows)


def read_flow(path: Path, truth: str, columns: list[str] | None) -> Sample:
    """The first rows of any file that `dibc` reads, shuffled."""
    # A --set value is YAML, in which a JSON string stays text.
    given = {"truth": truth, "columns": columns}
    settings = [f"--set=input.{k}={json.dumps(v, ensure_ascii=False)}" for k, v in given.items()]
    with tempfile.TemporaryDirectory() as scratch:
        converted = Path(scratch) / "flow.h5"
        with redirect_stdout(None):  # it would name the scratch file
            if status := dibc(["convert", str(path.absolute()), "-o", str(converted), *settings]):
                raise SystemExit(status)
        with h5py.File(converted, "r") as file:
            data, labels = file["data"], file["truth"]
            names = tuple(labels.attrs["names"]), tuple(data.attrs["columns"])
            sample = Sample(data[:FLOW_ROWS], labels[:FLOW_ROWS], *names)
    return sample[np.random.default_rng(0).permutation(len(sample))]


def transformed(sample: Sample, log: bool, cofactor: float | None) -> Sample:
    """Rows that are left with a missing or infinite value are dropped."""
    values = np.arcsinh(sample.values / cofactor) if cofactor else sample.values
    with np.errstate(all="ignore"):
        values = np.log(values) if log else values
    return replace(sample, values=values)[np.isfinite(values).all(axis=1)]


def tied_rows(sample: Sample) -> Array:
    """Whether each row is at a detector's floor or ceiling, or another much-repeated value."""
    tied = np.zeros(len(sample), bool)
    for column in sample.values.T:
        _, level, counts = np.unique(column, return_inverse=True, return_counts=True)
        tied |= counts[level] > HEAVY_TIE * len(sample)
    return tied


def without_ties(sample: Sample) -> Sample:
    return sample[~tied_rows(sample)]


def largest_class_thinned(sample: Sample) -> Sample:
    """The largest class keeps about as many rows as the second largest has."""
    sizes = sample.class_sizes
    lucky = np.random.default_rng(0).random(len(sample)) < np.sort(sizes)[-2] / sizes.max()
    return sample[lucky | (sample.truth != sizes.argmax())]


def largest_class_gaussian(sample: Sample) -> Sample:
    """The largest class is drawn anew from a Gaussian of its mean and covariance."""
    values, members = sample.values.copy(), sample.truth == sample.class_sizes.argmax()
    mean, covariance = values[members].mean(axis=0), np.atleast_2d(np.cov(values[members].T))
    values[members] = np.random.default_rng(0).multivariate_normal(mean, covariance, members.sum())
    return replace(sample, values=values)


EDITS = {
    edit.__name__: edit for edit in (without_ties, largest_class_thinned, largest_class_gaussian)
}

"""The Python API: an estimator with scikit-learn's verbs, which does not need scikit-learn."""

import copy
import inspect
import io
import numbers
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from dibc_mpi.api.errors import errors_of_fitted
from dibc_mpi.api.frames import class_names, names_without, to_matrix
from dibc_mpi.api.in_memory import (
    fit_rows,
    in_order,
    refuse_unusable,
    sample_codes,
)
from dibc_mpi.api.messages import raise_warnings
from dibc_mpi.api.relabelling import relabel
from dibc_mpi.api.tables import markers_source, names_source, table_source
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.config.input import Values
from dibc_mpi.config.loading import validate
from dibc_mpi.config.settings import Settings
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import require_writable
from dibc_mpi.model.classifier import Wanted
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.transforms.faults import skipping_warnings
from dibc_mpi.progress import Progress
from dibc_mpi.recut import Recut, recut
from dibc_mpi.results.exports.sample_table import sample_table
from dibc_mpi.results.fitted import Prediction
from dibc_mpi.results.labelled import (
    creating,
    opening,
    read_checksums,
    stamp,
    start_labels,
    write_checksums,
)
from dibc_mpi.results.output import OutputFolder
from dibc_mpi.results.result import Result, result_in, room_for, rows_in, write_result
from dibc_mpi.results.samples import ROW_SAMPLE
from dibc_mpi.robust.alignment import Alignment
from dibc_mpi.stages.additions.align import align_new

if TYPE_CHECKING:
    from dibc_mpi.study.naming import Renamed

# The arguments that are short for one configuration key.
_KEYS = {
    "max_clusters": ("model", "max_clusters"),
    "subcomponents": ("model", "subcomponents"),
    "resolution": ("linking", "resolution"),
    "n_clusters": ("linking", "clusters"),
    "subsets": ("partition", "subsets"),
    "loss": ("estimate", "loss"),
}
_STANDARD_LEVEL = {"clusters": None, "resolution": 1.0}


class DIBC:
    """Distributed Bayesian clustering. The number of clusters is found, not given.

    An argument left as None takes the method's default (docs/configuration.md).

    Parameters
    ----------
    method : "robust" or "paper"
    resolution : above 1 for finer clusters, below 1 for coarser ones
    n_clusters : exactly so many, in place of a resolution
    max_clusters, subcomponents : K and L
    subsets : "auto", "per_worker" or a number
    loss : "vi", "nvi", "binder", or a function of a table of joint counts
    column_transform, cofactor, missing : as `input.transform`, `input.cofactor`, `input.missing`
    settings : any other configuration, such as {"sampler": {"iterations": 2000}}
    random_state : the seed; drawn and recorded in `summary_` if None

    Attributes
    ----------
    labels_ : (n,) from 0, largest cluster first; -1 for a skipped row
    uncertainty_ : (n,) the chance that a draw gives the row another label, or splits it off
    n_clusters_, cluster_names_ : a name is a known class's, one from `rename`, or ""
    samples_ : the columns of samples.csv by name, or None unless there are several samples
    summary_ : what a run writes to summary.json
    n_features_in_, feature_names_in_ : as in scikit-learn
    """

    __module__ = "dibc_mpi"  # so that a pickle names the public place

    def __init__(
        self,
        *,
        method: str = "robust",
        resolution: float | None = None,
        n_clusters: int | None = None,
        max_clusters: int | str | None = None,
        subcomponents: int | None = None,
        subsets: int | str | None = None,
        loss: str | Callable[[Array], float] | None = None,
        column_transform: Any = "none",
        cofactor: Any = 5.0,
        missing: str = "error",
        settings: dict[str, Any] | None = None,
        random_state: Any = None,
    ) -> None:
        self.method = method
        self.resolution = resolution
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.subcomponents = subcomponents
        self.subsets = subsets
        self.loss = loss
        self.column_transform = column_transform
        self.cofactor = cofactor
        self.missing = missing
        self.settings = settings
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        known_labels: Any = None,
        sample: Any = None,
        errors: Any = None,
        comm: Any = None,
    ) -> "DIBC":
        """Cluster the rows of an array, a data frame or an AnnData. `y` is ignored.

        `known_labels` gives some rows' classes, with -1 or None for the others, and `sample` each
        row's sample. Either may instead name a column of the data frame or of `obs`.

        `errors` are the rows' measurement errors, in the units of X: standard deviations (n, d) or
        covariances (n, d, d). The clusters are then those of the true values.

        With an mpi4py communicator as `comm`, every rank calls this with its own rows (rank 0,
        the master, may pass None), and gets the whole model and the labels of those rows.
        """
        loss = self.loss if callable(self.loss) else None
        with _team(comm) as team:
            self._adopt(*fit_rows(team, self._configure, loss, X, known_labels, sample, errors), {})
        raise_warnings(self.summary_["warnings"] if team.is_master else ())
        return self

    def fit_predict(
        self,
        X: Any,
        y: Any = None,
        *,
        known_labels: Any = None,
        sample: Any = None,
        errors: Any = None,
        comm: Any = None,
    ) -> Array:
        """Fit, and return `labels_`."""
        return self.fit(
            X, known_labels=known_labels, sample=sample, errors=errors, comm=comm
        ).labels_

    def recut(
        self,
        *,
        n_clusters: int | None = None,
        resolution: float | None = None,
        X: Any = None,
        comm: Any = None,
    ) -> "DIBC":
        """A new fitted estimator at another level of this one's tree. Nothing is sampled.

        `X` is the fitted rows again; without it, new clusters have no medians in `samples_`.
        After a fit with `comm`, every rank calls this with it too.
        """
        if (n_clusters is None) == (resolution is None):
            raise InputError("Give recut either n_clusters or resolution.")
        linking = {"clusters": n_clusters, "resolution": 1.0 if resolution is None else resolution}
        cut = recut(self._fitted(), self._rows, linking, None if comm is None else comm.allreduce)
        other = self._relabelled(cut, X, comm)
        other.set_params(n_clusters=n_clusters, resolution=resolution)
        raise_warnings(other.summary_["warnings"] if comm is None or comm.rank == 0 else ())
        return other

    def rename(
        self, names: Any = None, *, table: Any = None, X: Any = None, comm: Any = None
    ) -> "DIBC":
        """A new fitted estimator whose clusters have names. Those of one name become one.

        Give either `names`, such as {0: "B cells"}, or a `table` of markers, such as
        {"B cells": {"CD19": 1, "CD3": -1}}. Each may also be a data frame or a file, as for
        `dibc name`. `X` and `comm` are as in `recut`.
        """
        from dibc_mpi.study.naming import leaf_names, rename

        chosen, warnings = leaf_names(self._fitted(), names_source(names), markers_source(table))
        renamed = rename(self._result, self._rows, chosen, None if comm is None else comm.allreduce)
        raise_warnings(warnings if comm is None or comm.rank == 0 else ())
        return self._relabelled(renamed, X, comm)

    def compare(
        self,
        by: str,
        *,
        reference: Any = None,
        paired: str | None = None,
        adjust: str | Sequence[str] = (),
        sheet: Any = None,
    ) -> dict[str, Array]:
        """Test each cluster between the groups of samples that the covariate `by` makes.

        The arguments are those of `dibc compare`; `sheet` may also be a data frame or a mapping
        of columns. Returns the columns of comparison.csv by name, strongest finding first.
        """
        from dibc_mpi.study.comparison import compare, covariates_for
        from dibc_mpi.study.design import Question

        covariates, warnings = covariates_for(self._fitted(), table_source(sheet, "sheet"))
        others = (adjust,) if isinstance(adjust, str) else tuple(adjust or ())
        question = Question(by, None if reference is None else str(reference), paired, others)
        comparison = compare(self._result, question, covariates)
        raise_warnings([*warnings, *comparison.notes])
        return comparison.table

    def predict(self, X: Any, *, sample: Any = None, errors: Any = None) -> Array:
        """The likeliest cluster of each row, (n,). `sample` and `errors` are as in `fit`."""
        return self._predict(X, sample, errors).labels

    def predict_proba(self, X: Any, *, sample: Any = None, errors: Any = None) -> Floats:
        """Each row's posterior probability of each cluster, (n, n_clusters_)."""
        probabilities = self._predict(
            X, sample, errors, Wanted(probabilities=True)
        ).probabilities.astype(np.float64)
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def score_samples(self, X: Any, *, sample: Any = None, errors: Any = None) -> Floats:
        """Each row's log posterior predictive density, in the units of X, (n,)."""
        return self._predict(X, sample, errors).log_density

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`."""
        return float(np.nanmean(self.score_samples(X)))

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Floats, Array]:
        """Rows from the posterior predictive, (n_samples, d), and their clusters."""
        if not isinstance(n_samples, numbers.Integral) or n_samples < 1:
            raise InputError(f"n_samples is {n_samples!r}. Give a whole number from 1 up.")
        seed = _seed(self.random_state if random_state is None else random_state)
        return self._fitted().model.simulate(np.random.default_rng(seed), n_samples)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.h5, its tables and report.html, for `load` and the `dibc` commands."""
        from dibc_mpi.report import write_report

        result, output = self._fitted(), OutputFolder(Path(folder))
        require_writable(output.path)
        if output.result.exists() and not overwrite:
            raise InputError(f"{output.path} already holds a result. Pass overwrite=True.")
        with creating(output.result, "result") as file:
            self._write(file)
        output.write_tables(result)
        write_report(result, output.report)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> "DIBC":
        """Change some of the constructor's arguments."""
        if unknown := params.keys() - self.get_params().keys():
            raise InputError(
                f"DIBC has no {min(unknown)!r}. It has: {', '.join(self.get_params())}."
            )
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        shown = {k: repr(v) for k, v in self.get_params().items()}
        changed = [f"{k}={v}" for k, v in shown.items() if v != repr(defaults[k].default)]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        accepted = InputTags(allow_nan=self.missing in ("skip", "partial"))
        return Tags("clusterer", TargetTags(required=False), input_tags=accepted)

    def __getstate__(self) -> dict[str, Any]:
        """A fit is pickled as the bytes of a result.h5, a format that later releases still read."""
        image = io.BytesIO()
        if "_result" in vars(self):
            with h5py.File(image, "w") as file:
                stamp(file, "result")
                self._write(file)
        return {"params": self.get_params(), "result": image.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(DIBC().get_params() | state["params"])
        if state["result"]:
            with h5py.File(io.BytesIO(state["result"]), "r") as file:
                self._read(file)

    def _configure(self) -> tuple[Settings, Values]:
        given = {"method": self.method, **(self.settings or {})}
        if self.random_state is not None:
            given["seed"] = _seed(self.random_state)
        if self.resolution is not None or self.n_clusters is not None:  # these choose the level
            given["linking"] = {**given.get("linking", {}), **_STANDARD_LEVEL}
        for name, (section, key) in _KEYS.items():
            if (value := getattr(self, name)) is not None:
                value = getattr(value, "__name__", "custom") if callable(value) else value
                given[section] = {**given.get(section, {}), key: value}
        values = {
            "transform": self.column_transform,
            "cofactor": self.cofactor,
            "missing": self.missing,
        }
        return validate(Settings, given), validate(Values, values)

    def _adopt(self, result: Result, rows: dict[str, Array], checksums: dict[str, str]) -> None:
        self._result, self._rows, self._predictor = result, rows, result.model.predictor()
        self.labels_, self.uncertainty_ = rows["labels"], rows["uncertainty"]
        self.summary_, self._checksums = result.summary, checksums
        self.samples_ = sample_table(result.samples, result.model) if result.samples else None
        self.cluster_names_ = np.array(result.model.cluster_names, dtype=object)
        self.n_clusters_ = len(self.cluster_names_)
        self.n_features_in_ = len(result.model.columns.names)
        vars(self).pop("feature_names_in_", None)
        if result.model.columns.named:
            self.feature_names_in_ = np.array(result.model.columns.names, dtype=object)

    def _fitted(self) -> Result:
        if "_result" not in vars(self):
            # scikit-learn's own error, a ValueError, for those who have that library loaded.
            error = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", ValueError)
            raise error("This DIBC is not fitted yet. Call fit first.")
        return self._result

    def _fitted_columns(self, X: Any, sample: Any = None) -> Floats:
        columns, names = self._fitted().model.columns, names_without(X, sample)
        raw = to_matrix(X, columns.only_fitted().names if columns.named and names else names)
        return raw[:, columns.positions_among(raw.shape[1])]

    def _relabelled(self, cut: "Recut | Renamed", X: Any, comm: Any) -> "DIBC":
        def columns() -> Floats:
            is_empty = X is None or np.shape(X)[:1] == (0,)
            width = len(self._result.model.columns.fitted)
            return np.empty((0, width)) if is_empty else self._fitted_columns(X)

        with _team(comm) as team:
            given = columns if team.any(X is not None) else None
            result, rows = relabel(team, self._result, self._rows, self._checksums, cut, given)
        other = type(self)(**copy.deepcopy(self.get_params()))
        other._adopt(result, rows, self._checksums)
        return other

    def _predict(
        self, X: Any, sample: Any, errors: Any, wanted: Wanted | None = None
    ) -> Prediction:
        raw = self._fitted_columns(X, sample)
        if errors is not None:
            if Alignment.in_arrays(self._result.arrays):
                raise InputError(
                    "This fit aligned its samples, and cannot use errors. Leave them out."
                )
            errors = errors_of_fitted(
                errors, raw, names_without(X, sample), self._result.model.columns, self.missing
            )
        origin = class_names(sample, X, len(raw), "sample")
        partial, moved = self.missing == "partial", None
        if alignment := Alignment.in_arrays(self._result.arrays):
            names = in_order([frozenset(origin.tolist())])
            codes = sample_codes(origin, names)
            pieces = [(self._predictor.standardized(raw.copy(), 0, partial)[0], codes)]
            moves = align_new(Team(), Progress(), alignment.template, pieces, max(len(names), 1))
            moved = moves, codes
        prediction = self._predictor.predict(raw, 0, partial, moved, None, errors, wanted)
        if self.missing not in ("skip", "partial"):
            refuse_unusable([prediction.faults])
        raise_warnings(skipping_warnings([prediction.faults], len(raw)), depth=2)
        return prediction

    def _write(self, file: h5py.File) -> None:
        start_labels(
            file, self._result.files or [("", len(self.labels_))], self.cluster_names_.tolist()
        )
        rows = self._rows | {"labels": self.labels_, "uncertainty": self.uncertainty_}
        for name, values in rows.items():
            room_for(file, name, values)[:] = values
        write_result(file, self._result)
        write_checksums(file, self._checksums)

    def _read(self, file: h5py.File) -> None:
        samples = {ROW_SAMPLE: file[ROW_SAMPLE][:]} if ROW_SAMPLE in file else {}
        self._adopt(result_in(file), rows_in(file) | samples, read_checksums(file))


@contextmanager
def _team(comm: Any) -> Iterator[Team]:
    # A communicator of our own keeps our messages apart from the caller's.
    own = None if comm is None else comm.Dup()
    team = Team(own)
    try:
        yield team
    except Exception as error:
        if team.size > 1 and not isinstance(error, InputError):
            traceback.print_exc()
            team.abort(1)
        raise
    finally:
        if own is not None:
            own.Free()


def _seed(random_state: Any) -> Any:
    if hasattr(random_state, "bytes"):  # NumPy's Generator or RandomState
        return int.from_bytes(random_state.bytes(4), "little")
    return int(random_state) if isinstance(random_state, np.integer) else random_state


def load(result: str | os.PathLike[str]) -> DIBC:
    """The fitted estimator of a run, given its output folder or its result.h5."""
    estimator = DIBC()
    with opening(Path(result), "result") as file:
        estimator._read(file)
    config = estimator._result.config
    sections = [name for name in Settings.model_fields if name not in ("seed", "method")]
    return estimator.set_params(
        method=config["method"],
        random_state=config["seed"],
        column_transform=config["input"]["transform"],
        cofactor=config["input"]["cofactor"],
        missing=config["input"]["missing"],
        settings={name: config[name] for name in sections if name in config},
    )

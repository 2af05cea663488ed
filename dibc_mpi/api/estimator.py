"""The Python API: an estimator with scikit-learn's verbs, which does not need scikit-learn."""

import copy
import inspect
import numbers
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dibc_mpi import migrations
from dibc_mpi.alignment.aligned import alignment_in, moves_of_new
from dibc_mpi.api.arguments import arguments_of, seed_of, settings_of
from dibc_mpi.api.errors import errors_of_fitted
from dibc_mpi.api.frames import class_names, names_without, to_matrix
from dibc_mpi.api.in_memory import fit_rows, in_order, refuse_unusable, sample_codes
from dibc_mpi.api.messages import raise_warnings
from dibc_mpi.api.placeholders import blank_new_rows, blank_placeholders
from dibc_mpi.api.relabelling import relabel
from dibc_mpi.api.stars import velocities_in
from dibc_mpi.api.storage import Fit, from_bytes, load_fit, save_fit, to_bytes
from dibc_mpi.api.tables import covariates_in, markers_source, names_source, table_source
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.errors import InputError
from dibc_mpi.model.classifier import Wanted
from dibc_mpi.model.familiarity import unfamiliar_warnings
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.transforms.faults import skipping_warnings
from dibc_mpi.recut import Recut, recut
from dibc_mpi.results.columns import Prediction
from dibc_mpi.results.exports.sample_table import sample_table
from dibc_mpi.results.familiar import marking_predictor
from dibc_mpi.results.fitted import Predictor
from dibc_mpi.results.result import Result
from dibc_mpi.results.star_predictor import StarPredictor
from dibc_mpi.tables.ranges import sampled_ranges

if TYPE_CHECKING:
    from dibc_mpi.study.naming import Renamed


class DIBC:
    """Distributed Bayesian clustering. The number of clusters is found, not given.

    An argument left as None takes the method's default (docs/configuration.md). In shapes, n is
    the number of rows and d the number of columns.

    Parameters
    ----------
    method : "auto", "robust", "stars" or "paper"
        "auto" is "stars" for a data frame of astrometry (docs/sky.md), and else "robust". "paper"
        is the published algorithm with nothing added.
    resolution : float
        The level of the tree: above 1 for finer clusters, below 1 for coarser ones.
    n_clusters : int
        Exactly so many clusters, in place of a resolution.
    max_clusters : int or "auto"
        K. The mixture has K·L Gaussians. Under "robust", more than K clusters may be found.
    subcomponents : int
        L, the Gaussians in each of the K.
    subsets : int, "auto" or "per_worker"
        Into how many random subsets the rows are split for sampling.
    loss : "vi", "nvi", "binder" or callable
        What the labels minimise in expectation. A function takes the joint counts, of shape
        (a draw's clusters, the estimate's clusters), and returns a float.
    column_transform : str, list or dict
        "none", "log", "log10", "asinh" or "logicle": one for all, one a column, or by name.
    cofactor : float, "auto", list or dict
        The c of asinh(x / c), in the same three forms.
    missing : "error", "skip" or "partial"
        A row with NaN is refused, gets the label -1, or is labelled by the columns that it has.
    settings : dict
        Any other configuration, such as {"sampler": {"iterations": 2000}}.
    random_state : int, Generator or RandomState
        The seed. If None, one is drawn and recorded in `summary_`.
    missing_values : "auto" or list of float
        The numbers that count as NaN. "auto" finds those like -9999.99 that lie far from all other
        values of their column, and [] keeps every number.

    Attributes
    ----------
    labels_ : int array of shape (n,)
        From 0, largest cluster first; -1 for a skipped row.
    uncertainty_ : float array of shape (n,)
        The chance that a posterior draw gives the row another label; NaN for a skipped row.
    n_clusters_ : int
        The number of clusters.
    cluster_names_ : str array of shape (n_clusters_,)
        A known class's name, one from `rename`, or "".
    samples_ : dict of arrays of shape (samples × n_clusters_,), or None
        The columns of samples.csv by name, if the fit has such a table (docs/results.md).
    summary_ : dict
        What a run writes to summary.json, with each cluster's support and intervals.
    n_features_in_ : int
        d.
    feature_names_in_ : str array of shape (d,)
        The columns' names. It is absent if X had none.
    """

    __module__ = "dibc_mpi"  # so that a pickle names the public place

    def __init__(
        self,
        *,
        method: str = "auto",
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
        missing_values: Any = "auto",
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
        self.missing_values = missing_values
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
        sheet: Any = None,
    ) -> "DIBC":
        """Cluster the rows of X. Warnings are raised as UserWarning, and kept in `summary_`.

        Parameters
        ----------
        X : array, data frame or AnnData of shape (n, d)
            Every column is fitted, but for those that `known_labels` and `sample` name.
        y : any
            Ignored, as in scikit-learn.
        known_labels : array of shape (n,), or str
            Some rows' classes, with -1, None or a mask for the others; or the name of such a
            column in the data frame or in `obs`.
        sample : array of shape (n,), or str
            Each row's sample, given likewise. With several, `samples_` has their counts.
        errors : array of shape (n, d) or (n, d, d), or data frame
            Measurement errors in the units of X, as standard deviations or as covariances. The
            clusters are then those of the true values. A frame is matched to X by its names.
        comm : mpi4py communicator
            Every rank then calls this with its own rows, and gets the whole model and the labels
            of those rows. Rank 0, the master, may pass None for X.
        sheet : data frame, dict of columns or path
            A line for each `sample`, with its covariates. With a column `batch`, the batches are
            aligned (docs/batches.md). Under MPI, rank 0's counts.

        Returns
        -------
        DIBC
            This estimator, fitted.
        """
        loss = self.loss if callable(self.loss) else None
        with _team(comm) as team:
            fit = fit_rows(
                team, lambda: settings_of(self), loss, X, known_labels, sample, errors, sheet
            )
            self._adopt(*fit, {})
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
        sheet: Any = None,
    ) -> Array:
        """Cluster the rows of X, and return their labels.

        Parameters
        ----------
        X : array, data frame or AnnData of shape (n, d)
            The rows to cluster.
        y, known_labels, sample, errors, comm, sheet : optional
            As in `fit`.

        Returns
        -------
        int array of shape (n,)
            `labels_`.
        """
        return self.fit(
            X, known_labels=known_labels, sample=sample, errors=errors, sheet=sheet, comm=comm
        ).labels_

    def recut(
        self,
        *,
        n_clusters: int | None = None,
        resolution: float | None = None,
        X: Any = None,
        comm: Any = None,
    ) -> "DIBC":
        """Cut this fit's tree at another level. Nothing is sampled.

        Parameters
        ----------
        n_clusters : int
            Exactly so many. Give either this or `resolution`.
        resolution : float
            Above 1 for finer clusters, below 1 for coarser ones.
        X : array, data frame or AnnData of shape (n, d)
            The fitted rows again. Without them, new clusters have no medians in `samples_`.
        comm : mpi4py communicator
            That of the fit, if it had one. Every rank then calls this.

        Returns
        -------
        DIBC
            A new fitted estimator. This one is not changed.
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
        """Name the clusters, as `dibc name` does. Those of one name become one.

        Parameters
        ----------
        names : dict, sequence of shape (n_clusters_,), data frame or path
            Such as {0: "B cells"}. A table has the columns `cluster` and `name`.
        table : dict, data frame or path
            In place of `names`, each population's markers: {"B cells": {"CD19": 1, "CD3": -1}}.
            A level is from -1 to 1, or a word such as "dim".
        X, comm : optional
            As in `recut`.

        Returns
        -------
        DIBC
            A new fitted estimator, with its clusters numbered by size again.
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
        unit: str | None = None,
        numeric: str | Sequence[str] = (),
        categorical: str | Sequence[str] = (),
        within: str | int | Sequence[str | int] = (),
    ) -> dict[str, Array]:
        """Test each cluster between groups of samples, as `dibc compare` does.

        Parameters
        ----------
        by : str
            The covariate that has the groups.
        reference : str or number
            The group to compare the others with. By default one named like a control, else the
            lowest number, else the sheet's first.
        paired : str
            The covariate that partners share, such as a patient.
        adjust : str or sequence of str
            Other covariates to allow for, or "none". By default the batch, if there is one.
        sheet : data frame, dict of columns or path
            A line for each `sample`, with its covariates. A loaded run may have its own already.
        unit : str
            The replicate, where it has several samples: by default a column such as `patient`.
            With "sample", each sample is one.
        numeric, categorical : str or sequence of str
            The covariates that are quantities, and those that name groups. A numeric `by` gives
            a slope.
        within : str, int or sequence of them
            Clusters, by name or number. Only they are tested, and shares are of them together.

        Returns
        -------
        dict of arrays of shape (tests,)
            The columns of comparison.csv by name (docs/study.md), strongest finding first.
        """
        from dibc_mpi.study.cohort import Cohort
        from dibc_mpi.study.comparison import compare, covariates_for
        from dibc_mpi.study.question import Question

        cohort = Cohort.of_result(self._fitted())
        covariates, warnings = covariates_for(cohort, table_source(sheet, "sheet"))
        adjust, numeric, categorical = (
            (each,) if isinstance(each, str) else tuple(each or ())
            for each in (adjust, numeric, categorical)
        )
        reference = None if reference is None else str(reference)
        parents = tuple(map(str, np.atleast_1d(within)))
        question = Question(by, reference, paired, adjust, unit, numeric, categorical, parents)
        comparison = compare(cohort, question, covariates)
        raise_warnings([*warnings, *comparison.notes])
        return comparison.table

    def predict(
        self, X: Any, *, sample: Any = None, errors: Any = None, sheet: Any = None
    ) -> Array:
        """Label new rows. If many are unfamiliar, a warning says so.

        Parameters
        ----------
        X : array, data frame or AnnData of shape (n, d)
            Not transformed. Columns are matched by name if both X and the fit have names.
        sample : array of shape (n,), or str
            Each row's sample, as in `fit`. If the fit aligned its samples, these are aligned too.
        errors : array of shape (n, d) or (n, d, d)
            As in `fit`. Without them the rows are taken as exact.
        sheet : data frame, dict of columns or path
            As in `fit`, if that aligned batches. Without it, new samples are one new batch.

        Returns
        -------
        int array of shape (n,)
            Each row's likeliest cluster; -1 for a skipped row.
        """
        return self._predict(X, sample, errors, sheet, marks=True).labels

    def predict_table(
        self, X: Any, *, sample: Any = None, errors: Any = None, sheet: Any = None
    ) -> dict[str, Array]:
        """Label new rows, and mark those that are like none that were fitted.

        Parameters
        ----------
        X : array, data frame or AnnData of shape (n, d)
            As in `predict`.
        sample, errors, sheet : optional
            As in `predict`.

        Returns
        -------
        dict of arrays of shape (n,)
            `label`, `uncertainty`, `log_density` and `unfamiliar`, as `dibc predict` gives them.
        """
        found = self._predict(X, sample, errors, sheet, marks=True)
        names = "uncertainty", "log_density", "unfamiliar"
        return {"label": found.labels} | {name: getattr(found, name) for name in names}

    def predict_proba(
        self, X: Any, *, sample: Any = None, errors: Any = None, sheet: Any = None
    ) -> Floats:
        """Each row's posterior probability of each cluster, with the clusters taken as given.

        Parameters
        ----------
        X : array, data frame or AnnData of shape (n, d)
            As in `predict`.
        sample, errors, sheet : optional
            As in `predict`.

        Returns
        -------
        float array of shape (n, n_clusters_)
            Each row adds up to 1, or is NaN if it was skipped.
        """
        probabilities = self._predict(
            X, sample, errors, sheet, Wanted(probabilities=True)
        ).probabilities.astype(np.float64)
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def score_samples(
        self, X: Any, *, sample: Any = None, errors: Any = None, sheet: Any = None
    ) -> Floats:
        """Each row's log posterior predictive density.

        Parameters
        ----------
        X : array, data frame or AnnData of shape (n, d)
            As in `predict`.
        sample, errors, sheet : optional
            As in `predict`.

        Returns
        -------
        float array of shape (n,)
            In the units of X, before any transform; NaN for a skipped row.
        """
        return self._predict(X, sample, errors, sheet).log_density

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log posterior predictive density.

        Parameters
        ----------
        X : array, data frame or AnnData of shape (n, d)
            As in `predict`.
        y : any
            Ignored, as in scikit-learn.

        Returns
        -------
        float
            The mean of `score_samples` over the rows that were not skipped.
        """
        return float(np.nanmean(self.score_samples(X)))

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Floats, Array]:
        """Draw rows from the posterior predictive.

        Parameters
        ----------
        n_samples : int
            How many rows.
        random_state : int, Generator or RandomState
            The seed; by default the estimator's.

        Returns
        -------
        rows : float array of shape (n_samples, d)
            In the units of X. A column that the fit dropped as constant or collinear is left out.
        labels : int array of shape (n_samples,)
            The cluster that each was drawn from.
        """
        if not isinstance(n_samples, numbers.Integral) or n_samples < 1:
            raise InputError(f"n_samples is {n_samples!r}. Give a whole number from 1 up.")
        seed = seed_of(self.random_state if random_state is None else random_state)
        return self._fitted().model.simulate(np.random.default_rng(seed), n_samples)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.h5, its tables and report.html, for `load` and the `dibc` commands.

        Parameters
        ----------
        folder : path
            The output folder, which is made if need be.
        overwrite : bool
            Whether to replace a result that is there. No file of your own is ever replaced.
        """
        raise_warnings(save_fit(self._stored(), Path(folder), overwrite))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments.

        Parameters
        ----------
        deep : bool
            Ignored, since no argument is an estimator.

        Returns
        -------
        dict
            Each argument's value by its name.
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> "DIBC":
        """Change some of the constructor's arguments. Nothing is fitted again.

        Parameters
        ----------
        **params : any
            New values by name.

        Returns
        -------
        DIBC
            This estimator.
        """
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
        image = to_bytes(self._stored()) if "_result" in vars(self) else b""
        return {"params": self.get_params(), "result": image}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(DIBC().get_params() | migrations.estimator_arguments(state["params"]))
        self.settings = migrations.current_settings(self.settings)
        if state["result"]:
            self._adopt(*from_bytes(state["result"]))

    def _adopt(self, result: Result, rows: dict[str, Array], checksums: dict[str, str]) -> None:
        self._result, self._rows, self._predictor = result, rows, result.model.predictor()
        self._marking: Callable[[], Predictor | StarPredictor] = cache(
            lambda: marking_predictor(result)
        )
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
            raw = np.empty((0, width)) if is_empty else self._fitted_columns(X)
            names = self._result.model.columns.only_fitted().names
            blank_placeholders(Team(), self.summary_.get("placeholders", {}), raw, names)
            return raw

        with _team(comm) as team:
            given = columns if team.any(X is not None) else None
            result, rows = relabel(team, self._result, self._rows, self._checksums, cut, given)
        other = type(self)(**copy.deepcopy(self.get_params()))
        other._adopt(result, rows, self._checksums)
        return other

    def _predict(
        self,
        X: Any,
        sample: Any,
        errors: Any,
        sheet: Any,
        wanted: Wanted | None = None,
        marks: bool = False,
    ) -> Prediction:
        raw = self._fitted_columns(X, sample)
        blanked = blank_new_rows(self.missing_values, raw, self._result)
        alignment = alignment_in(self._result.arrays)
        has_velocities = self.summary_.get("radial_velocities")
        velocities = velocities_in(X, names_without(X, sample), errors) if has_velocities else None
        if errors is not None:
            if alignment:
                raise InputError(
                    "This fit aligned its samples, and cannot use errors. Leave them out."
                )
            errors = errors_of_fitted(
                errors, X, raw, names_without(X, sample), self._result.model.columns, self.missing
            )
        origin = class_names(sample, X, len(raw), "sample")
        partial, moved = self.missing == "partial", None
        if alignment and isinstance(self._predictor, Predictor):
            names = in_order([frozenset(origin.tolist())])
            codes = sample_codes(origin, names)
            pieces = [(self._predictor.standardized(raw.copy(), 0, partial)[0], codes)]
            covariates, config = covariates_in(sheet, names).covariates, self._result.config
            moves, warnings = moves_of_new(
                Team(), alignment, pieces, names or ("X",), covariates, config
            )
            raise_warnings(warnings, depth=2)
            moved = moves, codes
        predictor = self._predictor
        if marks:
            some = np.concatenate([np.array(run, int) for run in sampled_ranges(len(raw))])
            predictor = self._marking().among(raw[some], moved and (moved[0], moved[1][some]))
        prediction = predictor.predict(raw, 0, partial, moved, None, errors, wanted, velocities)
        if self.missing not in ("skip", "partial"):
            refuse_unusable([prediction.faults], blanked)
        raise_warnings(blanked + skipping_warnings([prediction.faults], len(raw)), depth=2)
        labelled = int((prediction.labels >= 0).sum())
        raise_warnings(unfamiliar_warnings(int(prediction.unfamiliar.sum()), labelled), depth=2)
        return prediction

    def _stored(self) -> Fit:
        """With any change that the caller has made to the labels or the names."""
        model = replace(self._fitted().model, cluster_names=tuple(self.cluster_names_.tolist()))
        rows = self._rows | {"labels": self.labels_, "uncertainty": self.uncertainty_}
        return Fit(replace(self._result, model=model), rows, self._checksums)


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


def load(result: str | os.PathLike[str]) -> DIBC:
    """Read a result of `dibc run` or of `DIBC.save`.

    Parameters
    ----------
    result : path
        The output folder, or its result.h5.

    Returns
    -------
    DIBC
        A fitted estimator, with the run's settings as its arguments.
    """
    fit = load_fit(Path(result))
    estimator = DIBC(**arguments_of(fit.result.config))
    estimator._adopt(*fit)
    return estimator

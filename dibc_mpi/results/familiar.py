"""A result's predictor, with what it needs to mark unfamiliar rows."""

from dataclasses import replace

import numpy as np

from dibc_mpi.model.classifier import FLOAT32_REACH
from dibc_mpi.model.familiarity import Familiarity
from dibc_mpi.results.fitted import Predictor
from dibc_mpi.results.result import Result
from dibc_mpi.results.star_predictor import StarPredictor

_FEWEST_STORED = 1000  # rows: fewer say too little of the tails, unless they are most of the fit's
_SIMULATED = 5000


def marking_predictor(result: Result) -> Predictor | StarPredictor:
    """The report's rows stand for the fitted ones. If it has too few, the model's own do."""
    predictor, rows = result.model.predictor(), result.arrays.get("sample/data", ())
    if isinstance(predictor, StarPredictor):
        return predictor
    if len(rows) >= min(_FEWEST_STORED, sum(result.summary["cluster_sizes"]) / 2):
        weight = result.arrays["sample/weight"]
    else:
        rows = result.model.posterior.simulate(np.random.default_rng(0), _SIMULATED)[0]
        weight = np.ones(len(rows))
    rows = predictor.scaling.standardize(rows, FLOAT32_REACH)
    return replace(
        predictor,
        familiarity=Familiarity.of(predictor.classifier, rows, weight),
        doubts_unfamiliar=result.summary["method"] != "paper",
    )

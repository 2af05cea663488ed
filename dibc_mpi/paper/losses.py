"""Losses between two partitions, as functions of their table of joint counts.

In a table N_ij the rows are the clusters of a posterior draw and the columns those of an estimate.
A loss gives a number for each table. `split_cost` weighs separating rows that the
draw joins against joining rows that it separates (Dahl, Johnson and Müller 2022); 1 is even.
"""

import importlib
from collections.abc import Callable
from functools import partial

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.model.tables import Tables

Loss = Callable[[Tables], Floats]


def _margins(counts: Tables, term: Callable[[Floats], Floats]) -> tuple[Floats, Floats, Floats]:
    """Σ term(share), over the draw's clusters, the estimate's, and their intersections."""
    rows = counts.row_sums()
    n = rows.sum(axis=1, keepdims=True)
    draw, estimate = term(rows / n).sum(axis=1), term(counts.column_sums() / n).sum(axis=1)
    joint = np.bincount(counts.draw, term(counts.count / n[counts.draw, 0]), len(counts))
    return draw, estimate, joint.astype(float)


def _entropies(counts: Tables) -> tuple[Floats, Floats, Floats]:
    return _margins(counts, lambda p: -p * np.log(np.where(p > 0, p, 1.0)))


def _weigh(splitting: Floats, joining: Floats, split_cost: float) -> Floats:
    return np.maximum(2 * (split_cost * splitting + joining) / (1 + split_cost), 0.0)


def variation_of_information(counts: Tables, split_cost: float = 1.0) -> Floats:
    """H(ĉ | c) + H(c | ĉ), in nats."""
    draw, estimate, joint = _entropies(counts)
    return _weigh(joint - draw, joint - estimate, split_cost)


def normalized_vi(counts: Tables, split_cost: float = 1.0) -> Floats:
    """VI / H(c, ĉ), and 0 when both partitions are a single cluster."""
    joint = _entropies(counts)[2]
    return variation_of_information(counts, split_cost) / np.where(joint > 1e-12, joint, np.inf)


def binder(counts: Tables, split_cost: float = 1.0) -> Floats:
    """The share of the N² ordered pairs of rows that one partition joins and the other does not."""
    draw, estimate, joint = _margins(counts, np.square)
    return _weigh(draw - joint, estimate - joint, split_cost)


BUILT_IN = {"vi": variation_of_information, "nvi": normalized_vi, "binder": binder}


def find_loss(name: str | Callable[[Integers], float], split_cost: float = 1.0) -> Loss:
    """A built-in loss, or a user's function of one table, which is tried on a small one first."""
    if isinstance(name, str) and name in BUILT_IN:
        return partial(BUILT_IN[name], split_cost=split_cost)
    if split_cost != 1.0:
        raise InputError("estimate.split_cost applies only to the built-in losses; remove it.")
    loss = partial(_apply_to_each, _import_function(name) if isinstance(name, str) else name)
    loss(Tables.of([np.array([[5, 1], [0, 4]])]))
    return loss


def _import_function(name: str) -> Callable[[Integers], float]:
    module, _, function = name.partition(":")
    if not module or not function:
        raise InputError(
            f"estimate.loss is {name!r}. Use {', '.join(BUILT_IN)} or package.module:function."
        )
    try:
        return getattr(importlib.import_module(module), function)
    except Exception as error:
        raise InputError(
            f"estimate.loss: cannot import {name!r} ({error}). Check its name, and that its "
            "module is installed, on PYTHONPATH, or beside the configuration file."
        ) from error


def _apply_to_each(function: Callable[[Integers], float], counts: Tables) -> Floats:
    losses = np.empty(len(counts))
    for index in range(len(counts)):
        table = counts.table(index)
        try:
            losses[index] = float(function(table[table.any(axis=1)][:, table.any(axis=0)]))
            if not np.isfinite(losses[index]):
                raise ValueError(f"it returned {losses[index]}")
        except Exception as error:
            raise InputError(
                f"estimate.loss failed on a table of counts ({error}). It must take a "
                "two-dimensional integer array and return one finite number."
            ) from error
    return losses

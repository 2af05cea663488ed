"""Toy work that compiles the kernels, in two halves that can run side by side.

`python -m dibc_mpi.warm_up` does the second, and then calls the function that is pickled on
its standard input.
"""

import gc
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dibc_mpi.arrays import Floats, Labels
from dibc_mpi.clusters.carving import cuts_of_rows
from dibc_mpi.clusters.linker import Draw, Linker
from dibc_mpi.clusters.splitting import Splitter, count_on
from dibc_mpi.density.boxes import add_box_weights, box_keys, rows_in_buckets
from dibc_mpi.density.gaps import plain_parts
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.accumulation import moments_by_label, pool
from dibc_mpi.kernels.allocation import EXACT, Known, allocate
from dibc_mpi.kernels.blocks import take_rows, to_rows
from dibc_mpi.kernels.counts import renumber, sort_columns
from dibc_mpi.kernels.mixture import scorer_of
from dibc_mpi.kernels.sorting import order_in_space, sort_rows
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import moments_of
from dibc_mpi.model.posterior import to_mixture
from dibc_mpi.paper.chain import cluster_rows
from dibc_mpi.paper.parameters import draw_mixture
from dibc_mpi.paper.prior import elicit_prior


def toy_table() -> Floats:
    return np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [5]], 50, axis=0)


def toy_stars() -> Floats:
    return np.random.default_rng(0).normal(size=(100, 5)) * np.repeat([[0.1], [3]], 50, axis=0)


def _toy_labels() -> Labels:
    return np.repeat(np.arange(2, dtype=np.uint16), 50)


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and collecting them takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@no_garbage_collection()
def use_the_scorer() -> None:
    """These kernels share most of their helpers."""
    rows, labels = to_rows(toy_table()), _toy_labels()
    take_rows(rows, order_in_space(rows))
    moments = moments_by_label(rows, labels, 2)
    mixture = to_mixture(np.ones(1), np.zeros((1, 2)), np.eye(2)[None])
    nothing_known = Known(np.empty(0, np.int32), np.arange(2))
    allocate(0, rows, nothing_known, scorer_of(mixture), labels, moments[:1], False, EXACT)
    Classifier.of_one_cluster(mixture).label(rows, None)


@no_garbage_collection()
def use_the_others() -> None:
    """In the order in which a fit needs them."""
    rng, table, micro = np.random.default_rng(0), toy_table(), MicroClusters(np.ones(2), np.ones(2))
    rows, labels = to_rows(table), _toy_labels()
    moments = np.array([moments_of(table[labels == k]) for k in range(2)])
    cluster_rows(rng, table, 2)
    plain_parts(rng, table)
    draw_mixture(rng, elicit_prior(np.eye(2), np.zeros(2)), moments, np.ones((2, 2)))
    renumber(labels, np.arange(2, dtype=np.uint16))
    keys = np.zeros((2, rows.blocks[:, 0].size), np.uint32)
    box_keys(rows, np.ones(2), np.ones(2), np.ones((2, 2), np.uint32), 0, keys)
    density = np.ones(keys.shape[1], np.float32)
    add_box_weights(keys[0], 31, density, 1.0, 1.0, 1.0, np.zeros(2, np.int64))
    rows_in_buckets(keys[0], 31, np.ones(2, bool))
    pool(moments, np.zeros(2, np.int16), 1)
    linker = Linker([Draw(moments, np.full(2, -1))], micro, 1)
    in_order = sort_rows([[(rows, labels)]], 2, 2)
    on_lines, in_shells = linker.questions().counts_of(in_order)
    linker.answer(on_lines / 1, in_shells / 1)
    gaussians = linker.linked()[0].gaussians
    splitter = Splitter(gaussians, moments, np.zeros(2, int), np.full(2, -1), micro, 1)
    count_on(splitter.questions(), in_order, in_order)
    cuts_of_rows(
        rows, labels, np.zeros(3, np.int64), np.ones((1, 2)), np.ones(1), np.zeros(1, np.int64)
    )
    sort_columns(labels[None])


if __name__ == "__main__":
    with no_garbage_collection():
        use_the_others()
        pickle.load(sys.stdin.buffer)()

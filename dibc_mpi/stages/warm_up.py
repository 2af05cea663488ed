"""Toy work that compiles the kernels, in two halves that can run side by side.

`python -m dibc_mpi.stages.warm_up` does the second.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dibc_mpi.arrays import Floats, Labels
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.counts import renumber, sort_columns
from dibc_mpi.kernels.groups import pool
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.kernels.overdensities import add_box_weights, box_keys
from dibc_mpi.kernels.sorting import order_in_space, sort_rows
from dibc_mpi.model.chain import Chain, Model, cluster_rows
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import moments_of
from dibc_mpi.model.prior import elicit_prior
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.linking import Linker
from dibc_mpi.robust.micro_clusters import MicroClusters

_NO_CLASSES = np.empty(0, np.int32)


def toy_table() -> Floats:
    return np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[0], [5]], 50, axis=0)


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
def use_the_sampler() -> None:
    rng, table, prior = np.random.default_rng(0), toy_table(), elicit_prior(np.eye(2), np.zeros(2))
    rows, moments = to_rows(table), moments_of(table)[None]
    chain = Chain.from_moments(rng, moments, rows.n, Model(1, 1, prior, np.ones(2)), 0)
    chain.advance(rows, _NO_CLASSES, prior, 1, np.empty(0, np.int64))


@no_garbage_collection()
def use_the_others() -> None:
    """In the order in which a fit needs them."""
    rng, table, micro = np.random.default_rng(0), toy_table(), MicroClusters(np.ones(2), np.ones(2))
    order_in_space(rows := to_rows(table))
    labels: Labels = cluster_rows(rng, table, 2, table[:0]).astype(np.uint16)
    moments = moments_by_label(rows, labels, 2)
    Classifier.of_one_cluster(Gaussians.from_moments(moments, micro).mixture).label(rows, None)
    linker = Linker(moments, np.full(2, -1), micro, 1)
    on_lines, in_shells = linker.questions().counts_of(sort_rows([[(rows, labels)]], 2, 2))
    linker.answer(on_lines / 1, in_shells / 1)
    renumber(labels, np.zeros(2, np.uint16))
    sort_columns(labels[None])
    keys = np.zeros((2, rows.blocks[:, 0].size), np.uint32)
    box_keys(rows, np.ones(2), np.ones(2), np.ones((2, 2), np.uint32), keys)
    density = np.ones(keys.shape[1], np.float32)
    add_box_weights(keys[0], 31, density, 1.0, 1.0, 1.0, np.zeros(2, np.int64))
    pool(moments, np.zeros(2, np.int16), 1)


if __name__ == "__main__":
    use_the_others()

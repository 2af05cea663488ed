"""Medians by sample and cluster, against pandas."""

import numpy as np
import pandas as pd
import pytest
from support import launch

from dibc_mpi.parallel.team import Team
from dibc_mpi.results import by_sample as samples
from dibc_mpi.results.by_sample import count_rows, medians_in_passes, sample_medians

SHAPE = 7, 3
ON_RANKS = """
import sys
import numpy as np
from dibc_mpi.parallel.team import Team
from dibc_mpi.results.by_sample import sample_medians

team, given = Team.world(), np.load(sys.argv[1])
mine = team.among_workers(len(given["labels"]))[team.rank]
found = sample_medians(team, *(given[name][mine] for name in given.files), (7, 3))
if team.is_master:
    np.save(sys.argv[2], found)
"""


@pytest.fixture
def rows():
    """Samples in runs, then mixed; ties, gaps, both signs, extremes, and an empty sample."""
    rng, n = np.random.default_rng(0), 900
    sample = np.append(np.repeat([0, 1, 2], 150), rng.choice([-1, 2, 3, 4], n - 450))
    sample[[0, -1]], labels = 5, rng.integers(-1, 3, n)
    labels[[0, -1]] = 0
    noise = rng.normal(size=(4, n))
    values = np.column_stack(
        [
            noise[0],
            noise[1].round(),
            1e9 + 1e-6 * noise[2],
            noise[3] * 10 ** rng.uniform(-300, 150, n),
        ]
    )
    values[rng.random(values.shape) < 0.2] = np.nan
    values[sample == 3, 0], values[sample == 0, 1], values[1::50, 3] = np.nan, np.nan, np.inf
    return {"sample": sample.astype(np.int8), "labels": labels, "values": values}


def reference(sample, labels, values):
    medians = pd.DataFrame(values).replace(np.inf, np.nan).groupby([sample, labels]).median()
    every_cell = pd.MultiIndex.from_product(map(range, SHAPE))
    return medians.reindex(every_cell).to_numpy().reshape(*SHAPE, -1)


def test_one_process_gives_the_exact_medians(rows):
    expected = reference(**rows)
    np.testing.assert_array_equal(sample_medians(Team(), *rows.values(), SHAPE), expected)


def test_several_ranks_give_the_same_bits(rows, tmp_path):
    np.savez(tmp_path / "rows.npz", **rows)
    arguments = tmp_path / "rows.npz", tmp_path / "found.npy"
    launch(*arguments, program=["-c", ON_RANKS], ranks=4).succeeded()
    np.testing.assert_array_equal(np.load(tmp_path / "found.npy"), reference(**rows))


@pytest.mark.parametrize("room", [1, 400, 1500, 10**6])
def test_passes_of_any_size_give_the_same(rows, monkeypatch, room):
    monkeypatch.setattr(samples, "_VALUES_A_PASS", room)
    monkeypatch.setattr("dibc_mpi.tables.ranges.BLOCK_VALUES", 256)
    sample, labels, values = rows.values()
    counts = count_rows(Team(), sample, labels, SHAPE)
    found = medians_in_passes(sample, labels, lambda a, b: values[a:b], counts, 4)
    np.testing.assert_array_equal(found, reference(**rows))

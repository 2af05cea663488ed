"""A column's name stays with its values, whatever is chosen, compensated and transformed."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from readers.forms import write_matrix
from readers.panels import spillover_keyword, write_csv, write_fcs

from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.tables import ranges
from dibc_mpi.tables.stored import Address, Store

NAMES = ["FSC-A", "SSC-A", "FITC-A", "PE-A", "APC-A", "BV421-A", "BV510-A"]
FORMULAS = {"none": lambda x: x, "log10": np.log10, "asinh": lambda x: np.arcsinh(x / 150)}
FORMS = ["fcs", "csv", "parquet", "matrix", "one chunk"]


def some_of(rng, names, fewest=1):
    return [names[at] for at in rng.permutation(len(names))[: rng.integers(fewest, len(names) + 1)]]


def random_matrix(rng):
    dyes = some_of(rng, NAMES, 2)
    values = rng.uniform(0, 0.1, (len(dyes), len(dyes)))
    np.fill_diagonal(values, 1)
    return dyes, values


def save(path, form, columns, keywords):
    names, values = list(columns), np.column_stack(list(columns.values()))
    if form == "fcs":
        write_fcs(path, values, names, [], keywords)
    elif form == "csv":
        write_csv(path, values, names)
    elif form == "parquet":
        pq.write_table(pa.table(columns), path)
    else:
        options = {"chunks": values.shape, "compression": "gzip"} if form == "one chunk" else {}
        write_matrix(path, values, names, **options)
    return path


@pytest.mark.parametrize("seed", range(60))
def test_any_choice_gives_what_numpy_does(tmp_path, load, monkeypatch, seed):
    monkeypatch.setattr(ranges, "BLOCK_VALUES", 64)  # many blocks, and chunks that count as large
    rng = np.random.default_rng(seed)
    how, shared = ("no", "file", "own")[seed % 3], random_matrix(rng)
    paths, truths = [], []
    for number in range(rng.integers(1, 4)):
        rows = rng.integers(20, 60)
        true = {name: rng.uniform(100, 9000, rows) for name in some_of(rng, NAMES, len(NAMES))}
        dyes, matrix = random_matrix(rng) if how == "own" else shared
        observed = dict(true)
        if how != "no":
            mixed = np.column_stack([true[name] for name in dyes]) @ matrix
            observed.update(zip(dyes, mixed.T, strict=True))
        form = "fcs" if how == "own" else rng.choice(FORMS)
        paths.append(save(tmp_path / f"{number}", form, observed, spillover_keyword(dyes, matrix)))
        truths.append(true)
    matrix_file = write_csv(tmp_path / "matrix.csv", shared[1], shared[0])
    compensate = {"no": False, "file": str(matrix_file), "own": True}[how]
    wanted = some_of(rng, NAMES) if rng.random() < 0.8 else None

    table, rows = load(paths, columns=wanted, compensate=compensate)
    assert list(table.columns) == (wanted or list(truths[0]))
    chosen = {name: rng.choice(list(FORMULAS)) for name in some_of(rng, table.columns)}
    transformed = Transform.for_columns(chosen, 150, table.columns).apply(rows)
    for name, values in zip(table.columns, transformed.T, strict=True):
        true = np.concatenate([each[name] for each in truths])
        np.testing.assert_allclose(values, FORMULAS[chosen.get(name, "none")](true), rtol=1e-9)


def test_datasets_of_one_name_are_each_read_from_their_own_file(tmp_path):
    first = write_matrix(tmp_path / "a.h5", [1.0, 2.0])
    second = write_matrix(tmp_path / "b.h5", [0.0, 7.0])
    one, other = (Address(str(path), "data", 2) for path in (first, second))
    out = np.empty((2, 3))
    with Store() as store:
        store.read_numbers([one, other, Address(str(first), "data", 2, mask=other)], 0, out)
    np.testing.assert_array_equal(out, [[1, 0, 1], [2, 7, np.nan]])

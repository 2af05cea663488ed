"""Small tables as catalogues and labs write them."""

import numpy as np
import pandas as pd
from astropy.table import Table

ROWS = 200
FIVE = ("ra", "dec", "parallax", "pmra", "pmdec")


def normal(*names, seed=0):
    rng = np.random.default_rng(seed)
    return {name: rng.normal(size=ROWS) for name in names}


def positive(*names, seed=1):
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(0.1, 0.2, ROWS) for name in names}


def stars(names=FIVE):
    columns = normal(*names)
    columns[names[0]] += 120
    return columns


def with_first(values, count, replacement):
    return np.where(np.arange(len(values)) < count, replacement, values).astype(values.dtype)


def save(path, columns, units=None):
    if path.suffix == ".csv":
        pd.DataFrame(columns).to_csv(path, index=False)
    elif path.suffix == ".parquet":
        pd.DataFrame(columns).to_parquet(path)
    else:
        formats = {".vot": "votable", ".h5": "hdf5"}
        options = {"path": "data"} if path.suffix == ".h5" else {}
        Table(columns, units=units).write(path, format=formats.get(path.suffix), **options)
    return path

"""Labels with their rows as .h5ad. anndata's own writer needs all rows in memory at once."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi import migrations
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.files.atomic import replacing
from dibc_mpi.files.hdf5_writer import new_hdf5
from dibc_mpi.model.summaries import MOST_TABULATED
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.exports.observations import restore_obs
from dibc_mpi.results.exports.rows import Categories, batches
from dibc_mpi.results.labelled import read_strings, write_strings
from dibc_mpi.results.safe_names import distinct
from dibc_mpi.results.sources import Measurements
from dibc_mpi.version import __version__

_TEXT = h5py.string_dtype()
_ENCODINGS = {"anndata": "0.1.0", "dict": "0.1.0"}  # the others are at 0.2.0


def write_h5ad(
    path: Path,
    file: h5py.File,
    measurements: Measurements,
    probabilities: Callable[[slice, Floats], Array],
) -> list[str]:
    """Returns notes. `probabilities` gets a run of rows and their values, to overwrite."""
    parts, n_rows = measurements.parts, len(file["labels"])
    transforms = [part.transform for part in parts.values()]
    is_transformed = any(set(each.names) != {"none"} or any(each.wraps) for each in transforms)
    clusters = tuple(map(str, range(len(read_strings(file, "cluster_names")))))
    is_tabulated = len(clusters) <= MOST_TABULATED
    with replacing(path) as draft, new_hdf5(draft) as out:
        _start(out, parts)
        for run, batch in batches(file, len(measurements.titles) + len(clusters) * is_tabulated):
            batch["cluster"] = Categories(file["labels"][run], clusters)
            # A slash would make a group in HDF5.
            safe = distinct((name.replace("/", "_") for name in batch), ["_index", "."])
            batch = dict(zip(safe, batch.values(), strict=True))
            if not run.start:
                _frame(out, "obs", list(batch))
            index = np.array([b"%d" % row for row in range(run.start, run.stop)], _TEXT)
            _put(out, "obs/_index", run, index, n_rows)
            for name, column in batch.items():
                if isinstance(column, Categories):
                    _put_categories(out, f"obs/{name}", run, column, n_rows)
                else:
                    _put(out, f"obs/{name}", run, column, n_rows)
            values = measurements.exported(run.start, run.stop)
            _put(out, "X", run, values, n_rows)
            if is_transformed:
                _put(out, "layers/transformed", run, measurements.transform(values), n_rows)
            if is_tabulated:
                fitted = values[:, : len(parts["type"].names)]
                _put(out, "obsm/probabilities", run, probabilities(run, fitted), n_rows)
        notes = [f"with over {MOST_TABULATED} clusters, obsm has no table of probabilities."]
        return notes * (not is_tabulated) + restore_obs(out, measurements.table.files)


def _start(out: h5py.File, parts: dict[str, Columns]) -> None:
    _encode(out, "anndata")
    for name in "layers", "obsm", "obsp", "varm", "varp", "uns", "uns/dibc":
        _encode(out.create_group(name), "dict")
    out["uns/dibc/format_version"] = migrations.H5AD_EXPORT_FORMAT
    _encode(out["uns/dibc/format_version"], "numeric-scalar")
    write_strings(out, "uns/dibc/software", f"dibc-mpi {__version__}")
    _encode(out["uns/dibc/software"], "string")
    lines = [
        (title, name, part.markers[at] if part.markers else "", part.transform.names[at], kind)
        for kind, part in parts.items()
        for at, (title, name) in enumerate(zip(part.titles, part.names, strict=True))
    ]
    titles, channels, markers, transforms, kinds = zip(*lines, strict=True)
    about = {"channel": channels, "marker": markers} if any(markers) else {}
    about["transform"] = transforms
    if len(parts) > 1:
        about["class"] = kinds
    _frame(out, "var", list(about))
    for name, texts in {"_index": distinct(titles), **about}.items():
        _put_texts(out, f"var/{name}", texts)


def _encode(node: Any, kind: str) -> None:
    node.attrs.update({"encoding-type": kind, "encoding-version": _ENCODINGS.get(kind, "0.2.0")})


def _frame(out: h5py.File, name: str, columns: list[str]) -> None:
    group = out.create_group(name)
    _encode(group, "dataframe")
    group.attrs.update({"_index": "_index", "column-order": np.array(columns, _TEXT)})


def _put_texts(out: h5py.File, name: str, texts: Sequence[str]) -> None:
    write_strings(out, name, texts)
    _encode(out[name], "string-array")


def _put(out: h5py.File, name: str, run: slice, values: Array, n_rows: int) -> None:
    if name not in out:
        dtype = _TEXT if values.dtype == object else values.dtype
        dataset = out.create_dataset(name, (n_rows, *values.shape[1:]), dtype)
        _encode(dataset, "string-array" if values.dtype == object else "array")
    out[name][run] = values


def _put_categories(out: h5py.File, name: str, run: slice, column: Categories, n_rows: int) -> None:
    """A text that is empty counts as none, and equal texts are one category."""
    code = {text: at for at, text in enumerate(dict.fromkeys(filter(None, column.texts)))}
    if name not in out:
        group = out.create_group(name)
        _encode(group, "categorical")
        group.attrs["ordered"] = False
        _put_texts(out, f"{name}/categories", list(code))
    codes = np.array([*(code.get(text, -1) for text in column.texts), -1], np.int32)
    _put(out, f"{name}/codes", run, codes[column.codes], n_rows)

"""One table, saved in every form that the input layer takes."""

import gzip

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def save_forms(folder, values, columns):
    """Save `values` under `folder`. Return, by form, the `input` settings that read it back.

    Every form gives exactly these float64 values, in this order of rows and columns. Those whose
    name ends in `unnamed` call the columns x0, x1 and so on. Give more rows than columns, and
    measurements rather than counters or labels.
    """
    folder.mkdir(parents=True, exist_ok=True)
    values, columns = np.asarray(values, np.float64), list(columns)
    forms = {}
    for save in (_hdf5_forms, _text_forms, _binary_forms):
        for name, settings in save(folder, values, columns):
            forms[name] = settings if isinstance(settings, dict) else {"path": str(settings)}
    return forms


def write_matrix(path, values, columns=None, name="data", **options):
    with h5py.File(path, "a") as file:
        dataset = file.create_dataset(name, data=values, **options)
        if columns is not None:
            dataset.attrs["columns"] = list(columns)
    return path


def write_h5ad(path, values, columns, codes, categories):
    with h5py.File(path, "w") as file:
        file.attrs["encoding-type"] = "anndata"
        file["X"] = values
        file["obsm/X_pca"] = values[:, :2]
        file["obs/cell type/codes"] = np.asarray(codes, np.int8)
        file["obs/cell type/categories"] = list(categories)
        file["var/marker"] = list(columns)
        file["var"].attrs["_index"] = "marker"
    return path


def fcs_bytes(events, detectors, version="3.1", keywords=None):
    """An FCS data set. `events` is a matrix or a structured array, stored in its own dtype."""
    types = [events.dtype[name] for name in events.dtype.names or ()]
    types = types or [events.dtype] * len(detectors)
    data, start = events.tobytes(), 1024 + 256 * len(detectors)
    text = {
        "$BEGINDATA": start,
        "$ENDDATA": start + len(data) - 1,
        "$BYTEORD": "4,3,2,1" if types[0].byteorder == ">" else "1,2,3,4",
        "$DATATYPE": "I" if types[0].kind == "u" else {4: "F", 8: "D"}[types[0].itemsize],
        "$MODE": "L",
        "$NEXTDATA": "00000000",
        "$PAR": len(detectors),
        "$TOT": len(events),
    }
    for number, (detector, dtype) in enumerate(zip(detectors, types, strict=True), 1):
        text[f"$P{number}N"], text[f"$P{number}B"] = detector, 8 * dtype.itemsize
        text[f"$P{number}E"], text[f"$P{number}R"] = "0,0", 1024
    text.update(keywords or {})
    pairs = "".join(f"{key}|{value}|" for key, value in text.items() if value is not None)
    segment = f"|{pairs}".encode()
    offsets = (58, 57 + len(segment), start, start + len(data) - 1, 0, 0)
    header = f"FCS{version}    " + "".join(f"{offset:8d}" for offset in offsets)
    return (header.encode() + segment).ljust(start) + data


def _records(values, columns):
    return np.rec.fromarrays(list(values.T), dtype=[(name, "f8") for name in columns])


def _hdf5_forms(folder, values, columns):
    rows = len(values)
    yield "hdf5", write_matrix(folder / "plain.h5", values, columns)
    yield "hdf5 unnamed", write_matrix(folder / "bare.h5", values, name="run/events")
    yield "hdf5 big-endian", write_matrix(folder / "big.h5", values.astype(">f8"), columns)
    yield "hdf5 gzip", write_matrix(folder / "zip.h5", values, columns, compression="gzip")
    yield "hdf5 compound", write_matrix(folder / "compound.h5", _records(values, columns))
    path = write_matrix(folder / "transposed.h5", values.T)
    yield "hdf5 transposed unnamed", {"path": str(path), "transposed": True}
    with h5py.File(folder / "columns.h5", "w", track_order=True) as file:
        for name, column in zip(columns, values.T, strict=True):
            file[name] = column
    yield "hdf5 dataset a column", folder / "columns.h5"
    yield "h5ad", write_h5ad(folder / "cells.h5ad", values, columns, np.arange(rows) % 2, "ab")

    pieces = np.split(values, [rows // 4, rows // 2])
    paths = [
        write_matrix(folder / f"part{number}.h5", piece, columns)
        for number, piece in zip((1, 2, 10), pieces, strict=True)
    ]
    yield "list", {"path": [str(path) for path in paths]}
    yield "glob", folder / "part*.h5"
    layout, start = h5py.VirtualLayout(values.shape, "f8"), 0
    for path, piece in zip(paths, pieces, strict=True):
        layout[start : start + len(piece)] = h5py.VirtualSource(path.name, "data", piece.shape)
        start += len(piece)
    with h5py.File(folder / "virtual.h5", "w") as file:
        file.create_virtual_dataset("data", layout).attrs["columns"] = columns
    yield "hdf5 virtual", folder / "virtual.h5"


def _text_forms(folder, values, columns):
    rows = [[repr(value) for value in row] for row in values.tolist()]
    quoted = [f'"{name}"' for name in columns]
    numbered = [[f'"{number}"', *row] for number, row in enumerate(rows, 1)]
    commas = [[cell.replace(".", ",") for cell in row] for row in rows]
    annotated = [['"Zoë, B"', *row, "2024-02-01", "NA"] for row in rows]
    shouted = [f" {name.upper()} " for name in columns]

    def text(table, delimiter=",", end="\n"):
        return "".join(delimiter.join(row) + end for row in table)

    plain = text([columns, *rows])
    beside = text([["donor", *columns, "day", "remark"], *annotated])
    contents = {
        "csv": plain.encode(),
        "csv gzip": gzip.compress(plain.encode()),
        "csv byte-order mark": text([columns, *rows], end="\r\n").encode("utf-8-sig"),
        "csv semicolons": text([columns, *commas], ";").encode(),
        "csv blank rows": text(
            [columns, [], *rows[:2], [], *rows[2:], [""] * len(columns)]
        ).encode(),
        "csv title": f"Cruise 19\n\n{plain}".encode(),
        "csv unnamed": text(rows).encode(),
        "csv write.csv": text([['""', *quoted], *numbered]).encode(),
        "csv write.table": text([quoted, *numbered], " ").encode(),
        "csv text and dates": beside.encode(),
        "csv cp1252": beside.encode("cp1252"),
        "csv other case": text([shouted, *rows]).encode(),
        "tsv": text([columns, *rows], "\t").encode(),
        "tsv utf-16": text([columns, *rows], "\t", "\r\n").encode("utf-16"),
    }
    settings = {"csv cp1252": {"encoding": "cp1252"}, "csv other case": {"columns": columns}}
    if len(columns) == 1:  # nothing tells a title from the header
        settings["csv title"] = {"header": 3}
    for name, content in contents.items():
        path = folder / f"{name[4:] or 'plain'}.{name[:3]}{'.gz' if 'gzip' in name else ''}"
        path.write_bytes(content)
        yield name, {"path": str(path), **settings.get(name, {})}


def _binary_forms(folder, values, columns):
    table = pa.table(dict(zip(columns, values.T, strict=True)))
    pq.write_table(table, folder / "table.parquet", row_group_size=len(values) // 3 + 1)
    yield "parquet", folder / "table.parquet"
    arrays = {
        "npy unnamed": values,
        "npy fortran unnamed": np.asfortranarray(values),
        "npy structured": _records(values, columns),
    }
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
        yield name, folder / f"{name}.npy"
    timed = np.column_stack([np.arange(len(values)) // 2, values])
    for version, dtype in (("2.0", ">f8"), ("3.1", "<f8")):
        path = folder / f"version{version}.fcs"
        path.write_bytes(fcs_bytes(timed.astype(dtype, order="C"), ["Time", *columns], version))
        yield f"fcs {version}", path

"""Finding the table in an HDF5 file. Unless it is sparse, it is read in place."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from dibc_mpi import migrations
from dibc_mpi.errors import InputError
from dibc_mpi.readers.hdf5 import columns
from dibc_mpi.readers.hdf5.checks import is_sparse, refuse_foreign_layout
from dibc_mpi.readers.hdf5.columns import Node
from dibc_mpi.readers.hdf5.sparse import of_sparse, sparse_layout
from dibc_mpi.readers.hdf5.spillover import spillover_in
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Conversion, Sheet
from dibc_mpi.tables.names import listing, suggestion, texts
from dibc_mpi.tables.stored import reading

MAX_DEPTH, MAX_NODES = 8, 5_000
PROVENANCE = "source"  # the group in which `convert` lists its inputs
ORIGINS = f"{PROVENANCE}/origins"  # and their own inputs, if they had been converted before
COMPENSATED = "compensated"  # an attribute of a matrix
FROM_FILES = "from_files"  # an attribute of /sample


def describe(path: Path, request: Request) -> Sheet:
    with reading(str(path)) as file:
        root = Node(str(path), "/", file)
        nodes = dict(_walk(root, 0, set()))
        if request.labels_only:
            return Sheet(path, [], _label_columns(nodes, "", request))
        table = _choose(root, nodes, request.spec.dataset)
        found = _columns_of(table, request)
        beside = _label_columns(nodes, table.name, request)
        compensated = COMPENSATED in table.item.attrs
        sheet = Sheet(path, found, beside, conversion=_conversion(file), compensated=compensated)
        if not table.name.startswith("/obsm/"):
            sheet.spillover, sheet.spillover_fault = spillover_in(root)
        return sheet


def _columns_of(table: Node, request: Request) -> list[Column]:
    if sparse_layout(table):
        return of_sparse(table, request)
    refuse_foreign_layout(table)
    if isinstance(table.item, h5py.Group) and not columns.is_vector(table):
        return columns.of_group(table)
    return columns.of_dataset(table, request.spec.transposed)


def _conversion(file: h5py.File) -> Conversion | None:
    if "format_version" not in file.attrs or PROVENANCE not in file:
        return None
    origins: tuple[tuple[str, int], ...] = ()
    for group in PROVENANCE, ORIGINS:
        if f"{group}/files" in file and f"{group}/rows" in file:
            paths, rows = texts(file[f"{group}/files"][()]), file[f"{group}/rows"][()]
            origins = tuple(zip(paths, np.ravel(rows).tolist(), strict=False))
    has_column = "sample" in file and FROM_FILES not in file["sample"].attrs
    return Conversion(migrations.converted_only_chosen_channels(file.attrs), origins, has_column)


def _walk(node: Node, depth: int, seen: set[object]) -> Iterator[tuple[str, Node]]:
    """All that is below `node`, through links too. Encoded columns and matrices are leaves."""
    yield node.name, node
    if not isinstance(node.item, h5py.Group) or node.item.id in seen or depth > MAX_DEPTH:
        return
    seen.add(node.item.id)
    if is_sparse(node) or columns.is_vector(node) or "pandas_type" in node.item.attrs:
        return
    for child in node.children():
        if len(seen) > MAX_NODES:
            return
        if isinstance(child.item, h5py.Dataset):
            seen.add(child.name)
        yield from _walk(child, depth + 1, seen)


def _choose(root: Node, nodes: dict[str, Node], wanted: str | None) -> Node:
    if wanted is None:
        usual = "X" if columns.is_anndata(root.item) else "data"
        start = root.child(usual) if usual in list(root.item) and not is_sparse(root) else root
    else:
        start = root.child(wanted) if root.has(wanted) else _refuse_unknown(root, nodes, wanted)
    if isinstance(start.item, h5py.Dataset) or is_sparse(start):
        return start
    prefix = start.name.rstrip("/") + "/"
    below = [start, *(each for name, each in nodes.items() if name.startswith(prefix))]
    holders = [each for each in {node.name: node for node in below}.values() if _has_columns(each)]
    if wanted is not None and holders and holders[0] is start:
        return start
    tables = list({each.name: each for each in below if _is_table(each)}.values()) or holders
    datasets = [each for each in below if isinstance(each.item, h5py.Dataset)]
    if tables == holders and len(datasets) == 1 and datasets[0].item.ndim == 2:
        return datasets[0]  # perhaps a matrix of one column
    if len(tables) == 1:
        return tables[0]
    if not tables:
        raise InputError(
            f"{start} holds no table. It has: {_contents(nodes)}. Give a matrix, a compound "
            "dataset or a group with one dataset a column."
        )
    raise InputError(
        f"{root.file} holds several tables: {listing([each.name for each in tables])}. "
        "Choose one with input.dataset."
    )


def _refuse_unknown(root: Node, nodes: dict[str, Node], wanted: str) -> Node:
    raise InputError(
        f"There is no dataset {wanted!r} in {root.file}. {suggestion(wanted, list(nodes))}"
        f"Set input.dataset to one of: {_contents(nodes)}."
    )


def _contents(nodes: dict[str, Node]) -> str:
    return listing(
        [
            f"{name} ({' × '.join(map(str, node.item.shape))})"
            if getattr(node.item, "shape", None)
            else name
            for name, node in nodes.items()
            if name != "/"
        ]
    )


def _is_table(node: Node) -> bool:
    if isinstance(node.item, h5py.Group):
        return is_sparse(node) or "pandas_type" in node.item.attrs
    if node.item.dtype.names:
        return node.item.ndim == 1
    return node.item.ndim == 2 and node.item.dtype.kind in "iuf" and not columns.is_vector(node)


def _has_columns(node: Node) -> bool:
    if not isinstance(node.item, h5py.Group) or columns.is_vector(node):
        return False
    return any(
        columns.is_vector(each) and getattr(each.item, "dtype", None) is not None
        for each in node.children()
    )


def _label_columns(nodes: dict[str, Node], table: str, request: Request) -> list[Column]:
    """The columns outside `table`, each under its path and under its own name."""
    found = []
    for name, node in nodes.items():
        in_table = table in (name, name.rpartition("/")[0] or "/")
        if in_table or name.startswith("/var/"):
            continue
        if columns.is_vector(node):
            column = columns.vector(node)
            column.name, column.aliases = name, (column.name,)
            found.append(column)
        elif isinstance(node.item, h5py.Dataset) and _is_table(node):
            if not (node.item.dtype.names or request.labels_only):
                continue
            with suppress(InputError):  # a table that cannot be read offers no labels
                for column in filter(lambda each: each.name, columns.of_dataset(node, None)):
                    column.name, column.aliases = f"{name}/{column.name}", (column.name,)
                    found.append(column)
    return found

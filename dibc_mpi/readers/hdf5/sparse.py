"""anndata's sparse matrices. The columns that are needed are copied out dense."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.readers.compression import damaged
from dibc_mpi.readers.hdf5.columns import MAX_WIDTH, Node, add_spellings, given_names
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import NOT_CHOSEN, Column
from dibc_mpi.readers.staging import Stage, staging
from dibc_mpi.tables.names import texts
from dibc_mpi.tables.ranges import blocks

_MOST_DENSE = 512  # columns: twice what can be fitted, and far from a matrix of genes


def sparse_layout(node: Node) -> str:
    """`csr` or `csc`, or "" if this is not one of anndata's."""
    attributes = node.item.attrs if isinstance(node.item, h5py.Group) else {}
    layout = texts(attributes.get("encoding-type", attributes.get("h5sparse_format", "")))[0]
    return layout[:3] if layout.removesuffix("_matrix") in ("csr", "csc") else ""


def of_sparse(node: Node, request: Request) -> list[Column]:
    group, path = node.item, Path(node.file)
    rows, width = map(int, group.attrs.get("shape", group.attrs.get("h5sparse_shape")))
    by_row, names = sparse_layout(node) == "csr", given_names(node)
    if width > MAX_WIDTH:
        raise _too_wide(node, width)
    if len(group["indptr"]) != (rows if by_row else width) + 1 or len(names) not in (0, width):
        raise damaged(path, f"the parts of {node.name} do not fit its shape")
    integer = group["data"].dtype.kind in "iu"
    columns = [Column(name, aside=NOT_CHOSEN, integer=integer) for name in names or [""] * width]
    add_spellings(columns, node)
    needed = request.needed([column.spellings for column in columns], _MOST_DENSE)
    if len(needed) > _MOST_DENSE:
        raise _too_wide(node, width)
    with staging(request.scratch, path, len(needed)) as stage:
        (_copy_rows if by_row else _copy_columns)(group, needed, (rows, width), stage)
        for at in needed:
            column = columns[at]
            column.numbers, column.aside = stage.address(str(at)), None
            column.labels = column.numbers
    return columns


def _too_wide(node: Node, width: int) -> InputError:
    return InputError(
        f"{node} is a sparse matrix of {width:,} columns, too many to fit. Choose some with "
        "input.columns, or a reduced matrix with input.dataset, such as /obsm/X_pca."
    )


def _copy_rows(
    group: h5py.Group, needed: Sequence[int], shape: tuple[int, int], stage: Stage
) -> None:
    rows, width = shape
    for start, stop in blocks(0, rows, max(len(needed), len(group["data"]) // max(rows, 1))):
        dense = _lines(group, start, stop, width)[:, needed].toarray()
        for at, values in zip(needed, dense.T, strict=True):
            stage.write(str(at), values)
        stage.advance(stop - start)


def _copy_columns(
    group: h5py.Group, needed: Sequence[int], shape: tuple[int, int], stage: Stage
) -> None:
    rows, _ = shape
    for at in needed:
        stage.write(str(at), _lines(group, at, at + 1, rows).toarray()[0])
    stage.advance(rows)


def _lines(group: h5py.Group, start: int, stop: int, length: int) -> Any:
    """Some rows of a CSR matrix, or columns of a CSC one. Raises ValueError if they are damaged."""
    from scipy.sparse import csr_matrix  # not at the top: it is slow to load, and seldom needed

    ends = group["indptr"][start : stop + 1]
    stored = slice(int(ends[0]), int(ends[-1]))
    parts = group["data"][stored].astype(np.float64), group["indices"][stored], ends - ends[0]
    lines = csr_matrix(parts, (stop - start, length))
    lines.check_format()
    return lines

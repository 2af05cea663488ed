"""The spillover matrix that readfcs and pytometry keep in the `uns` of an .h5ad file."""

import posixpath

import h5py
import numpy as np

from dibc_mpi.readers.fcs.spillover import KEYWORDS, parse_matrix
from dibc_mpi.readers.hdf5.columns import Node, index_names, is_anndata
from dibc_mpi.readers.sheet import Matrix
from dibc_mpi.tables.names import texts


def spillover_in(root: Node) -> tuple[Matrix | None, str]:
    """The matrix, or else why one that is there cannot be read."""
    if not is_anndata(root.item):
        return None, ""
    holders = [name for name in ("uns/meta", "uns") if isinstance(root.item.get(name), h5py.Group)]
    found = [
        node
        for holder in holders
        for node in root.child(holder).children()
        if posixpath.basename(node.name).upper() in KEYWORDS
        and node.item.attrs.get("encoding-type") != "null"
    ]
    for node in found:
        if matrix := _matrix(node):
            return matrix, ""
    return None, f"its {found[0].name} is no square matrix with channels' names" if found else ""


def _matrix(node: Node) -> Matrix | None:
    item = node.item
    if isinstance(item, h5py.Dataset):
        is_text = item.shape == () and h5py.check_string_dtype(item.dtype)
        return parse_matrix(texts(item[()])[0]) if is_text else None
    try:
        detectors = texts(item.attrs["column-order"])
        values = np.column_stack([item[name][()] for name in detectors]).astype(np.float64)
        dyes = index_names(item[texts(item.attrs["_index"])[0]])
    except (KeyError, TypeError, ValueError):
        return None
    if values.shape != (len(detectors),) * 2:
        return None
    if sorted(dyes) == sorted(detectors):
        values = values[[dyes.index(name) for name in detectors]]
    return Matrix(detectors, values)

"""The columns of HDF5 matrices, compound datasets and groups, as various programs write them."""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.readers.sheet import MAX_CLASSES, Column, apply_masks, is_transposed, stored_column
from dibc_mpi.tables.names import natural_key, texts
from dibc_mpi.tables.stored import Address

MAX_WIDTH = 100_000
_NAME_ATTRIBUTES = ("columns", "column_names", "colnames", "column-order")
_MARKER_FIELDS = ("marker", "markers", "marker_name", "antigen", "$pns", "pns")
_DETECTOR_FIELDS = ("channel", "$pnn", "pnn")
_R_MISSING_INTEGER = -(2**31)


@dataclass(frozen=True)
class Node:
    """A group or dataset with the path that led to it, which a link hides from h5py."""

    file: str
    name: str
    item: Any

    def __str__(self) -> str:
        return self.file if self.name == "/" else f"{self.name} of {self.file}"

    def has(self, name: str) -> bool:
        return name in self.item

    def child(self, name: str) -> "Node":
        item = self.item.get(name)
        if not isinstance(item, h5py.Group | h5py.Dataset):
            link = self.item.get(name, getlink=True)
            target = getattr(link, "filename", getattr(link, "path", "something"))
            raise InputError(
                f"{name} of {self.file} is a link to {target}, which cannot be opened. "
                "Put that back, or copy the data into this file."
            )
        return Node(self.file, posixpath.normpath(posixpath.join(self.name, name)), item)

    def children(self) -> Iterator["Node"]:
        for name in self.item:
            # MATLAB keeps its internals under #refs#.
            readable = isinstance(name, str) and name != "#refs#"
            if readable and isinstance(self.item.get(name), h5py.Group | h5py.Dataset):
                yield self.child(name)


def is_anndata(file: h5py.Group) -> bool:
    return all(name in file for name in ("obs", "var"))


def is_vector(node: Node) -> bool:
    """Whether this is one column: a dataset, or anndata's categorical or nullable group."""
    item = node.item
    if isinstance(item, h5py.Group):
        return len(item) == 2 and set(item) in ({"codes", "categories"}, {"values", "mask"})
    return not item.dtype.names and (item.ndim == 1 or (item.ndim == 2 and 1 in item.shape))


def vector(node: Node) -> Column:
    """The column that `node` is."""
    item = node.item
    if isinstance(item, h5py.Group):
        if "codes" in item:
            column = _categorical(vector(node.child("codes")), item["categories"])
        else:
            column, mask = vector(node.child("values")), vector(node.child("mask"))
            column.mask_with(mask)
    else:
        address = Address(node.file, node.name, item.size, fill=_fill_value(item))
        if item.ndim == 2:
            address = replace(address, index=0, transposed=item.shape[1] != 1)
        column = _typed_column("", address, item.dtype)
        if isinstance(reference := item.attrs.get("categories"), h5py.Reference):
            column = _categorical(column, item.file[reference])  # anndata before 0.8
        elif "names" in item.attrs and item.dtype.kind in "iuf":
            column.names = dict(enumerate(texts(item.attrs["names"])))
            column.aside = "labels"
    column.unit = "".join(_units(item)[:1])
    # `convert` records a name that HDF5 cannot have in a path.
    column.name = texts(item.attrs.get("column", posixpath.basename(node.name)))[0]
    return column


def of_group(group: Node) -> list[Column]:
    """One column a dataset: in the order recorded or of creation, or else by name."""
    members = {posixpath.basename(each.name): each for each in group.children() if is_vector(each)}
    order = list(members)
    if order == sorted(order):
        order.sort(key=natural_key)
    listed = [name for name in given_names(group) if name in members]
    found = []
    for name in dict.fromkeys(listed + order):
        column = vector(members[name])
        column.aliases = (members[name].name,)
        found.append(column)
    return found


def of_dataset(node: Node, transposed: bool | None) -> list[Column]:
    item = node.item
    if isinstance(item, h5py.Group):
        return [vector(node)]
    if item.dtype.names and item.ndim == 1:
        return _of_compound(node)
    if item.ndim not in (1, 2) or item.dtype.names:
        raise InputError(
            f"{node} has {item.ndim} dimensions of {item.dtype}, so it is no table. "
            "Store it as rows × columns, or choose another with input.dataset."
        )
    names = given_names(node)
    if item.ndim == 1:
        column = vector(node)
        column.name = names[0] if len(names) == 1 else ""
        return [column]
    if transposed is None:
        if "MATLAB_class" in item.attrs and item.shape[0] <= item.shape[1]:
            transposed = True
        elif names and len(names) in item.shape:
            transposed = len(names) != item.shape[1]
        elif is_anndata(item.file):
            transposed = False
    transposed = is_transposed(item.shape, transposed, str(node))
    rows, width = item.shape[::-1] if transposed else item.shape
    if width > MAX_WIDTH:
        raise InputError(
            f"{node} would have {width:,} columns, and the limit is {MAX_WIDTH:,}. "
            "Check input.transposed."
        )
    if names and len(names) != width:
        raise InputError(
            f"{node} has {width:,} columns but names for {len(names):,}. "
            "Correct its `columns` attribute, or check input.transposed."
        )
    first = Address(node.file, node.name, rows, transposed=transposed, fill=_fill_value(item))
    dtype = item.dtype
    found = [
        stored_column(name, replace(first, index=index), dtype)
        for index, name in enumerate(names or [""] * width)
    ]
    add_spellings(found, node)
    if len(units := _units(item)) == width:
        for column, unit in zip(found, units, strict=True):
            column.unit = unit
    return found


def _units(item: Any) -> list[str]:
    return texts(item.attrs.get("units", item.attrs.get("unit", [])))


def add_spellings(found: list[Column], node: Node) -> None:
    """The markers and detectors that the file gives for a matrix's columns."""
    if len(markers := _given_markers(node)) == len(found):
        for column, marker in zip(found, markers, strict=True):
            if marker not in ("", "nan", column.name):
                column.marker, column.aliases = marker, (marker,)
    if len(detectors := _variables_texts(node, _DETECTOR_FIELDS)) == len(found):
        for column, detector in zip(found, detectors, strict=True):
            if detector not in ("", "nan", *column.spellings):
                column.aliases += (detector,)


def _of_compound(node: Node) -> list[Column]:
    found: dict[str, Column] = {}
    for field in node.item.dtype.names:
        dtype = node.item.dtype[field]
        address = Address(node.file, node.name, len(node.item), field)
        if dtype.base.kind == "i" and dtype.base.itemsize == 4:
            address = replace(address, fill=_R_MISSING_INTEGER)  # R's data frames do not mark it
        if dtype.ndim == 1:
            for index in range(dtype.shape[0]):
                name = f"{field}[{index}]"
                found[name] = stored_column(name, replace(address, index=index), dtype.base)
        else:
            found[field] = _typed_column(field, address, dtype)
    apply_masks(list(found.values()))  # now, since labels beside a table get other names
    return list(found.values())


def _typed_column(name: str, address: Address, dtype: np.dtype[Any]) -> Column:
    if members := h5py.check_enum_dtype(dtype):
        names = dict(zip(members.values(), texts(list(members)), strict=True))
        return Column(name, labels=address, names=names, aside="labels")
    return stored_column(name, address, dtype)


def _categorical(codes: Column, categories: Any) -> Column:
    categories = _unwrapped(categories)
    if len(categories) > MAX_CLASSES:
        return Column("", aside="text")
    names = dict(enumerate(texts(categories[()])))
    return Column("", labels=codes.labels, names=names, aside="labels")


def _unwrapped(item: Any) -> Any:
    return item["values"] if isinstance(item, h5py.Group) else item


def _fill_value(dataset: h5py.Dataset) -> float | None:
    if dataset.dtype.kind not in "iuf":
        return None
    if "rhdf5-NA.OK" in dataset.attrs and dataset.dtype.kind == "i":
        return max(_R_MISSING_INTEGER, np.iinfo(dataset.dtype).min)  # narrower types clip it
    fill = np.ravel(dataset.attrs.get("_FillValue", dataset.attrs.get("missing_value", [])))
    return fill[0].item() if len(fill) == 1 and fill.dtype.kind in "iuf" else None


def index_names(index: Any) -> list[str]:
    """A data frame's index, which anndata may store as categories."""
    if isinstance(index, h5py.Group) and "codes" in index:
        codes, categories = index["codes"], index["categories"]
    elif isinstance(reference := index.attrs.get("categories"), h5py.Reference):
        codes, categories = index, index.file[reference]
    else:
        return texts(_unwrapped(index)[()])
    names = dict(enumerate(texts(_unwrapped(categories)[()])))
    return [names.get(code, "") for code in codes[()].tolist()]


def given_names(node: Node) -> list[str]:
    item = node.item
    for attribute in _NAME_ATTRIBUTES:
        if attribute in item.attrs:
            names = texts(item.attrs[attribute])
            if len(names) == 1 and getattr(item, "ndim", 1) == 2 and 1 not in item.shape:
                return names[0].split(",")
            return names
    variables = _variables(node)
    if isinstance(variables, h5py.Group):
        index = texts(variables.attrs.get("_index", "_index"))[0]
        return index_names(variables[index]) if index in variables else []
    if variables is not None and "index" in (variables.dtype.names or ()):
        return texts(variables["index"])
    return []


def _given_markers(node: Node) -> list[str]:
    if "markers" in node.item.attrs:
        return texts(node.item.attrs["markers"])
    return _variables_texts(node, _MARKER_FIELDS)


def _variables_texts(node: Node, names: tuple[str, ...]) -> list[str]:
    """The first column of text in `var` that has one of these names."""
    if isinstance(variables := _variables(node), h5py.Group):
        fields = {str(name).casefold(): name for name in variables}
        for field in (variables[fields[name]] for name in names if name in fields):
            coded = isinstance(field, h5py.Group) or "categories" in field.attrs
            if coded or h5py.check_string_dtype(field.dtype):  # `marker` may also be true or false
                return [name.strip() for name in index_names(field)]
    return []


def _variables(node: Node) -> Any:
    """The `var` that describes this matrix's columns, if it is anndata's."""
    file, in_layers = node.item.file, posixpath.dirname(node.name) == "/layers"
    if is_anndata(file) and (in_layers or node.name in ("/X", "/raw/X")):
        return file.get("raw/var" if node.name == "/raw/X" else "var")
    return None

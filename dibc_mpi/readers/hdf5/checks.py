"""HDF5 content that would read without an error, and give the wrong numbers."""

import math
import os
import posixpath
from collections.abc import Sequence

import h5py

from dibc_mpi.errors import InputError
from dibc_mpi.readers.hdf5.columns import Node
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.tables.stored import Address, reading

MAX_VIRTUAL_DEPTH = 8


def is_sparse(node: Node) -> bool:
    item = node.item
    return isinstance(item, h5py.Group) and (
        "MATLAB_sparse" in item.attrs or all(name in item for name in ("data", "indices", "indptr"))
    )


def refuse_foreign_layout(node: Node) -> None:
    """Refuse a sparse matrix or a pandas store, and any of their inner datasets."""
    parent = Node(node.file, posixpath.dirname(node.name), node.item.parent)
    for each in (node, parent):
        if is_sparse(each):
            raise InputError(
                f"{each} is a sparse matrix. Save it dense, as with .toarray(), or choose a dense "
                "one with input.dataset, such as /obsm/X_pca."
            )
        if "pandas_type" in each.item.attrs:
            raise InputError(
                f"{each} is a pandas store, which splits and reorders its columns. "
                "Save the frame with to_parquet instead."
            )


def check_storage(sheet: Sheet, addresses: Sequence[Address]) -> None:
    """Refuse the user's datasets whose values are not there, and warn of lesser doubts."""
    path = str(sheet.path)
    for name in dict.fromkeys(each.dataset for each in addresses if each.file == path):
        with reading(path) as file:
            doubts = _check_dataset(Node(path, name, file[name]))
        sheet.warnings += [doubt for doubt in doubts if doubt not in sheet.warnings]


def _check_dataset(node: Node) -> list[str]:
    dataset = node.item
    if not dataset.size:
        return []
    if dataset.is_virtual:
        _check_sources(dataset, str(node), 0)
        return []
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(number)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{node} is compressed with filter {code} {name.decode(errors='replace')[:20]!r}, "
                "which this HDF5 lacks. Write it with gzip, or set HDF5_PLUGIN_PATH."
            )
    if not dataset.external and not dataset.id.get_storage_size():
        raise InputError(f"{node} was created but never written. Write the file again.")
    warnings = []
    if dataset.chunks:
        along = zip(dataset.shape, dataset.chunks, strict=True)
        expected = math.prod(math.ceil(size / chunk) for size, chunk in along)
        if (absent := expected - dataset.id.get_num_chunks()) > 0:
            warnings.append(
                f"{absent:,} of the {expected:,} chunks of {node} were never written, and read as "
                f"{dataset.fillvalue}. Check that the program that wrote it finished."
            )
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        warnings.append(f"{node} is read as stored, without its scale_factor and add_offset.")
    return warnings


def _check_sources(dataset: h5py.Dataset, where: str, depth: int) -> None:
    """HDF5 reads a virtual dataset's absent parts as fill values, and reports nothing."""

    def refusal(problem: str) -> InputError:
        return InputError(
            f"{where} is a virtual dataset, and {problem}. "
            "Put its sources back, or list them in input.path."
        )

    if depth > MAX_VIRTUAL_DEPTH:
        raise refusal("its sources refer to one another")
    mapped = 0
    for space, file_name, name, _ in dataset.virtual_sources():
        path = _find_source(dataset.file.filename, file_name)
        if path is None:
            raise refusal(f"its source {file_name} is missing")
        with reading(path) as file:
            source = file.get(name)
            if not isinstance(source, h5py.Dataset):
                raise refusal(f"its source {file_name} has no dataset {name}")
            if source.is_virtual:
                _check_sources(source, where, depth + 1)
            mapped += min(_selected(space, source.size), source.size)
    if mapped < dataset.size:
        raise refusal(f"its sources hold only {mapped:,} of its {dataset.size:,} values")


def _selected(space: h5py.h5s.SpaceID, unlimited: int) -> int:
    try:
        count = space.get_select_npoints()
    except (RuntimeError, ValueError):
        return unlimited
    return count if count >= 0 else unlimited


def _find_source(holder: str, name: str) -> str | None:
    """The file that HDF5 will open for a source."""
    if name == ".":
        return holder
    folder = os.path.dirname(holder)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", folder).split(os.pathsep)
    relative = os.path.basename(name) if os.path.isabs(name) else name
    places = [name] if os.path.isabs(name) else []
    places += [os.path.join(each, relative) for each in [*filter(None, prefixes), folder, "."]]
    return next(filter(os.path.isfile, places), None)

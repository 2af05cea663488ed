"""What results and predictions have in common: a label and an uncertainty for each row."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi import migrations
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import replacing, require_writable
from dibc_mpi.files.hdf5_writer import new_hdf5
from dibc_mpi.tables.names import fold, listing, suggestion
from dibc_mpi.tables.stored import open_hdf5
from dibc_mpi.version import __version__

RESULT_FILE = "result.h5"
ROW_ID = "id"


def write_strings(file: h5py.File, name: str, texts: str | Sequence[str]) -> None:
    def storable(text: str) -> bytes:
        return text.replace("\0", "\\0").encode(errors="backslashreplace")

    data = storable(texts) if isinstance(texts, str) else [storable(text) for text in texts]
    file.create_dataset(name, data=data, dtype=h5py.string_dtype())


def read_strings(file: h5py.File, name: str) -> tuple[str, ...]:
    return tuple(file[name].asstr()[:])


def read_json(file: h5py.File, name: str) -> Any:
    return json.loads(file[name][()])


def stamp(file: h5py.File, kind: str) -> None:
    file.attrs.update(
        format_version=migrations.RESULT_FORMAT, kind=kind, software=f"dibc-mpi {__version__}"
    )


@contextmanager
def creating(path: Path, kind: str) -> Iterator[h5py.File]:
    """A new HDF5 file of ours, which appears at `path` only once it is whole."""
    with replacing(path) as draft, new_hdf5(draft) as file:
        stamp(file, kind)
        yield file


def start_labels(file: h5py.File, files: Sequence[tuple[str, int]], names: Sequence[str]) -> None:
    """Make room for every row's label, and record the files that the rows came from."""
    n_rows = sum(rows for _, rows in files)
    file.create_dataset("labels", (n_rows,), np.int32)
    file.create_dataset("uncertainty", (n_rows,), np.float32)
    write_strings(file, "cluster_names", names)
    write_strings(file, "source/files", [path for path, _ in files])
    file["source/rows"] = [rows for _, rows in files]


def write_checksums(file: h5py.File, checksums: dict[str, str]) -> None:
    if checksums:
        write_strings(file, "source/checksums", json.dumps(checksums))


def read_checksums(file: h5py.File) -> dict[str, str]:
    return read_json(file, "source/checksums") if "source/checksums" in file else {}


def chosen_clusters(wanted: Sequence[str | int], names: Sequence[str]) -> list[int]:
    """By name, which several may share, or else by number."""
    chosen: set[int] = set()
    for each in map(str, wanted):
        for spellings in names, list(map(fold, names)), list(map(str, range(len(names)))):
            if found := [
                k for k, name in enumerate(spellings) if name and name in (each, fold(each))
            ]:
                break
        else:
            named = list(dict.fromkeys(filter(None, names)))
            raise InputError(
                f"There is no cluster {each[:80]!r}. {suggestion(each, named)}Give a number "
                f"from 0 to {len(names) - 1}{f', or one of: {listing(named)}' * bool(named)}."
            )
        chosen.update(found)
    return sorted(chosen)


def locate(path: Path) -> Path:
    return path / RESULT_FILE if path.is_dir() else path


@contextmanager
def opening(path: Path, *kinds: str) -> Iterator[h5py.File]:
    """One of our files, given itself or its folder."""
    path, wanted = locate(path), " or a ".join(kinds)
    remedy = "Give the output folder of a finished run, or its result.h5."
    if not path.exists():
        raise InputError(f"{path} does not exist. {remedy}")
    try:
        file = open_hdf5(str(path))
    except OSError as error:
        raise InputError(f"{path} is not a {wanted}, or is damaged ({error}). {remedy}") from None
    with file:
        if str(file.attrs.get("kind")) not in kinds:
            raise InputError(f"{path} is not a {wanted} of dibc-mpi. {remedy}")
        migrations.require_readable_result(file.attrs, path)
        try:
            yield file
        except KeyError as error:
            raise InputError(f"{path} is damaged: {error.args[0]}. Make it again.") from None


def require_new_output(output: Path, inputs: Sequence[Path]) -> None:
    """An output may replace an earlier one, but never an input or a run's result."""
    if output.is_dir():
        raise InputError(f"{output} is a folder. Name a file.")
    require_not_an_input(output, inputs)
    if output.exists() and is_result(output):
        raise InputError(f"{output} is a run's result, and would be lost. Choose another output.")
    require_writable(output.parent)


def require_not_an_input(output: Path, inputs: Sequence[Path]) -> None:
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is also an input, and would be lost. Choose another output.")


def is_result(path: Path) -> bool:
    try:
        with open_hdf5(str(path)) as file:
            return str(file.attrs.get("kind")) == "result"
    except OSError:
        return False

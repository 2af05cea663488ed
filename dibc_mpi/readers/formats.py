"""Recognising a file's format by its content, and handing it to that format's reader."""

import importlib
import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import h5py

from dibc_mpi.errors import InputError
from dibc_mpi.readers.compression import open_bytes
from dibc_mpi.readers.hdf5.columns import Node
from dibc_mpi.readers.hdf5.reader import COMPENSATED
from dibc_mpi.readers.hdf5.spillover import spillover_in
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.text.decoding import open_text
from dibc_mpi.tables.stored import reading

# Each reader is a module of this package with a function `describe(path, request)`.
_SIGNATURES = {
    b"\x89HDF": "hdf5.reader",
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"FCS2.": "fcs.reader",
    b"FCS3.": "fcs.reader",
    b"\xd0\xcf\x11\xe0": "excel",
}
_EXTRAS = {"astropy": "astro", "python_calamine": "excel"}
_SAMPLE_CHARACTERS = 2**19
_BINARY_SUFFIXES = {
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".h5ad": "HDF5",
    ".parquet": "Parquet",
    ".npy": "NumPy",
    ".fcs": "FCS 2.0 to 3.2",
    ".fits": "FITS",
}
_UNSUPPORTED = {
    b"PK\x03\x04": "a zip archive, .npz file or damaged workbook. Unpack it, or save it as CSV",
    b"MATLAB 5.0": "a MATLAB file older than version 7.3. Save it with -v7.3",
    b"ARROW1": "a Feather file. Write it as Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}


def describe(path: Path, request: Request) -> Sheet:
    """The columns of a file of any supported format, each readable by hyperslab."""
    return load_reader(format_of(path, request.spec.encoding), path).describe(path, request)


def load_reader(reader: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(f"{__package__}.{reader}")
    except ModuleNotFoundError as error:
        if (library := str(error.name).partition(".")[0]) not in _EXTRAS:
            raise
        raise InputError(
            f"Reading {path} needs {library.replace('_', '-')}, which is not installed. "
            f"Install the extra: dibc-mpi[{_EXTRAS[library]}]."
        ) from None


def is_fcs(path: Path) -> bool:
    """By its content: instruments use suffixes such as .LMD and .B08."""
    try:
        return format_of(path, None) == "fcs.reader"
    except InputError:  # reading it will tell why
        return False


def has_spillover(path: Path) -> bool:
    """Whether this is an FCS file, which should carry a matrix, or an .h5ad file that does."""
    if is_fcs(path):
        return True
    with suppress(InputError):
        if format_of(path, None) == "hdf5.reader":
            with reading(str(path)) as file:
                return any(spillover_in(Node(str(path), "/", file)))
    return False


def is_compensated(path: Path) -> bool:
    """Whether `convert` or `simulate` wrote this file, with the spillover already undone."""
    if not os.path.isfile(path):  # a pipe would block; reading it will tell why
        return False
    try:
        with reading(str(path)) as file:
            return "data" in file and COMPENSATED in file["data"].attrs
    except InputError:
        return False


def format_of(path: Path, encoding: str | None) -> str:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        ) from None
    if not start:
        raise InputError(f"{path} is empty. Copy or write it again.")
    # PAR1 is also a gene, and so may start a header.
    if start.startswith(b"PAR1") and start[4:5] in b",;\t \r\n":
        return "text.reader"
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    if h5py.is_hdf5(path):  # after a user block, as MATLAB writes
        return "hdf5.reader"
    if start.startswith(b"PK") and _is_workbook(path):
        return "excel"
    for signature, advice in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {advice}.")
    with open_bytes(path) as file:
        if file.read(9) == b"SIMPLE  =":
            return "astro.fits"
    if expected := _BINARY_SUFFIXES.get(path.suffix.lower()):
        raise InputError(
            f"{path} does not start as {expected} files do. Copy it again if it is damaged, "
            "or give it the suffix of its real format."
        )
    with open_text(path, encoding) as text:
        sample = text.read(_SAMPLE_CHARACTERS)
    if "\0" in sample[:4096]:
        raise InputError(
            f"{path} has zero bytes: it is binary, in no supported format, or UTF-16 with no "
            "byte-order mark. Give HDF5, CSV, TSV, Parquet, .npy, FCS, FITS, VOTable or Excel. If "
            "it is text, save it as UTF-8, or set input.encoding to utf-16-le or utf-16-be."
        )
    return _text_reader_for(sample)


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(
                {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*archive.namelist()}
            )
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _text_reader_for(start: str) -> str:
    if re.match(r"\s*# ?%ECSV", start):
        return "astro.ecsv"
    if start.lstrip().startswith("<") and re.search(r"<(\w+:)?VOTABLE[\s>]", start):
        return "astro.votable"
    if re.search(r"^Byte-by-byte Description", start, re.MULTILINE | re.IGNORECASE):
        return "astro.fixed_width"
    # IPAC has keywords after backslashes, a header between bars, and then rows with no bars.
    lines = [line.rstrip() for line in start.split("\n") if line.strip() and line[0] != "\\"]
    if lines and re.fullmatch(r"\|.+\|", lines[0]):
        rows = [line for line in lines if line[0] != "|"]
        if rows and rows[0][0] == " " and "|" not in rows[0]:
            return "astro.fixed_width"
    return "text.reader"

"""Recognising a file's format by its content, and handing it to that format's reader."""

import importlib
import os
from pathlib import Path

import h5py

from dibc_mpi.errors import InputError
from dibc_mpi.io.readers.request import Request
from dibc_mpi.io.readers.sheet import Sheet

# Each reader is a module of this package with a function `describe(path, request)`.
_SIGNATURES = {
    b"\x89HDF": "hdf5.reader",
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"FCS2.": "fcs.reader",
    b"FCS3.": "fcs.reader",
}
_BINARY_SUFFIXES = {
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".h5ad": "HDF5",
    ".parquet": "Parquet",
    ".npy": "NumPy",
    ".fcs": "FCS 2.0 to 3.1",
}
_UNSUPPORTED = {
    b"PK\x03\x04": "a zip archive, Excel workbook or .npz file. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"SIMPLE  =": "a FITS file. Write its table as HDF5 or Parquet, as with astropy",
    b"MATLAB 5.0": "a MATLAB file older than version 7.3. Save it with -v7.3",
    b"ARROW1": "a Feather file. Write it as Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}


def describe(path: Path, request: Request) -> Sheet:
    """The columns of a file of any supported format, each readable by hyperslab."""
    reader = _reader_for(path)
    if request.spec.compensate and reader != "fcs.reader":
        raise InputError(
            f"input.compensate needs an FCS file's spillover matrix, and {path} is not FCS. "
            "Remove the setting."
        )
    return importlib.import_module(f"{__package__}.{reader}").describe(path, request)


def _reader_for(path: Path) -> str:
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
    for signature, advice in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {advice}.")
    if expected := _BINARY_SUFFIXES.get(path.suffix.lower()):
        raise InputError(
            f"{path} does not start as {expected} files do. Copy it again if it is damaged, "
            "or give it the suffix of its real format."
        )
    return "text.reader"

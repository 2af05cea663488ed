"""The `obs` of .h5ad inputs, put back beside the labels in an .h5ad export."""

from collections.abc import Sequence
from typing import Any

import h5py

from dibc_mpi.readers.hdf5.columns import is_anndata
from dibc_mpi.results.safe_names import distinct
from dibc_mpi.tables.stored import open_hdf5


def restore_obs(out: h5py.File, files: Sequence[tuple[str, int]]) -> list[str]:
    """Returns notes. A column whose name is one of ours gets `_input` after it."""
    if not any(is_ours := [_has_obs(path) for path, _ in files]):
        return []
    try:
        import pandas as pd
        from anndata import settings
        from anndata.io import read_elem, write_elem
    except ImportError:
        return ["The input's obs is left out. To keep it, install the extra: dibc-mpi[anndata]."]
    ours, frames, start = read_elem(out["obs"]), [], 0
    for (path, rows), has_obs in zip(files, is_ours, strict=True):
        frame = pd.DataFrame(index=ours.index[start : start + rows])
        if has_obs:
            with open_hdf5(path) as file:
                frame = read_elem(file["obs"])
        if not isinstance(frame, pd.DataFrame) or len(frame) != rows:
            return [f"The obs of {path} is left out, since it does not describe the rows fitted."]
        frames.append(frame)
        start += rows
    theirs = frames[0] if len(frames) == 1 else _joined(frames)
    ours.index, notes = theirs.index, []
    for name in theirs:
        if name in ours and theirs[name].astype(str).equals(ours[name].astype(str)):
            continue
        (free,) = distinct([f"{name}_input"], [*ours, *theirs]) if name in ours else (name,)
        ours[free] = theirs[name].array
        notes += [f"The input's obs[{name!r}] is kept as {free!r}."] * (free != name)
    if ours.index.name in ours:  # anndata refuses an index that has a column's name
        ours.index.name = None
    with settings.override(allow_write_nullable_strings=True):  # the input had them already
        write_elem(out, "obs", ours)
    return notes


def _has_obs(path: str) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return is_anndata(file)


def _joined(frames: list[Any]) -> Any:
    """A column that some files lack is missing there. Repeated names get their file's number."""
    import pandas as pd

    nullable = {"convert_string": False, "convert_floating": False}
    shared = set.intersection(*(set(frame) for frame in frames))
    widened = [
        frame.assign(
            **{
                name: frame[name].convert_dtypes(**nullable)  # so that long integers stay exact
                for name in frame
                if name not in shared and frame[name].dtype.kind in "iub"
            }
        )
        for frame in frames
    ]
    joined = pd.concat(widened)
    for name in joined:
        if joined[name].dtype == object:
            joined[name] = joined[name].map(str, na_action="ignore").astype("category")
    if not joined.index.is_unique:
        joined.index = [f"{row}-{at}" for at, frame in enumerate(frames) for row in frame.index]
    return joined

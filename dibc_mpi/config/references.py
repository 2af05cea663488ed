"""`FILE[:NAME]`, the way that settings point to labels in another file."""

import os
import re

_FILE_AND_NAME = re.compile(
    r"(.+?\.(?:h5|hdf5?|h5ad|mat|csv|tsv|tab|txt|dat|parquet|pq|npy|fcs|lmd|fits?|fts|vot|votable"
    r"|xml|tbl|ecsv|xls[xmb]?|ods)(?:\.(?:gz|bz2|xz))?)(?::(.*))?",
    re.IGNORECASE,
)


def split_reference(reference: str, folder: os.PathLike | str = "") -> tuple[str, str] | None:
    """The two parts of `FILE[:NAME]`, or None if no file is in sight.

    A format is known by its content, so any suffix will do before `:NAME` if `folder` has the file.
    """
    if match := _FILE_AND_NAME.fullmatch(reference):
        return match[1], match[2] or ""
    file, _, name = reference.rpartition(":")
    is_file = os.path.isfile(os.path.join(folder, os.path.expanduser(file)))
    return (file, name) if is_file else None

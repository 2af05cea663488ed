"""`FILE[:NAME]`, the way that settings point to labels in another file."""

import re

_FILE_AND_NAME = re.compile(
    r"(.+?\.(?:h5|hdf5?|h5ad|mat|csv|tsv|txt|dat|parquet|pq|npy|fcs|lmd|fits|vot|tbl|ecsv|xlsx?|ods)"
    r"(?:\.(?:gz|bz2|xz))?)(?::(.*))?",
    re.IGNORECASE,
)


def split_reference(reference: str) -> tuple[str, str] | None:
    """The two parts of `FILE[:NAME]`, or None if no data file's suffix is in sight."""
    match = _FILE_AND_NAME.fullmatch(reference)
    return (match[1], match[2] or "") if match else None

"""Tables in, from every supported format.

The master describes each file as a `Sheet` of `Column`s, streaming to HDF5 what is not HDF5
already, and chooses among the columns. The outcome is a `Table`, which holds only addresses in
HDF5 files. Importing this package loads numpy and h5py; each format's library loads on use.
"""

from dibc_mpi.io.sources.faults import Faults, refuse_faults, usable_rows
from dibc_mpi.io.sources.names import match_columns
from dibc_mpi.io.sources.opening import open_labels, open_table
from dibc_mpi.io.sources.table import Labels, Table
from dibc_mpi.io.sources.transform import Transform

__all__ = [
    "Faults",
    "Labels",
    "Table",
    "Transform",
    "match_columns",
    "open_labels",
    "open_table",
    "refuse_faults",
    "usable_rows",
]

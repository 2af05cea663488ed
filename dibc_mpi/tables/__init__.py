"""A `Table` and its rows. It holds only addresses in HDF5 files, so workers need no reader."""

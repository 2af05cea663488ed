"""HDF5, as various programs write it."""

"""Flow cytometry files."""

"""Writers of labels and tables for other programs."""

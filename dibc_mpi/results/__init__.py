"""What a run stores, and what is exported from it."""

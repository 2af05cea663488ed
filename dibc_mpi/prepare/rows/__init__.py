"""What the input says of its rows: which to keep, their samples, and their identifiers."""

"""Choosing among the columns of sheets: which to fit, and which are labels."""

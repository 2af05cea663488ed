"""Transforms of columns, and the estimation of their parameters."""

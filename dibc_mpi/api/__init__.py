"""The Python API: the estimator, data frames, and fits to rows in memory."""

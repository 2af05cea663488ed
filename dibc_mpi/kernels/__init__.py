"""Compiled inner loops. Nothing here knows of settings, files or MPI."""

"""Distributed Bayesian clustering with a finite mixture of Gaussian mixtures."""

__version__ = "0.1.0"

"""Astronomers' formats, through astropy."""

"""Astronomers' formats. All but ECSV need astropy."""

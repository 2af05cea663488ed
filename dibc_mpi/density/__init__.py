"""The default method's Gaussians, which describe the density of the rows and nothing more."""

"""What the package knows of star catalogues."""

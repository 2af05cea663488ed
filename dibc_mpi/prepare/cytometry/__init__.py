"""What the package knows of flow and mass cytometry."""

"""What `dibc init` proposes for some files, from their names and a sample of their rows."""

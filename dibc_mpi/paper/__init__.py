"""DIB-C as published: its five steps, which every rank runs from top to bottom."""

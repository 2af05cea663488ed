"""Files: tables in, results and checkpoints out."""

"""Moving a study's batches or samples onto each other, before they are fitted or labelled."""

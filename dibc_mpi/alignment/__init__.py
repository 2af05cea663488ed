"""Moving the samples of a study onto each other, before they are fitted or labelled."""

"""One module for each command of `dibc`, with a `main` that takes its options."""

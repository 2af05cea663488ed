"""`method: stars`: a field and its groups. docs/sky.md has the model."""

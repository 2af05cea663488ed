"""The stages that `method: robust` adds: their messages. Their rules are in `robust/`."""

"""The ways a command ends other than by success or a fault of the program."""

BAD_INPUT = 2
STOPPED = 75  # EX_TEMPFAIL


class InputError(ValueError):
    """Bad input or configuration. The message names the cause and the remedy."""


class Stopped(Exception):
    """The run stopped on request and left a checkpoint."""

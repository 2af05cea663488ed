"""The ways a command ends other than by success or a fault of the program."""


class InputError(ValueError):
    """Bad input or configuration (exit status 2). The message names the cause and the remedy."""


class Stopped(Exception):
    """The run stopped on request and left a checkpoint (exit status 75)."""

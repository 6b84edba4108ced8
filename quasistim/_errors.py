"""The exceptions that quasistim raises on purpose."""


class InputError(ValueError):
    """A circuit, channel, file or argument is invalid. The message names the cause."""


class OutOfReachError(InputError):
    """The input is valid, but no feasible number of shots would give a meaningful estimate."""

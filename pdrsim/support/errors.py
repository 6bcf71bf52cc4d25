"""The errors and warnings that are meant for users."""

import warnings


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class RunError(RuntimeError):
    """A run with good input could not go on: a full disk, or a value that is not finite."""


class PdrsimWarning(UserWarning):
    """Something deserves a look, but the run goes on."""


def warn(message: str) -> None:
    warnings.warn(message, PdrsimWarning, stacklevel=3)

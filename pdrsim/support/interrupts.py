"""Make a first Ctrl-C wait. A second one acts at once."""

# The module `signal` wraps these to make enums of handlers, which takes longer than a small round.
from _signal import SIGINT, default_int_handler, getsignal, signal


def _hold(*_: object) -> None:
    signal(SIGINT, default_int_handler)


def hold_interrupt() -> bool:
    """Return whether it is held. A program's own handler is left alone."""
    if getsignal(SIGINT) is not default_int_handler:
        return False
    try:
        signal(SIGINT, _hold)
    except ValueError:  # Only the main thread sets handlers, and no other is ever interrupted.
        return False
    return True


def release_interrupt() -> bool:
    """Return whether a Ctrl-C has come since it was held."""
    return signal(SIGINT, default_int_handler) is default_int_handler

"""Notice when compiling begins."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event

COMPILING = "numba:compile"


class _Once(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, started: Any) -> None:
        """A user's function alone is compiled too soon to be worth a word."""
        function = started.data["dispatcher"].py_func
        is_kernel = function.__module__.startswith("pdrsim.") and "." not in function.__qualname__
        alone = function.__name__.endswith("_alone") or "<" in function.__name__
        if self._actions and is_kernel and not alone:
            self._actions.pop()()

    def on_end(self, _: Any) -> None:
        pass


def on_first_compile(action: Callable[[], None]) -> AbstractContextManager[None]:
    return event.install_listener(COMPILING, _Once(action))


def announce_compiling(kernel: Any, signature: Any) -> None:
    """Numba tells its listeners of a CPU's kernels, and numba-cuda does not of a GPU's."""
    details = {"dispatcher": kernel, "args": signature, "return_type": None}
    with event.trigger_event(COMPILING, data=details):
        pass

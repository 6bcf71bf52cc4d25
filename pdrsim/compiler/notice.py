"""Notice when compiling begins."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _Once(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, _: Any) -> None:
        if self._actions:
            self._actions.pop()()

    def on_end(self, _: Any) -> None:
        pass


def on_first_compile(action: Callable[[], None]) -> AbstractContextManager[None]:
    return event.install_listener("numba:compile", _Once(action))

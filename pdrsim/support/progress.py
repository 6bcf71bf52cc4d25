"""How work that has no run to report to, such as reading a file, shows its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

# A display takes an activity, a part and a whole.
Show: TypeAlias = Callable[[str, float, float], None]

_show = ContextVar[Show]("show", default=lambda activity, done, total: None)


@contextmanager
def showing_progress(show: Show) -> Iterator[None]:
    token = _show.set(show)
    try:
        yield
    finally:
        _show.reset(token)


def show_progress(activity: str, done: float, total: float) -> None:
    _show.get()(activity, done, total)

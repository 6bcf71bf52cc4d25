"""A way out of long work, once a run has been asked to stop and its time to finish is over."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pdrsim.support.team import ALONE, Team

_deadline = ContextVar[tuple[Callable[[], bool], Team]]("deadline", default=(bool, ALONE))


class Overdue(Exception):
    """Whoever set the deadline catches this, and answers with what is known."""


@contextmanager
def deadline(has_passed: Callable[[], bool], team: Team = ALONE) -> Iterator[None]:
    token = _deadline.set((has_passed, team))
    try:
        yield
    finally:
        _deadline.reset(token)


def checkpoint() -> None:
    """Every member of the team must pass the same checkpoints."""
    has_passed, team = _deadline.get()
    if any(team.share(has_passed())):
        raise Overdue


def lone_checkpoint() -> None:
    """For work that members do at their own pace, which a team cannot leave."""
    if _deadline.get()[1].size == 1:
        checkpoint()

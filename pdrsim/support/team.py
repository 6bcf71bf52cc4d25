"""The processes that share one run. Alone, a process is a team of one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:  # The command line imports this before it needs NumPy.
    from pdrsim.support.arrays import Array

T = TypeVar("T")


class Team:
    """Every member must make the same calls in the same order. Rank 0 leads and owns the files."""

    rank = 0
    size = 1
    neighbours = 1  # Members on this machine, this one included.
    local_rank = 0

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def apart(self) -> "Team":
        """A team of this member alone, which keeps its place on the machine, and so its GPU."""
        alone = Team()
        alone.neighbours, alone.local_rank = self.neighbours, self.local_rank
        return alone

    def share(self, value: T) -> list[T]:
        """Every member's value, by rank, for everyone."""
        return [value]

    def collect(self, value: T) -> list[T]:
        """Every member's value for the leader, and nothing for the others."""
        return [value]

    def deal(self, values: Sequence[T]) -> list[T]:
        """Send values[rank] to each rank, and return what each sent here."""
        return list(values)

    def swap(self, outgoing: Mapping[int, "Array"], incoming: Mapping[int, "Array"]) -> None:
        """Send an array to each of some ranks, and fill in the arrays that they send back."""

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """End the whole job if this member meets an error that the others do not share."""
        yield

    def together(self, action: Callable[[], T]) -> T:
        """Act on every member. If any meets an error meant for the user, all raise it."""
        return action()

    def lead(self, action: Callable[[], Any]) -> Any:
        """Act on the leader alone. All get its result, or raise its error."""
        return self.share(self.together(lambda: action() if self.leads else None))[0]


ALONE = Team()

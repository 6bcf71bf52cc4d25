"""The processes that share one run. Alone, a process is a team of one."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:  # The command line imports this before it needs NumPy.
    from pdrsim.support.arrays import Array

T = TypeVar("T")

# The variables in which launchers give the size of a job and a process's rank.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMI_RANK"),
)
# Without a process manager, the tasks of a Slurm step are most often separate commands.
PLAIN_SLURM = "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"


def launched() -> tuple[int, int]:
    """The job's size and this process's rank, told without importing MPI."""
    choice = os.environ.get("PDRSIM_MPI", "")  # With 0 or 1, the user settles any doubt.
    for size, rank in {"0": (), "1": (*LAUNCHERS, PLAIN_SLURM)}.get(choice, LAUNCHERS):
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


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

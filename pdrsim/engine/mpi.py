"""A team of MPI ranks."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, RunError
from pdrsim.support.team import ALONE, Team, launched
from pdrsim.support.wording import printable

T = TypeVar("T")
FAILURE_SECONDS = 5  # How long a failing rank waits to learn whether all have failed.


@cache
def find_team() -> Team:
    size = launched()[0]
    if size == 1:
        return ALONE
    try:
        import pymetis  # noqa: F401 (better to miss it now than after loading)

        team = Ranks()
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"pdrsim was started on {size} ranks, but MPI support is missing "
            f'({str(error).splitlines()[0]}). Run pip install ".[mpi]" in pdrsim\'s folder, and '
            "pip install mpich if the machine has no MPI of its own."
        ) from None
    if team.size != size:
        raise InputError(
            f"pdrsim was started on {size} ranks, but mpi4py sees {team.size}. "
            "Use the mpiexec of the MPI library that mpi4py loads."
        )
    return team


class Ranks(Team):
    def __init__(self) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        # Libraries before MPI 4 count in 32 bits, and pkl5 sends more than 2 GiB all the same.
        self._mpi, self._world = MPI, pkl5.Intracomm(MPI.COMM_WORLD)
        self._failures = MPI.COMM_WORLD.Dup()
        self.rank, self.size = self._world.rank, self._world.size
        machine = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        self.neighbours, self.local_rank = machine.size, machine.rank

    def share(self, value: T) -> list[T]:
        return self._world.allgather(value)

    def collect(self, value: T) -> list[T]:
        return self._world.gather(value) or []

    def deal(self, values: Sequence[T]) -> list[T]:
        return self._world.alltoall(values)

    def swap(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        requests = [self._world.Irecv(values, rank) for rank, values in incoming.items()]
        requests += [self._world.Isend(values, rank) for rank, values in outgoing.items()]
        self._mpi.Request.Waitall(requests)

    def together(self, action: Callable[[], T]) -> T:
        failure = None
        try:
            result = action()
        except (InputError, RunError) as error:
            failure = error
        for found in self.share(failure):
            if found is not None:
                raise found
        return result

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._all_fail():
                raise
            # The others would wait for this rank for ever.
            if isinstance(error, InputError | RunError | MemoryError):
                cause = printable(str(error)) or "The memory ran out. Use more machines."
                print(f"Error on rank {self.rank}: {cause}", file=sys.__stderr__, flush=True)
            else:
                traceback.print_exc(file=sys.__stderr__)
            time.sleep(0.2)  # A launcher may drop what it has not yet passed on.
            self._world.Abort(2 if isinstance(error, InputError) else 1)

    def _all_fail(self) -> bool:
        """Each rank waits a little longer than the one before, so that only one speaks."""
        arrived = self._failures.Ibarrier()
        until = time.monotonic() + FAILURE_SECONDS + min(self.rank, 20) / 2
        while not (everyone := arrived.Test()) and time.monotonic() < until:
            time.sleep(0.01)
        return everyone

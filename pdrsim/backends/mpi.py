"""A team of MPI ranks."""

import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, RunError
from pdrsim.support.launcher import launched
from pdrsim.support.team import ALONE, Team

T = TypeVar("T")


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

        self._mpi, self._world = MPI, MPI.COMM_WORLD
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
        except (InputError, RunError):
            raise
        except BaseException:  # The others would wait for this rank for ever.
            traceback.print_exc(file=sys.__stderr__)
            self._world.Abort(1)

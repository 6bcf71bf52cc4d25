"""What a back end must offer."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrsim.agents.signals import Criteria
from pdrsim.agents.state import Constants, Graph, State
from pdrsim.engine.dynamics import Dynamics
from pdrsim.engine.region import Region
from pdrsim.support.arrays import Array

Columns: TypeAlias = slice | Array
ALL = slice(None)


class Environment(NamedTuple):
    """All that the agents read but never write."""

    graph: Graph
    constants: Constants
    probing: bool = False  # Whether the kernels must be able to work out the residual.


class Device(ABC):
    """A round's edges act on the state `now`, and its vertices on `later`, where arrays that
    take turns have swapped."""

    name: str
    by_address: bool  # Whether its kernels call the model's functions through their addresses.

    def __init__(self, region: Region, dynamics: Dynamics, commodities: int) -> None:
        self.region, self.dynamics, self.commodities = region, dynamics, commodities

    @abstractmethod
    def zeros(self, rows: int) -> Any:
        """An array with a column for each commodity."""

    @abstractmethod
    def clear(self, array: Any) -> None:
        """Set such an array to 0."""

    @abstractmethod
    def send(self, values: Array, into: Any = None) -> Any:
        """Copy a whole array to the device."""

    @abstractmethod
    def receive(self, array: Any) -> Array:
        """Copy a whole array from the device."""

    @abstractmethod
    def take(self, array: Any, rows: Array, columns: Columns = ALL) -> Array:
        """Copy some columns of some rows from the device."""

    @abstractmethod
    def put(self, array: Any, rows: Array, values: Array, columns: Columns = ALL) -> None:
        """The reverse of `take`."""

    @abstractmethod
    def launch(self, kernel: str, environment: Environment, state: State) -> None:
        """Run one of the agents' kernels, by its name."""

    @abstractmethod
    def blank(self, *shape: int) -> Any:
        """A proof's working array, of float64 zeros."""

    @abstractmethod
    def division(self, columns: int, size: int) -> tuple[int, int]:
        """For columns that need no cooperation, each of `size` values: how many chunks of them
        may be under way at once, and the columns in a chunk."""

    @abstractmethod
    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        """Run one of the proofs' kernels over so many items, of `size` values in all."""

    def shuttle(self, array: Any, rows: Array) -> "Shuttle":
        return Shuttle(self, array, rows)

    @abstractmethod
    def tally(self, environment: Environment, state: State, criteria: Criteria) -> Array:
        """The totals of the own agents' reports."""

    def step(self, environment: Environment, now: State, later: State) -> None:
        """One round, with no tally."""
        self.launch("update_edges", environment, now)
        self.launch("update_vertices", environment, later)

    @abstractmethod
    def rounds(
        self, environment: Environment, now: State, later: State, criteria: Criteria, log: Array
    ) -> None:
        """Whole rounds, each filling in a row of the host's log, unless the criteria halt them."""


class Shuttle:
    """Moves the same rows of an array, beyond an offset, to and from one buffer on the host."""

    def __init__(self, device: Device, array: Any, rows: Array) -> None:
        self._device, self._array, self._rows = device, array, rows
        self.buffer = np.empty((len(rows), device.commodities), array.dtype)

    def fetch(self, offset: int) -> None:
        self.buffer[:] = self._device.take(self._array, self._rows + offset)

    def deliver(self, offset: int) -> None:
        self._device.put(self._array, self._rows + offset, self.buffer)

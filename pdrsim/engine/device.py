"""What a back end must offer."""

from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pdrsim.agents.declaration import OWN_SCRATCH
from pdrsim.agents.stepping import ALL_OWN_SCRATCH
from pdrsim.compiler.program import Part, Program
from pdrsim.compiler.views import Scratch
from pdrsim.engine.kernels.distances import Search
from pdrsim.engine.region import Region
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.probe import MESSAGES
from pdrsim.support.arrays import Array

Columns: TypeAlias = slice | Array
Values: TypeAlias = Mapping[str, Any]  # It has all that a header may list, by key.
ALL = slice(None)


class Device(ABC):
    """A kernel is launched for a turn, 0 or 1, which says where arrays that alternate stand."""

    name: str
    width: int  # The columns that a row of commodities takes.
    workers: int  # The threads, or blocks of them, that step agents at the same time.
    is_apart = False  # It has a memory of its own, and works while the host does other things.
    walks_in_stages = False  # It needs a tree cut into many pieces, to keep its workers busy.
    # The device may work on this many rounds together. The driver makes each batch a multiple of
    # that number, because a smaller group reads the same memory for fewer rounds.
    overlap = 1
    parts = 1  # The tally is added up in so many parts.

    def __init__(self, region: Region, algorithm: Algorithm, commodities: int) -> None:
        self.region, self.algorithm, self.commodities = region, algorithm, commodities
        self._values: Sequence[Values] = ()
        self._scratch: dict[Any, Any] = {}

    def bind(self, values: Sequence[Values]) -> None:
        """Take the arrays and settings of each turn. All headers are then made anew."""
        self._values = values

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """Take the same agents with other parameters. Follow with `bind`."""
        self.algorithm = algorithm

    def values_for(self, programs: Sequence[Program], turn: int, workers: int) -> Values:
        """Those of the turn, and the rows that so many workers need to run the programs."""
        names = self.scratch_rows(*programs)
        if (shape := (workers, len(names))) not in self._scratch:
            self._scratch[shape] = self.scratch(*shape)
        scratch, width = self._scratch[shape], self.width
        own: dict[str, Any] = {
            name: Part(scratch, n * width, width) for n, name in enumerate(names)
        }
        own["has_scratch"] = count = sum(name.startswith(OWN_SCRATCH) for name in names)
        own[ALL_OWN_SCRATCH] = Part(scratch, 0, count * width) if count else None
        if MESSAGES in programs[0].entries:
            if MESSAGES not in self._scratch:
                self._scratch[MESSAGES] = Part(self.zeros(2 * workers))
            own[MESSAGES] = self._scratch[MESSAGES]
        return ChainMap(own, self._values[turn])  # type: ignore[arg-type]

    @staticmethod
    def scratch_rows(*programs: Program) -> list[str]:
        """The keys of the programs' scratch rows, of which a rule's own come first."""
        keys = {
            key for p in programs for key, entry in p.entries.items() if isinstance(entry, Scratch)
        }
        return sorted(keys, key=lambda key: (not key.startswith(OWN_SCRATCH), key))

    def scratch(self, workers: int, rows: int) -> Any:
        """An array in which each worker has so many rows of commodities, end to end."""
        return self.zeros(workers, max(rows * self.width, 1))

    @abstractmethod
    def zeros(self, rows: int, columns: int | None = None) -> Any:
        """An array in the run's precision. By default it has a column for each commodity."""

    @abstractmethod
    def clear(self, array: Any) -> None:
        """Set such an array to 0."""

    @abstractmethod
    def send(self, values: Array, into: Any = None) -> Any:
        """Copy a whole array to the device."""

    def lend(self, values: Array) -> Any:
        """Send an array that neither side will change, so that a CPU need not copy it."""
        return self.send(values) if self.is_apart else values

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
    def launch(self, kernel: str, turn: int) -> None:
        """Run one of the agents' kernels, by its name."""

    def step(self, turn: int) -> None:
        """One round, with no signals."""
        self.launch("update_edges", turn)
        self.launch("update_vertices", turn)

    @abstractmethod
    def rounds(self, count: int, turn: int, probing: bool) -> None:
        """Whole rounds, of which the first has this turn, until the clock says that they halt."""

    def explain_fault(self, side: str, row: int, fault: int) -> str:
        """Say what a user's step has raised. Only a CPU keeps the exception."""
        return "Its step raised an exception. To learn the line, set backend: cpu."

    @abstractmethod
    def blank(self, *shape: int) -> Any:
        """A proof's working array, of float64 zeros."""

    @abstractmethod
    def columns_at_once(self, columns: int, rows: int) -> int:
        """How many of so many independent columns each worker should take."""

    @abstractmethod
    def find_distances(self, search: Search, vertices: int) -> None:
        """Fill in what each origin pays."""

    @abstractmethod
    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        """Run one of the proofs' kernels over so many items, of `size` values in all."""

    def shuttle(self, array: Any, rows: Array) -> "Shuttle":
        return Shuttle(self, array, rows)


class Shuttle:
    """Moves the same rows of an array, beyond an offset, to and from one buffer on the host."""

    def __init__(self, device: Device, array: Any, rows: Array) -> None:
        self._device, self._array, self._rows = device, array, rows
        self.buffer = np.empty((len(rows), array.shape[1]), array.dtype)

    def fetch(self, offset: int) -> None:
        self.buffer[:] = self._device.take(self._array, self._rows + offset)

    def deliver(self, offset: int) -> None:
        self._device.put(self._array, self._rows + offset, self.buffer)

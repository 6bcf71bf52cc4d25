"""What a back end must offer: memory, and a way to run the kernels. See cpu.py and cuda.py."""

from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pdrsim.agents.declaration import OWN_SCRATCH
from pdrsim.agents.signals import CLOCK, WIDTH
from pdrsim.agents.stepping import ALL_OWN_SCRATCH
from pdrsim.compiler.program import Part, Program
from pdrsim.compiler.views import Scratch
from pdrsim.engine.kernels.distances import PathSearch
from pdrsim.engine.region import Region
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.probe import MESSAGES
from pdrsim.support.arrays import Array

Columns: TypeAlias = slice | Array
HeaderValues: TypeAlias = MutableMapping[str, Any]  # All that a kernel's header may list, by key.
ALL = slice(None)
LONGEST_BATCH = 4096  # The log has room for the scalars of so many rounds.


def scratch_rows(*programs: Program) -> list[str]:
    """The keys of the programs' scratch rows, of which a rule's own come first."""
    keys = {key for p in programs for key, entry in p.entries.items() if isinstance(entry, Scratch)}
    return sorted(keys, key=lambda key: (not key.startswith(OWN_SCRATCH), key))


class Device(ABC):
    """The host steers the kernels through `clock`, and finds the rounds' scalars in `log`.

    The methods that move arrays are those for the host's own memory, unless a device `is_apart`.
    """

    name: str
    width: int  # The columns that a row of commodities takes.
    workers: int  # The threads, or blocks of them, that step agents at the same time.
    is_apart = False  # The device has a memory of its own, and works beside the host.
    walks_in_stages = False  # The device needs a tree cut into many pieces, to keep busy.
    # The device may work on this many rounds together. The driver makes each batch a multiple of
    # that number, because a smaller group reads the same memory for fewer rounds.
    overlap = 1
    parts = 1  # The tally is added up in so many parts.
    padding = 0  # The padding is the count of unused values after each worker's scratch rows.

    def __init__(self, region: Region, algorithm: Algorithm, commodities: int) -> None:
        self.region, self.algorithm, self.commodities = region, algorithm, commodities
        self.clock, self.log = np.zeros(len(CLOCK)), np.zeros((LONGEST_BATCH, WIDTH))
        self._scratch: dict[tuple[int, int], Any] = {}

    def bind(self, turns: Sequence[HeaderValues]) -> None:
        """Take the arrays and settings, for which all headers are then made anew.

        There are two turns if two arrays trade places in every round, and otherwise one.
        """
        self._turns = turns

    @abstractmethod
    def run(self, kernels: tuple[str, ...], turn: int, rounds: int = 1) -> None:
        """Run the agents' kernels of these names in order, for some rounds or until they halt.

        The first round takes the arrays of `turn`, and each further round those of the next.
        """

    def values_for(self, programs: Sequence[Program], turn: int, workers: int) -> HeaderValues:
        """Those of the turn, and the rows that so many workers need to run the programs."""
        names, width = scratch_rows(*programs), self.width
        scratch = self._work_space(workers, max(len(names) * width + self.padding, 1))
        own: HeaderValues = {name: Part(scratch, n * width, width) for n, name in enumerate(names)}
        own["has_scratch"] = count = sum(name.startswith(OWN_SCRATCH) for name in names)
        own[ALL_OWN_SCRATCH] = Part(scratch, 0, count * width) if count else None
        if MESSAGES in programs[0].entries:
            own[MESSAGES] = self._work_space(2 * workers, width)
        return ChainMap(own, self._turns[turn % len(self._turns)])

    def _work_space(self, rows: int, columns: int) -> Any:
        """Kernels run one after another, so those that need the same shape share an array."""
        if (rows, columns) not in self._scratch:
            self._scratch[rows, columns] = self.zeros(rows, columns)
        return self._scratch[rows, columns]

    def explain_fault(self, side: str, row: int, fault: int) -> str:
        """Say what a user's step has raised. Only a CPU keeps the exception."""
        return "Its step raised an exception. To learn the line, set backend: cpu."

    @abstractmethod
    def zeros(self, rows: int, columns: int) -> Any:
        """An array in the run's precision, with at least one row."""

    def clear(self, array: Any) -> None:
        array[...] = 0

    def send(self, values: Array, into: Any = None) -> Any:
        """Copy a whole array to the device."""
        if into is None:
            return values.copy()
        into[...] = values
        return into

    def lend(self, values: Array) -> Any:
        """Send an array that a CPU need not copy."""
        return self.send(values) if self.is_apart else values

    def receive(self, array: Any) -> Array:
        """Copy a whole array from the device."""
        return array.copy()

    def take(self, array: Any, rows: Array, columns: Columns = ALL) -> Array:
        """Copy some columns of some rows from the device."""
        return array[rows if isinstance(columns, slice) else rows[:, np.newaxis], columns]

    def put(self, array: Any, rows: Array, values: Array, columns: Columns = ALL) -> None:
        """The reverse of `take`."""
        array[rows if isinstance(columns, slice) else rows[:, np.newaxis], columns] = values

    def shuttle(self, array: Any, rows: Array) -> "Shuttle":
        return Shuttle(array, rows)

    def blank(self, *shape: int) -> Any:
        """A proof's working array, of float64 zeros."""
        return np.zeros(shape)

    def columns_at_once(self, columns: int, rows: int) -> int:
        """How many of so many independent columns each worker should take in a proof."""
        return 1  # A GPU's neighbouring threads then read neighbouring addresses.

    @abstractmethod
    def find_distances(self, search: PathSearch, vertices: int) -> None:
        """Fill in what each origin pays."""

    @abstractmethod
    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        """Run one of the proofs' kernels over so many items, of `size` values in all."""


class Shuttle:
    """Moves the same rows of an array, beyond an offset, to and from one buffer on the host."""

    def __init__(self, array: Any, rows: Array) -> None:
        self._array, self._rows = array, rows
        self.buffer = np.empty((len(rows), array.shape[1]), array.dtype)

    def fetch(self, offset: int) -> None:
        self.buffer[:] = self._array[self._rows + offset]

    def deliver(self, offset: int) -> None:
        self._array[self._rows + offset] = self.buffer

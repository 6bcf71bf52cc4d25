"""The state after each round of a batch, which is then read for all those rounds at once.

Reading a small frame by itself takes far longer than the round that made it.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from pdrsim.agents.messages import message_row
from pdrsim.engine.arrays import EDGE_VALUES, Arrays
from pdrsim.engine.device import Columns
from pdrsim.support.arrays import Array


class Snapshots(Arrays):
    """It reads as Arrays does, with an axis of rounds after that of the agents. It is for one
    process alone."""

    def __init__(self, live: Arrays, first_round: int, keys: Collection[str] | None = None) -> None:
        """It copies the arrays with these keys, or else all."""
        vars(self).update(vars(live), round=0)
        keys = ("flow", "imbalance", *self._algorithm.state) if keys is None else keys
        self._copies: dict[str, Any] = {self._own(key): [] for key in (*keys, *EDGE_VALUES)}
        self._first_round, self.count, self._sources = first_round, 0, []
        for turn in range(2):
            self.turn = turn
            self._sources.append(
                [(self.on_device(key), kept) for key, kept in self._copies.items()]
            )

    def _own(self, key: str) -> str:
        """Messages and inboxes lie in the array of the state that they carry."""
        return piece.key if (piece := self._piece(key)) else key

    def add(self, turn: int) -> None:
        for array, copies in self._sources[turn]:
            copies.append(self._device.receive(array))
        self.count += 1

    def _take(self, key: str, rows: Array, columns: Columns) -> Array:
        piece, rounds, rows = self._piece(key), np.arange(self.count), rows[:, np.newaxis]
        # The newest message moves with the round.
        if piece and (piece.told or piece.is_port) and key == piece.key:
            tellers = 2 * len(self._region.links) if piece.is_port else len(self._region.vertices)
            history = self._algorithm.messages.history
            rows = rows + message_row(0, self._first_round + rounds, tellers, history)  # type: ignore[arg-type]
        kept = self._copies[self._own(key)]
        copies = np.array(kept) if self.count > 1 else kept[0][np.newaxis]
        return copies[rounds, rows, self._columns(key, columns)[1]]

    def edge_values(self) -> Array:
        return self._joined(np.array([self._copies[key] for key in EDGE_VALUES])).swapaxes(1, 2)

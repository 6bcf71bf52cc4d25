"""Which rounds are stored in full."""

import bisect
import math

from pdrsim.inputs.scenario.settings import Record

CHEAP = 64e6  # Bytes that may go on storing every round.
FEWEST_DENSE = 32
LARGE_GAP = 400  # Writing a frame costs about as much as 15 rounds.
GROWTH = 1.1
HORIZON = 10**6  # The round that keyframes should reach before the budget is spent.
MOST_KEYFRAMES = 200
HISTORY_SHARE = 1 / 3  # Of the room. Half may go on the first rounds, and keyframes need the rest.


class Keyframes:
    """The plan does not depend on when a run stops, so a resumed run stores the same rounds."""

    def __init__(self, record: Record, frame_size: int, proof_size: int, loads_size: int) -> None:
        self._every = record.every
        frame_size += 200
        # What the last frame, the proof and the scalars will need.
        self.room = record.budget - 2 * frame_size - proof_size - record.budget / 20
        # The rounds whose loads and congestions are stored.
        self.history_rounds = int(max(self.room, 0) * HISTORY_SHARE // max(2 * loads_size, 1))
        cheap = min(self.room / 2, max(CHEAP, record.budget / 16))
        self._dense = int(cheap // frame_size) if cheap >= FEWEST_DENSE * frame_size else 0
        count = min(int(self.room // frame_size) - self._dense, MOST_KEYFRAMES)
        gap = max(self._dense / 8, 2.0) if frame_size * FEWEST_DENSE <= CHEAP else LARGE_GAP
        growth = min(max(GROWTH, (HORIZON / gap) ** (1 / max(count, 1))), 4.0)
        self._rounds = [self._dense]
        for _ in range(count):
            self._rounds.append(self._rounds[-1] + math.ceil(gap))
            gap *= growth

    def last_in_a_row(self, round: int) -> float:
        """Every round after this one is stored, up to the one that it returns."""
        if self._every is not None:
            return math.inf if self._every == 1 else round
        return max(self._dense, round)

    def after(self, round: int) -> float:
        """The next round to store."""
        if self._every is not None:
            return (round // self._every + 1) * self._every
        if round < self._dense:
            return round + 1
        index = bisect.bisect_right(self._rounds, round)
        return self._rounds[index] if index < len(self._rounds) else math.inf

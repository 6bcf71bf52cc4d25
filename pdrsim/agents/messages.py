"""What vertices tell their edges, and what of it arrives.

A message may be late or lost, and an edge may sleep. Each draw is a hash of the seed, the round and
the agent, so nothing about a message in flight needs to be remembered but its content.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pdrsim.agents.chance import CERTAIN, draw

TAIL, HEAD, SLEEP = range(3)  # What a draw is for.
SPARE_HISTORY = 2  # These further rounds make it rare that an edge must copy a message to keep it.


class Delivery(NamedTuple):
    """How messages travel, as a kernel reads it. Chances are out of CERTAIN."""

    history: int  # The rounds for which a vertex's messages are held.
    delay: int
    loss: int
    sleep: int
    seed: int


@dataclass(frozen=True)
class Messages:
    delay: int = 0
    loss: float = 0.0
    sleep: float = 0.0
    seed: int = 0

    @property
    def perfect(self) -> bool:
        return not (self.delay or self.loss or self.sleep)

    @property
    def history(self) -> int:
        return self.delay + 1 + SPARE_HISTORY * bool(self.loss)

    @property
    def staleness(self) -> float:
        """The mean age, in rounds, of the message that an edge goes by."""
        age, none_yet = 0.0, 1.0
        for late in range(self.delay):
            none_yet *= 1 - (1 - self.loss) * (late + 1) / (self.delay + 1)
            age += none_yet
        return age + none_yet * self.loss / (1 - self.loss)

    def delivery(self) -> Delivery:
        loss, sleep = (math.ceil(chance * CERTAIN) for chance in (self.loss, self.sleep))
        return Delivery(self.history, self.delay, loss, sleep, self.seed)


def age_of(link: int, end: int, latest: int, delivery: Delivery) -> int:
    """How many rounds late the newest message to have arrived is, or −1 if it is in the inbox."""
    for age in range(delivery.history):
        if age > latest:  # Nothing has arrived yet, and this row of the history is still 0.
            return age
        loss_draw, lateness = draw(delivery.seed, latest - age, 3 * link + end)
        if loss_draw >= delivery.loss and (lateness * (delivery.delay + 1)) >> 32 <= age:
            return age
    return -1


def is_awake(link: int, round: int, delivery: Delivery) -> bool:
    return draw(delivery.seed, round, 3 * link + SLEEP)[0] >= delivery.sleep


def message_row(vertex: int, round: int, vertices: int, history: int) -> int:
    """The array of messages has a row for each vertex in each of the last few rounds."""
    return vertex + vertices * ((round + history) % history if history > 1 else 0)


def inbox_row(link: int, end: int, vertices: int, history: int) -> int:
    """Two rows for each link follow, for the messages that it still goes by after that."""
    return vertices * history + 2 * link + end

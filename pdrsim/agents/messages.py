"""What vertices tell their edges, and what of it arrives.

A message may be late or lost, and an edge may sleep. Each draw is a hash of the seed, the round and
the agent, so nothing about a message in flight needs to be remembered but its content.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdrsim.agents.ports import channels, lanes
from pdrsim.agents.state import ROUND, Constants, Delivery, Graph, State
from pdrsim.compiler.linker import Function
from pdrsim.support.arrays import Array

TAIL, HEAD, SLEEP = range(3)  # What a draw is for.
CERTAIN = 1 << 32
SPARE_HISTORY = 2  # Rounds. They make it rare that an edge must copy a message to keep it.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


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


def _mix(value: np.uint64) -> np.uint64:
    """SplitMix64's step."""
    value = value + GOLDEN
    value = (value ^ (value >> np.uint64(30))) * MIXERS[0]
    value = (value ^ (value >> np.uint64(27))) * MIXERS[1]
    return value ^ (value >> np.uint64(31))


def draw(seed: int, round: int, agent: int, purpose: int) -> tuple[int, int]:
    """Two independent whole numbers below 2³²."""
    bits = _mix(_mix(_mix(np.uint64(seed)) ^ np.uint64(round)) ^ np.uint64(3 * agent + purpose))
    return np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(CERTAIN - 1))  # type: ignore[return-value]


def message_row(vertex: int, round: int, channel: int, graph: Graph, constants: Constants) -> int:
    """Where State.message holds what a vertex tells at the end of a round."""
    history = constants.delivery.history
    slot = (round + history) % history if history > 1 else 0
    return (slot * len(graph.degree) + vertex) * channels() + channel


def age_of(link: int, end: int, latest: int, delivery: Delivery) -> int:
    """How many rounds late the newest message to have arrived is, or −1 if it is in the inbox."""
    for age in range(delivery.history):
        if age > latest:  # Nothing has arrived yet, and this row of the history is still 0.
            return age
        fate, lateness = draw(delivery.seed, latest - age, link, end)
        if fate >= delivery.loss and (lateness * (delivery.delay + 1)) >> 32 <= age:
            return age
    return -1


def is_awake(link: int, round: int, delivery: Delivery) -> bool:
    return draw(delivery.seed, round, link, SLEEP)[0] >= delivery.sleep


def _newest(
    link: int, end: int, channel: int, graph: Graph, state: State, constants: Constants
) -> tuple[Array, int]:
    """The newest message to have arrived from one end, and its age."""
    round = int(state.clock[ROUND])
    age = age_of(graph.number[link], end, round, constants.delivery)
    if age < 0:
        return state.inbox[(2 * link + end) * channels() + channel], age
    vertex = graph.head[link] if end == HEAD else graph.tail[link]
    return state.message[message_row(vertex, round - age, channel, graph, constants)], age


def heard(
    link: int, channel: int, graph: Graph, state: State, constants: Constants
) -> tuple[Array, Array]:
    """What a link goes by, of all that its tail and its head have told it."""
    at_tail = _newest(link, TAIL, channel, graph, state, constants)[0]
    return at_tail, _newest(link, HEAD, channel, graph, state, constants)[0]


def listen(link: int, graph: Graph, state: State, constants: Constants) -> bool:
    """Keep a message that is about to leave the history. Returns whether the link is awake."""
    delivery, (first, step) = constants.delivery, lanes()
    for end in range(2 if delivery.loss else 0):
        for channel in range(channels()):
            message, age = _newest(link, end, channel, graph, state, constants)
            if age == delivery.history - 1:
                kept = state.inbox[(2 * link + end) * channels() + channel]
                for commodity in range(first, len(kept), step):
                    kept[commodity] = message[commodity]
    return is_awake(graph.number[link], int(state.clock[ROUND]) + 1, delivery)


def _on_time(link: int, end: int, latest: int, delivery: Delivery) -> int:
    return 0


def _awake(link: int, graph: Graph, state: State, constants: Constants) -> bool:
    return True


PERFECT: dict[Function, Function] = {age_of: _on_time, listen: _awake}

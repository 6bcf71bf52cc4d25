"""What vertices tell their edges, what of it arrives, and the random draws that decide that.

A message may be late, lost or distorted, and an edge may sleep. Each draw is a hash of the seed,
the round and the agent. So nothing about a message in flight needs to be kept but its content, and
a replay, a fork and every rank draw the same numbers, in whatever order they ask.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrsim.problem.expansion import Expansion
from pdrsim.support.arrays import Array

TAIL, HEAD, SLEEP = range(3)  # What a draw is for.
# Keeping messages this many rounds longer means that an edge rarely has to copy one.
SPARE_HISTORY = 2
CERTAIN = 1 << 32  # A chance is given as a whole number out of this.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
LAST_PLACE = np.float64(2.0**-53)


class Delivery(NamedTuple):
    """How messages travel to one link, as a kernel reads it. Chances are out of CERTAIN."""

    history: int  # The rounds for which a vertex's messages are held.
    delay: int
    loss: int
    sleep: int
    seed: int


ByAgent: TypeAlias = float | tuple[float, ...]  # A setting is one number, or one for each agent.


@dataclass(frozen=True)
class Messages:
    """How unreliable messages are. `distortion` may differ by vertex, and the rest by edge."""

    delay: ByAgent = 0
    loss: ByAgent = 0.0
    sleep: ByAgent = 0.0
    seed: int = 0
    distortion: ByAgent = 1.0

    @classmethod
    def of(cls, **values: Any) -> "Messages":
        """Make the settings from plain values, and turn lists into tuples so that they hash."""
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in values.items()})  # type: ignore[arg-type]

    @cached_property
    def by_edge(self) -> Array:
        """Rows of delay, loss and sleep, with a column for each edge or one for all."""
        settings = map(np.atleast_1d, (self.delay, self.loss, self.sleep))
        return np.array(np.broadcast_arrays(*settings), float)

    @cached_property
    def longest_delay(self) -> int:
        return int(self.by_edge[0].max(initial=0))

    @cached_property
    def lossy(self) -> bool:
        return bool(self.by_edge[1].any())

    @cached_property
    def distorted(self) -> bool:
        return bool(np.not_equal(self.distortion, 1).any())

    @property
    def perfect(self) -> bool:
        return not (self.by_edge.any() or self.distorted)

    @cached_property
    def history(self) -> int:
        return self.longest_delay + 1 + (SPARE_HISTORY if self.lossy else 0)

    @cached_property
    def _acting(self) -> Array:
        """The columns of `by_edge` for edges that neither lose every message nor always sleep."""
        return self.by_edge[:, (self.by_edge[1:] < 1).all(axis=0)]

    @cached_property
    def staleness(self) -> float:
        """The mean age, in rounds, of the message that an edge goes by, at the worst edge."""
        kinds = np.unique(self._acting[:2], axis=1).T.tolist()
        return max((_mean_age(int(delay), loss) for delay, loss in kinds), default=0.0)

    @cached_property
    def mean_sleep(self) -> float:
        return float(self._acting[2].mean()) if self._acting.size else 0.0

    def delivery(self, edges: Array) -> Delivery:
        """Return the delivery of one of the user's edges, or of an array of them."""
        columns = edges if self.by_edge.shape[1] > 1 else np.zeros_like(edges)
        delay, loss, sleep = self.by_edge[:, columns]
        chances = np.ceil(np.array([loss, sleep]) * CERTAIN).astype(np.int64)
        return Delivery(self.history, delay.astype(np.int64), chances[0], chances[1], self.seed)

    def opposite_pairs(self, expansion: Expansion) -> Array:
        """Pair each edge with its opposite, or with −1, unless their messages travel unalike."""
        pairs = expansion.opposite_pairs
        if self.by_edge.shape[1] <= 1:
            return pairs
        forth, back = (self.by_edge[:, expansion.users_edges[side]] for side in pairs.T)
        apart = (forth != back).any(axis=0) & (pairs[:, 1] >= 0)
        alone = pairs[apart].ravel()
        return np.vstack([pairs[~apart], np.column_stack([alone, np.full(len(alone), -1)])])

    def distortions(self, expansion: Expansion) -> Array:
        """Each vertex's factor. The helpers of a shared link tell the truth."""
        network, factors = expansion.network, np.ones(expansion.vertex_count)
        own = expansion.users_vertices[: network.split_vertex_count]
        factors[: len(own)] = np.broadcast_to(self.distortion, network.vertex_count)[own]
        return factors

    def row_counts(self, links: int, vertices: int) -> tuple[int, int]:
        """Count the rows for the last few rounds' messages, and the rows for the links' inboxes."""
        return vertices * self.history, 2 * links if self.lossy else 0


def _mean_age(delay: int, loss: float) -> float:
    age, none_yet = 0.0, 1.0
    for late in range(delay):
        none_yet *= 1 - (1 - loss) * (late + 1) / (delay + 1)
        age += none_yet
    return age + none_yet * loss / (1 - loss)


def _mix(value: np.uint64) -> np.uint64:
    """SplitMix64's step."""
    value = value + GOLDEN
    value = (value ^ (value >> np.uint64(30))) * MIXERS[0]
    value = (value ^ (value >> np.uint64(27))) * MIXERS[1]
    return value ^ (value >> np.uint64(31))


def _hash(seed: int, round: int, subject: int) -> np.uint64:
    return _mix(_mix(_mix(np.uint64(seed)) ^ np.uint64(round)) ^ np.uint64(subject))


def draw(seed: int, round: int, subject: int) -> tuple[int, int]:
    """Two independent whole numbers below CERTAIN."""
    bits = _hash(seed, round, subject)
    return np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(CERTAIN - 1))  # type: ignore[return-value]


def uniform(seed: int, round: int, agent: int, count: int) -> float:
    """The number in [0, 1) that an agent draws after it has drawn `count` others in this round."""
    bits = _mix(_hash(seed, round, agent) ^ np.uint64(count))
    return np.float64(bits >> np.uint64(11)) * LAST_PLACE


def age_of(link: int, end: int, latest: int, delivery: Delivery) -> int:
    """Return the age of the newest message to have arrived, or −1 if it is in the inbox."""
    for age in range(delivery.history):
        if age > latest:  # Nothing has arrived yet, and this row of the history is still 0.
            return age
        loss_draw, lateness = draw(delivery.seed, latest - age, 3 * link + end)
        # Lateness is even from 0 to the delay.
        rounds_late = (lateness * (delivery.delay + 1)) >> 32
        if loss_draw >= delivery.loss and rounds_late <= age:
            return age
    return -1


def is_awake(link: int, round: int, delivery: Delivery) -> bool:
    return draw(delivery.seed, round, 3 * link + SLEEP)[0] >= delivery.sleep


def message_row(vertex: int, round: int, vertices: int, history: int) -> int:
    """The array of messages has a row for each vertex in each of the last few rounds."""
    return vertex + vertices * ((round + history) % history if history > 1 else 0)


def port_row(row: int, port: int, vertices: int, ports: int, history: int) -> int:
    """The row of a port's part of the message that is in `row` of the array of messages.

    The array of ports is laid out as that one is, with port 2 × link + end in a vertex's place.
    """
    if row < vertices * history:
        return port + ports * (row // vertices)
    return row + (ports - vertices) * history


def inbox_row(link: int, end: int, vertices: int, history: int) -> int:
    """A link has an inbox row for each end, to keep a message that the history has dropped."""
    return vertices * history + 2 * link + end

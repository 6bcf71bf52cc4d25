"""Random numbers with no state: each is a hash of the seed, the round and what it is for.

A replay, a fork and every rank therefore draw the same numbers, in whatever order they ask.
"""

import numpy as np

CERTAIN = 1 << 32  # A chance is given as a whole number out of this.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
LAST_PLACE = np.float64(2.0**-53)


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

"""The peers in JAX. Shapes are fixed, so a search for levels takes in every edge or none."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers import BY_CAPACITY, BY_CONGESTION, HONESTY, MOMENTUM, PULL, RATE
from benchmarks.peers.plain_rule import Arrays, InJax, imbalance_in_jax


def _shared(wanted: Any, given: Arrays, stiffness: float, guess: Any) -> tuple[Any, Any]:
    """The flow and the level, by the method of `in_numpy.water_level`."""
    wanted = wanted.clip(0)
    is_full = wanted.sum(axis=1) > given.capacity

    def improved(level: Any, least: Any) -> tuple[Any, Any]:
        is_above = wanted > level[:, None]
        count = is_above.sum(axis=1, dtype=jnp.float32)
        excess = jnp.where(is_above, wanted, 0).sum(axis=1) - given.capacity
        better = jnp.maximum(excess / jnp.maximum(count + stiffness, 1), least)
        return jnp.where(is_full, better, 0), jnp.where(is_full, count, 0)

    def go_on(search: Any) -> Any:
        level, last_count, _, is_first = search
        level, count = improved(level, jnp.where(is_first, 0, level))
        return level, count, (count != last_count).any(), False

    first = jnp.where(is_full, guess, 0), jnp.full_like(guess, -1), is_full.any(), True
    level = jax.lax.while_loop(lambda search: search[2], go_on, first)[0]
    return (wanted - level[:, None]).clip(0), level


def _height(flow: Any, given: Arrays) -> Any:
    return imbalance_in_jax(flow, given) / given.degree


def _drop(potential: Any, given: Arrays) -> Any:
    return potential[given.tails] - potential[given.heads]


def _lying(given: Arrays, round: Any, flow: Any, level: Any) -> Any:
    wanted = flow + _drop(HONESTY / 2 * _height(flow, given), given)
    return _shared(wanted, given, BY_CONGESTION, level)


def _two_hops(given: Arrays, round: Any, flow: Any, level: Any, last: Any) -> Any:
    tails, heads, height = given.tails, given.heads, _height(flow, given)
    around = jnp.zeros_like(last).at[tails].add(last[heads]).at[heads].add(last[tails])
    wanted = flow + _drop(height / 2 + PULL * around / given.degree, given)
    return *_shared(wanted, given, BY_CONGESTION, level), height


def _heavy_ball(given: Arrays, round: Any, flow: Any, level: Any, before: Any) -> Any:
    wanted = flow + _drop(_height(flow, given) / 2, given) + MOMENTUM * (flow - before)
    return *_shared(wanted, given, BY_CONGESTION, level), flow


def _edge_balancing(given: Arrays, round: Any, flow: Any, level: Any, queue: Any) -> Any:
    queue += _height(flow, given)
    return *_shared(RATE * _drop(queue, given), given, BY_CAPACITY, level), queue


def _back_pressure(given: Arrays, round: Any, flow: Any, level: Any) -> Any:
    drop = _drop((round - 1) * imbalance_in_jax(flow, given), given)
    best = jnp.arange(len(flow)), drop.argmax(axis=1)
    sent = (drop[best] / given.degree[given.tails, 0]).clip(0, given.capacity)
    wanted = (flow * (1 - 1 / round)).at[best].add(sent / round)
    return _shared(wanted, given, BY_CAPACITY, level)


def peer(rule: str, arrays: Arrays) -> InJax:
    vertices = np.zeros_like(arrays.supply)
    edges = np.zeros((len(arrays.tails), vertices.shape[1]), np.float32)
    rules: dict[str, tuple[Any, ...]] = {
        "back_pressure": (_back_pressure,),
        "two_hops": (_two_hops, vertices),
        "heavy_ball": (_heavy_ball, edges),
        "edge_balancing": (_edge_balancing, vertices),
        "lying": (_lying,),
    }
    one_round, *state = rules[rule]
    return InJax(arrays, one_round, (np.zeros_like(arrays.capacity), *state))

"""The paper's step with no capacities: as a user's class, and as one would write it with arrays."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import pdrsim


class Plain(pdrsim.Edge):
    def step(self) -> None:
        for k in self.commodities:
            self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2


RULE = pdrsim.Rule(edge=Plain, share="none")


class Arrays(NamedTuple):
    tails: Any
    heads: Any
    supply: Any  # Vertices × commodities.
    degree: Any  # Vertices × 1.
    capacity: Any


def arrays_of(start: pdrsim.Simulation) -> Arrays:
    """The simulation must be at round 0, where each imbalance is a supply."""
    number = {name: place for place, name in enumerate(start.vertex_names)}
    ends = np.array([[number[name] for name in edge] for edge in start.edge_ends], np.int32)
    degree = np.maximum(np.bincount(ends.ravel(), minlength=len(number)), 1).astype(np.float32)
    capacity = start.capacity.astype(np.float32)
    tails, heads = ends.T.copy()
    return Arrays(tails, heads, np.array(start.imbalance), degree[:, np.newaxis], capacity)


def incidence_of(arrays: Arrays) -> Any:
    """Vertices × edges, with 1 at an edge's head and −1 at its tail."""
    edges = np.arange(len(arrays.tails), dtype=np.int32)
    places = np.concatenate([arrays.heads, arrays.tails]), np.tile(edges, 2)
    signs = np.repeat(np.float32([1, -1]), len(edges))
    return scipy.sparse.csr_array((signs, places), (len(arrays.degree), len(edges)))


def imbalance_in_jax(flow: Any, given: Arrays) -> Any:
    return given.supply.at[given.heads].add(flow).at[given.tails].add(-flow)


def _plain_round(given: Arrays, round: Any, flow: Any) -> tuple[Any]:
    height = imbalance_in_jax(flow, given) / given.degree
    return ((flow + (height[given.tails] - height[given.heads]) / 2).clip(0),)


class InJax:
    """XLA compiles all the rounds of a step as one program.

    `one_round` takes the arrays, the round's number, the flow and any more state, which starts as
    `state`. It returns the new flow and state.
    """

    def __init__(
        self, arrays: Arrays, one_round: Callable[..., Any] = _plain_round, state: Any = ()
    ) -> None:
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # pdrsim needs memory too.
        import jax

        def advance(state: Any, given: Arrays, done: Any, rounds: Any) -> Any:
            return jax.lax.fori_loop(
                done + 1, done + rounds + 1, lambda n, state: one_round(given, n, *state), state
            )

        self.label = f"JAX {jax.__version__}, on its {jax.default_backend()}"
        self._advance = jax.jit(advance, donate_argnums=0)
        self._given, self._round = jax.device_put(arrays), 0
        flow = np.zeros((len(arrays.tails), arrays.supply.shape[1]), np.float32)
        self._state = tuple(map(jax.numpy.array, (flow, *state)))

    def step(self, rounds: int) -> None:
        self._state = self._advance(self._state, self._given, self._round, rounds)
        self._state[0].block_until_ready()
        self._round += rounds

    @property
    def flow(self) -> np.ndarray:
        return np.array(self._state[0])


class InCupy:
    """The imbalance is a sparse product, and an edge's step is one fused kernel."""

    def __init__(self, arrays: Arrays) -> None:
        import cupy
        from cupyx.scipy.sparse import csr_matrix

        self.label, self._cupy = f"CuPy {cupy.__version__}", cupy
        self._incidence = csr_matrix(scipy.sparse.csr_matrix(incidence_of(arrays)))
        self._given = Arrays(*map(cupy.asarray, arrays))
        self._flow = cupy.zeros((len(arrays.tails), arrays.supply.shape[1]), np.float32)
        self._moved = cupy.fuse(lambda flow, tail, head: cupy.maximum(flow + (tail - head) / 2, 0))

    def step(self, rounds: int) -> None:
        tails, heads, supply, degree, _ = self._given
        for _ in range(rounds):
            height = (supply + self._incidence @ self._flow) / degree
            self._flow = self._moved(self._flow, height[tails], height[heads])
        self._cupy.cuda.runtime.deviceSynchronize()

    @property
    def flow(self) -> np.ndarray:
        return self._cupy.asnumpy(self._flow)


PEERS = {"jax": InJax, "cupy": InCupy}

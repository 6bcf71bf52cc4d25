"""The paper's step with no capacities: as a user's class, and as one would write it with arrays."""

import os
from typing import Any, NamedTuple

import numpy as np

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


def arrays_of(start: pdrsim.Simulation) -> Arrays:
    """The simulation must be at round 0, where each imbalance is a supply."""
    number = {name: place for place, name in enumerate(start.vertex_names)}
    ends = np.array([[number[name] for name in edge] for edge in start.edge_ends], np.int32)
    degree = np.maximum(np.bincount(ends.ravel(), minlength=len(number)), 1).astype(np.float32)
    return Arrays(*ends.T.copy(), np.array(start.imbalance), degree[:, np.newaxis])


class InJax:
    """XLA compiles all the rounds of a step as one program."""

    def __init__(self, arrays: Arrays) -> None:
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # pdrsim needs memory too.
        import jax

        def advance(flow: Any, given: Arrays, rounds: int) -> Any:
            def one_round(_: int, flow: Any) -> Any:
                imbalance = given.supply.at[given.heads].add(flow).at[given.tails].add(-flow)
                height = imbalance / given.degree
                return jax.numpy.maximum(flow + (height[given.tails] - height[given.heads]) / 2, 0)

            return jax.lax.fori_loop(0, rounds, one_round, flow)

        self.label = f"JAX {jax.__version__}, on its {jax.default_backend()}"
        self._advance = jax.jit(advance, static_argnums=2, donate_argnums=0)
        self._given = jax.device_put(arrays)
        self._flow = jax.numpy.zeros((len(arrays.tails), arrays.supply.shape[1]), np.float32)

    def step(self, rounds: int) -> None:
        self._flow = self._advance(self._flow, self._given, rounds).block_until_ready()

    @property
    def flow(self) -> np.ndarray:
        return np.array(self._flow)


class InCupy:
    """The imbalance is a sparse product, and an edge's step is one fused kernel."""

    def __init__(self, arrays: Arrays) -> None:
        import cupy
        import scipy.sparse
        from cupyx.scipy.sparse import csr_matrix

        edges = np.arange(len(arrays.tails))
        places = np.concatenate([arrays.heads, arrays.tails]), np.tile(edges, 2)
        signs = np.repeat(np.float32([1, -1]), len(edges))
        shape = len(arrays.degree), len(edges)
        self.label, self._cupy = f"CuPy {cupy.__version__}", cupy
        self._incidence = csr_matrix(scipy.sparse.csr_matrix((signs, places), shape))
        self._given = Arrays(*map(cupy.asarray, arrays))
        self._flow = cupy.zeros((len(edges), arrays.supply.shape[1]), np.float32)
        self._moved = cupy.fuse(lambda flow, tail, head: cupy.maximum(flow + (tail - head) / 2, 0))

    def step(self, rounds: int) -> None:
        tails, heads, supply, degree = self._given
        for _ in range(rounds):
            height = (supply + self._incidence @ self._flow) / degree
            self._flow = self._moved(self._flow, height[tails], height[heads])
        self._cupy.cuda.runtime.deviceSynchronize()

    @property
    def flow(self) -> np.ndarray:
        return self._cupy.asnumpy(self._flow)


PEERS = {"jax": InJax, "cupy": InCupy}

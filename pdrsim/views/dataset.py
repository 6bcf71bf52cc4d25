"""A stored run as an xarray dataset, whose values are read only when they are used."""

import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from pdrsim.agents.signals import FINGERPRINT
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.trajectory.history import type_of, values_of
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Replay
from pdrsim.views.scene import ERRORS, scalars_of
from pdrsim.views.trajectory import axes_of


class LazyHistory(BackendArray):
    _turn = threading.Lock()  # Dask reads from many threads, and a replay has one engine.

    def __init__(self, replay: Replay, name: str, shape: tuple[int, ...]) -> None:
        self._replay, self._name, self.shape = replay, name, shape
        algorithm = replay.stored.experiment.algorithm
        self.dtype = type_of(algorithm, name) if len(shape) > 1 else np.dtype(float)

    def __deepcopy__(self, memo: object) -> "LazyHistory":
        return self  # The values never change.

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot be pickled, so a copy opens the same one again."""
        stored = self._replay.stored
        # A file with no code in it was never trusted, and another may take its place.
        has_code = bool(stored.experiment.algorithm.users_function_names)
        trust, identity = has_code and self._replay.may_recompute, _identity(stored, self.shape[0])
        return _reopened, (stored.path.resolve(), trust, identity, self._name, self.shape)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        with self._turn:
            if len(chosen) == 1:  # Only `delivered` has one axis. An old file has to work it out.
                return np.asarray(self._replay.delivered[chosen[0]])
            values = values_of(self._replay, self._name, *map(np.atleast_1d, chosen))
        return values.reshape([length for numbers in chosen for length in numbers.shape])


def _identity(stored: StoredRun, length: int) -> tuple[str, bytes]:
    """What tells a run of this length from others, and stays the same if the run goes on."""
    return stored.settings["checksum"], stored.scalars[length - 1 : length, FINGERPRINT].tobytes()


def _reopened(
    path: Path, trust: bool, identity: tuple[str, bytes], name: str, shape: tuple[int, ...]
) -> LazyHistory:
    stored = StoredRun(path)
    if _identity(stored, shape[0]) != identity:
        stored.close()
        raise InputError(f"{path} now holds another run. Open it, and call to_xarray again.")
    lazy = LazyHistory(Replay(stored, trust), name, shape)
    weakref.finalize(lazy, stored.close)
    return lazy


def dataset_of(replay: Replay) -> xarray.Dataset:
    stored, problem = replay.stored, replay.stored.experiment.problem
    network, names = problem.network, np.array(problem.network.vertex_names, str)
    axes: dict[str, Any] = {
        "round": np.arange(stored.length),
        "edge": np.arange(network.edge_count),
        "vertex": names,
        "commodity": np.array(problem.demands.commodity_names(network.vertex_names), str),
    }
    scalars = scalars_of(replay)
    variables = {name: xarray.Variable("round", scalars[name].copy()) for name in ERRORS}
    histories = axes_of(stored)
    if replay.may_recompute or not np.isnan(scalars["delivered"]).any():
        histories.setdefault("delivered", {"round": stored.length})
    for name, sizes in histories.items():
        lazy = indexing.LazilyIndexedArray(LazyHistory(replay, name, tuple(sizes.values())))
        variables[name] = xarray.Variable(tuple(sizes), lazy)
    ends = {"source": ("edge", names[network.tails]), "target": ("edge", names[network.heads])}
    for name, values in stored.metrics.items():
        is_taken = name in variables or name in axes or name in ends
        variables[f"metric_{name}" if is_taken else name] = xarray.Variable("round", values.copy())
    labels = {"name": stored.settings["name"], **stored.experiment.algorithm.labels()}
    return xarray.Dataset(variables, axes | ends, labels)

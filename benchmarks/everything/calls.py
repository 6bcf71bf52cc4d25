"""The process in which Python's entries are timed, and the peers that serve as yardsticks.

It runs under any checkout, so it imports nothing from the benchmarks. Each peer imports what it
needs, because a command's yardstick is a process that runs only that peer.
"""

import copy
import json
import pickle
import signal
import sys
import time
import zlib
from functools import cache
from pathlib import Path
from typing import Any

SCENARIO = "scenario.yaml"
WARM_ROUNDS = 20  # A simulation is timed with traffic under way.


def read_tables() -> list[Any]:
    import pandas as pd

    return [pd.read_csv(f"{name}.csv") for name in ("links", "demands", "places")]


def read_run() -> None:
    """Read and checksum every array of the trajectory."""
    import h5py

    def read(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind != "O":
            zlib.crc32(item[...].tobytes())

    with h5py.File("run.h5") as file:
        file.visititems(read)


@cache
def _arrays() -> tuple[Any, ...]:
    import numpy as np
    import pandas as pd
    from scipy.sparse import csr_array

    links, demands, places = read_tables()
    number = pd.Index(places.name).get_indexer
    ends = np.array([number(links.source), number(links.target)])
    tail, head = np.hstack([ends, ends[::-1]])
    edges = np.arange(len(tail))
    signs = np.repeat(np.float32([1, -1]), len(edges))
    incidence = csr_array((signs, (np.r_[head, tail], np.r_[edges, edges])))
    source, target = number(demands.source), number(demands.target)
    supply = np.zeros((len(places), source.max() + 1), np.float32)
    np.add.at(supply, (source, source), demands.demand)
    np.add.at(supply, (target, source), -demands.demand)
    degree = np.bincount(tail).astype(np.float32)[:, None] * 2
    return tail, head, incidence, supply, degree, np.tile(links.capacity, 2).astype(np.float32)


def numpy_rounds(rounds: int | str) -> None:
    """The paper's step as a researcher would write it, with the capacity shared in proportion."""
    import numpy as np

    tail, head, incidence, supply, degree, capacity = _arrays()
    flow = np.zeros((len(tail), supply.shape[1]), np.float32)
    for _ in range(int(rounds)):
        height = (supply + incidence @ flow) / degree
        flow = np.maximum(flow + (height[tail] - height[head]) / 2, 0)
        flow *= (capacity / np.maximum(flow.sum(axis=1), capacity))[:, None]


def _ready(names: tuple[str, ...]) -> dict[str, Any]:
    """What an entry names is made anew before the clock starts, so that no entry warms another."""
    import pdrsim

    def under_way(**settings: Any) -> Any:
        simulation = pdrsim.Simulation(SCENARIO, set=settings)
        simulation.step(WARM_ROUNDS)
        return simulation

    makers = {
        "trajectory": lambda: pdrsim.open("run.h5"),
        "frame": lambda: pdrsim.open("run.h5")[-1],
        "result": lambda: pdrsim.run(SCENARIO, set={"record": {"file": "own.h5"}}, force=True),
        "cases": lambda: pdrsim.sweep(SCENARIO, vary={"demands.scale": [1e-6, 2e-6]}),
        "simulation": under_way,
        "links": lambda: read_tables()[0][["source", "target"]].values.tolist(),
        "numpy_rounds": lambda: _arrays() and numpy_rounds,
    }
    ready = {"pdrsim": pdrsim, "scenario": SCENARIO, "copy": copy, "pickle": pickle}
    ready |= {"read_tables": read_tables, "read_run": read_run}
    ready |= {name: makers[name]() for name in names if name in makers}
    if names[0] in ("gossip", "back_pressure", "two_hops"):
        rules = Path(pdrsim.__file__).parents[1] / "scenarios/rules.py"
        ready[names[0]] = under_way(rule=f"{rules}:{names[0]}")
    return ready


class OutOfTime(BaseException):
    """No handler of ordinary errors may swallow it."""


def _timed(text: str, limit: float) -> dict[str, Any]:
    """An attempt that compiles or imports is not counted, unless it is the second."""
    from numba.core import event

    compiling: list[Any] = []

    class Compiling(event.Listener):
        def on_start(self, _: Any) -> None:
            compiling.append(signal.setitimer(signal.ITIMER_PROF, 0))

        def on_end(self, _: Any) -> None:
            if compiling.pop()[0]:
                signal.setitimer(signal.ITIMER_PROF, limit)
            modules.clear()

    code = compile(text, "<entry>", "exec")
    for _ in range(2):
        ready, stopped = _ready(code.co_names), False
        modules = set(sys.modules)
        started = time.process_time()
        try:
            with event.install_listener("numba:compile", Compiling()):
                signal.setitimer(signal.ITIMER_PROF, limit)
                exec(code, ready)
        except (OutOfTime, SystemError):  # Numba wraps what is raised as a kernel returns.
            if not (stopped := signal.getitimer(signal.ITIMER_PROF)[0] == 0):
                raise
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            seconds = time.process_time() - started
            if "trajectory" in ready:
                ready["trajectory"].close()
        if modules == set(sys.modules) or (stopped and modules):
            break
    return {"seconds": seconds, "stopped": stopped}


def serve() -> None:
    """Time each entry that arrives on standard input, and answer on standard output."""
    from pdrsim.compiler import kernels

    def out_of_time(*_: Any) -> None:
        raise OutOfTime

    kernels.INTERPRETING_SECONDS = 0
    signal.signal(signal.SIGPROF, out_of_time)
    for line in sys.stdin:
        try:
            answer = _timed(*json.loads(line))
        except Exception as error:  # An earlier checkout may lack what an entry asks for.
            answer = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])

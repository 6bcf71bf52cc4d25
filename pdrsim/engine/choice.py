"""Choose a back end, and check that the problem fits in its memory."""

from collections.abc import Callable

import numpy as np

from pdrsim.engine import gpu
from pdrsim.engine.cpu import Cpu
from pdrsim.engine.device import Device
from pdrsim.engine.region import Region
from pdrsim.engine.users_steps import require_compilable
from pdrsim.problem.demands import Demands
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.errors import InputError, warn
from pdrsim.support.memory import require_memory
from pdrsim.support.team import Team
from pdrsim.support.timing import section
from pdrsim.support.wording import byte_size, counted

# With fewer flow values, a few hundred rounds on a CPU are over in the half minute that it takes to
# compile a GPU's kernels for the first time.
SMALLEST_FOR_GPU = 200_000_000
SMALLER = (
    "Use demands.merge: origin, precision: float32 and the default rule, or spread the run over "
    "several machines with mpiexec."
)


def wants_gpu(backend: str, values: int) -> bool:
    return backend == "cuda" or (backend == "auto" and values >= SMALLEST_FOR_GPU)


def state_bytes(region: Region, algorithm: Algorithm, commodities: int) -> int:
    """The memory of the flow, the imbalances and all named state."""
    values = (len(region.links) + len(region.vertices)) * commodities
    for piece in algorithm.state.values():
        if piece.side == "vertex" and piece.name == algorithm.agents.keeps_imbalance:
            continue
        rows = len(region.sides[piece.side].numbers)
        if piece.told or piece.is_port:
            tellers = len(region.links) if piece.is_port else rows
            rows = sum(algorithm.messages.row_counts(len(region.links), tellers))
        values += rows * piece.columns(commodities)
    return values * np.dtype(algorithm.precision).itemsize


def open_device(
    backend: str, region: Region, algorithm: Algorithm, demands: Demands, team: Team
) -> Device:
    commodities, edges = demands.commodity_count, int((region.edges >= 0).sum())
    size, remedy = state_bytes(region, algorithm, commodities), SMALLER
    columns = counted(commodities, "commodity", "commodities")
    what = f"A flow of {counted(edges, 'edge')} × {columns}"
    if delay := algorithm.messages.longest_delay:
        what += f", with the messages of a delay of {delay:,},"
        remedy = f"Lower messages.delay. {SMALLER}"
    if wants_gpu(backend, region.expansion.edge_count * commodities):
        shape = region.expansion.vertex_count, len(region.links), commodities, len(demands)
        try:  # All ranks take a GPU or none does, so that they all have the same bits.
            require_compilable(algorithm, commodities)
            on_gpu = team.together(lambda: find_gpu(size, what, team, backend == "cuda", shape))
            return team.together(lambda: on_gpu(region, algorithm, commodities))
        except InputError as error:
            if backend == "cuda":
                raise
            if any(team.share(gpu.has_driver())):  # With none, nobody expects a GPU.
                warn(f"The run takes the CPU. {error}")
    require_memory(size * team.neighbours, what, remedy)
    return Cpu(region, algorithm, commodities)


def find_gpu(
    size: int, what: str, team: Team, asked_for: bool = True, shape: tuple[int, ...] = ()
) -> Callable[[Region, Algorithm, int], Device]:
    """A GPU is `asked_for` by backend: cuda, and not by auto."""
    try:
        with section("compile"):
            free = gpu.free_device_memory(team.local_rank, asked_for)
            from pdrsim.engine.cuda import Cuda, working_bytes
        require_device_memory(size + (working_bytes(*shape) if shape else 0), free, what)
    except InputError as error:
        raise InputError(f"{error} Or set backend: cpu." if asked_for else str(error)) from None
    return Cuda


def require_device_memory(size: int, free: float, what: str) -> None:
    if size > 0.9 * free:
        raise InputError(
            f"{what} needs {byte_size(size)} of device memory, and {byte_size(free)} is free. "
            f"{SMALLER}"
        )

"""Find a usable GPU, or say which piece is lacking. Nothing here imports CUDA without need."""

import ctypes
import importlib.util
import math
import sys

import numba

from pdrsim.support.errors import InputError

DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"


def simulated() -> bool:
    return bool(numba.config.ENABLE_CUDASIM)


def has_extra() -> bool:
    return importlib.util.find_spec("numba_cuda") is not None


def has_driver() -> bool:
    try:
        ctypes.CDLL(DRIVER)
    except OSError:
        return False
    return True


def free_device_memory(local_rank: int, simulator_too: bool) -> float:
    """Select this rank's device, and return its free bytes."""
    if simulated():
        if not simulator_too:
            raise _lacking("a real device, not the simulator", "Unset NUMBA_ENABLE_CUDASIM")
        return math.inf
    if not has_extra():
        raise _lacking("the cuda extra", 'Run pip install ".[cuda]" in pdrsim\'s folder')
    if not has_driver():
        raise _lacking(f"NVIDIA's driver, and {DRIVER} was not found", "Install the driver")
    try:
        return _select(local_rank)
    except Exception as error:  # The driver's errors share no base class.
        cause = " ".join(str(error).split())[:200]
        remedy = "Check nvidia-smi and CUDA_VISIBLE_DEVICES"
        raise _lacking(f"a CUDA device, and none is usable ({cause})", remedy) from None


def _select(local_rank: int) -> float:
    from numba import cuda

    if not len(cuda.gpus):
        raise LookupError("the driver lists none")
    cuda.select_device(local_rank % len(cuda.gpus))
    return float(cuda.current_context().get_memory_info().free)


def _lacking(what: str, remedy: str) -> InputError:
    return InputError(f"backend: cuda needs {what}. {remedy}, or set backend: cpu.")

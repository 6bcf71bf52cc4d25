"""Find a usable GPU, or say which piece is lacking. Nothing here imports CUDA without need."""

import ctypes
import importlib.metadata
import importlib.util
import math
import re
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numba

from pdrsim.support.errors import InputError, RunError
from pdrsim.support.wording import byte_size

DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
LEAST_CAPABILITY = {12: (5, 0), 13: (7, 5)}  # By the major version of CUDA's compiler.
OLDER = 'Run pip install ".[cuda12]" in a new environment'
RELEASE = "0.30"  # The release of numba-cuda that pyproject.toml asks for.
DRIVER_ERRORS = {
    "CUDA_ERROR_OUT_OF_MEMORY": "The GPU has run out of memory. Stop what else is using it, or set "
    "backend: cpu.",
    "CUDA_ERROR_LAUNCH_TIMEOUT": "The system stopped a kernel that ran too long on a GPU that also "
    "drives a display. Choose another with CUDA_VISIBLE_DEVICES, or set backend: cpu.",
}


def simulated() -> bool:
    return bool(numba.config.ENABLE_CUDASIM)


def has_extra() -> bool:
    return importlib.util.find_spec("numba_cuda") is not None


def installed_release() -> str:
    """A machine may come with a numba-cuda of its own, which is not the one of the extra."""
    return importlib.metadata.version("numba-cuda")


def has_driver() -> bool:
    try:
        ctypes.CDLL(DRIVER)
    except OSError:
        return False
    return True


def driver_release() -> int:
    """The major version of CUDA that the driver is for, or 0 if it does not say."""
    version = ctypes.c_int()
    with suppress(OSError, AttributeError):
        ctypes.CDLL(DRIVER).cuDriverGetVersion(ctypes.byref(version))
    return version.value // 1000


def may_have_gpu() -> bool:
    return has_driver() and has_extra()


def is_usable() -> bool:
    try:
        return (simulated() or may_have_gpu()) and free_device_memory(0, True) > 0
    except InputError:
        return False


def free_device_memory(local_rank: int, simulator_too: bool) -> float:
    """Select this rank's device, and return its free bytes."""
    if simulated():
        if not simulator_too:
            raise _lacking("a real device, not the simulator", "Unset NUMBA_ENABLE_CUDASIM")
        return math.inf
    if not has_driver():
        remedy = "If this machine has an NVIDIA GPU, install its driver"
        raise _lacking(f"NVIDIA's driver, and {DRIVER} was not found", remedy)
    if not has_extra():
        raise _lacking("the cuda extra", _installing())
    if not f"{installed_release()}.".startswith(f"{RELEASE}."):
        raise _lacking(f"numba-cuda {RELEASE}, and this is {installed_release()}", _installing())
    try:
        free = _select(local_rank)
    except ImportError as error:
        raise _lacking(f"CUDA's packages to import ({_cause(error)})", _installing()) from None
    except Exception as error:  # The driver's errors share no base class.
        remedy = "Check nvidia-smi and CUDA_VISIBLE_DEVICES"
        raise _lacking(f"a CUDA device, and none is usable ({_cause(error)})", remedy) from None
    compiler_release()
    return free


def _select(local_rank: int) -> float:
    from numba import cuda

    if not len(cuda.gpus):
        raise LookupError("the driver lists none")
    cuda.select_device(local_rank % len(cuda.gpus))
    return float(cuda.current_context().get_memory_info().free)


@cache
def compiler_release() -> str:
    """Find the release by running a trivial kernel, which fails if the toolkit's parts differ."""
    from numba import cuda

    try:
        from pdrsim.engine.cuda_compiling import run_trivial_kernel

        ptx = run_trivial_kernel()
    except Exception as error:  # The toolkit's errors share no base class.
        cause = _cause(error)
    else:
        return "".join(re.findall(r"release ([\d.]+)", ptx)[:1])
    compiler = max(LEAST_CAPABILITY)
    with suppress(Exception):  # The part that tells its version may be the one that is missing.
        compiler = cuda.runtime.get_version()[0]
    capability = tuple(cuda.get_current_device().compute_capability)
    require_support(compiler, driver_release() or compiler, capability)
    what = f"a whole CUDA toolkit of one release, and a trivial kernel fails here ({cause})"
    raise _lacking(what, _installing())


def describe_device() -> dict[str, str]:
    """Lines for a report, by their labels. The device must have been selected."""
    if simulated():
        return {"Device": "Numba's simulator"}
    from numba import cuda

    def dotted(version: tuple[int, ...]) -> str:
        return ".".join(map(str, version))

    device, memory = cuda.get_current_device(), cuda.current_context().get_memory_info().total
    name = device.name.decode() if isinstance(device.name, bytes) else device.name
    return {
        "Device": f"{name}, compute capability {dotted(device.compute_capability)}, "
        f"{byte_size(memory)}",
        "CUDA": f"driver {dotted(cuda.cudadrv.driver.driver.get_version())}, compiler "
        f"{compiler_release()}, numba-cuda {installed_release()}",
    }


@contextmanager
def driver_errors() -> Iterator[None]:
    """A kernel's fault shows at some later call to the driver, so every call needs this."""
    try:
        yield
    except Exception as error:  # The driver's errors share no base class.
        if not (found := re.search(r"CUDA_ERROR_\w+", str(error))):
            raise
        raise RunError(
            DRIVER_ERRORS.get(found[0])
            or f"The CUDA driver reports {found[0]}. Set backend: cpu, and run pdrsim gpu."
        ) from None


def require_support(compiler: int, driver: int, capability: tuple[int, ...]) -> None:
    """The versions are CUDA's major ones."""
    if driver < compiler:
        remedy = f"{OLDER}, or update the driver" if driver >= 12 else "Update the driver"
        raise _lacking(f"a driver for CUDA {compiler}, and this one is for CUDA {driver}", remedy)
    if capability < (least := LEAST_CAPABILITY.get(compiler, LEAST_CAPABILITY[13])):
        raise _lacking(
            f"compute capability {least[0]}.{least[1]} under CUDA {compiler}, and this device has "
            f"{capability[0]}.{capability[1]}",
            OLDER if capability >= LEAST_CAPABILITY[12] else "Use a newer device",
        )


def _installing() -> str:
    extra = "cuda12" if driver_release() == 12 else "cuda"
    return f'Run pip install ".[{extra}]" in pdrsim\'s folder'


def _cause(error: Exception) -> str:
    return textwrap.shorten(str(error), 200, placeholder=" ...")


def _lacking(what: str, remedy: str) -> InputError:
    return InputError(f"A run on a GPU needs {what}. {remedy}.")

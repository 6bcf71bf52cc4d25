"""A CUDA driver with one device, whose memory is the host's and whose kernels do nothing.

All of numba-cuda's and cuda-python's own code runs over it. It needs Linux and a C compiler, and
must be installed before either has loaded a driver.
"""

import ctypes
import itertools
import os
import subprocess
import tempfile
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

CONTEXT, UNKNOWN_ERROR = 0x1000, 999
ATTRIBUTES = {1: 1024, 10: 32, 16: 108, 75: 8, 76: 0}  # Threads, warp, processors, capability.
ERROR_TEXT = ctypes.create_string_buffer(b"CUDA_ERROR_UNKNOWN")
MEMORY = 1 << 34


def put(address: int, value: int, kind: Any = ctypes.c_uint64) -> None:
    kind.from_address(address).value = value


class MockDriver:
    """A method named after a function of the driver is given its arguments as whole numbers."""

    def __init__(self) -> None:
        self.blocks: dict[int, np.ndarray] = {}  # By address.
        self.failures: list[str] = []
        self._handles, self._callbacks = itertools.count(2 * CONTEXT, 16), []

    def install(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        library, source = f"{self._folder.name}/libcuda.so.1", Path(__file__).with_suffix(".c")
        options = "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1"
        subprocess.run(["cc", *options, source, "-o", library], check=True)
        os.environ["NUMBA_CUDA_DRIVER"] = library
        self._finder = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(self._find)
        ctypes.CDLL(library, ctypes.RTLD_GLOBAL).find_with(self._finder)

    def _find(self, name: bytes) -> int | None:
        method = getattr(self, name.decode(), None)
        if method is None:
            return None
        words = [ctypes.c_uint64] * (method.__code__.co_argcount - 1)
        self._callbacks.append(ctypes.CFUNCTYPE(ctypes.c_int, *words)(self._guarded(method)))
        return ctypes.cast(self._callbacks[-1], ctypes.c_void_p).value

    def _guarded(self, method: Callable[..., int | None]) -> Callable[..., int]:
        def call(*arguments: int) -> int:
            try:
                return method(*arguments) or 0
            except Exception:  # It cannot cross the C code in between.
                self.failures.append(traceback.format_exc())
                return UNKNOWN_ERROR

        return call

    def new_handle(self, out: int) -> int:
        put(out, handle := next(self._handles))
        return handle

    def cuDriverGetVersion(self, out: int) -> None:
        put(out, 13000, ctypes.c_int)

    def cuGetErrorName(self, error: int, out: int) -> None:
        put(out, ctypes.addressof(ERROR_TEXT))

    cuGetErrorString = cuGetErrorName

    def cuDeviceGetCount(self, out: int) -> None:
        put(out, 1, ctypes.c_int)

    def cuDeviceGetName(self, out: int) -> None:
        ctypes.memmove(out, b"Mock device\0", 12)

    def cuDeviceGetAttribute(self, out: int, attribute: int) -> None:
        put(out, ATTRIBUTES.get(attribute & 0xFFFF, 0), ctypes.c_int)

    def cuDeviceGet(self, out: int) -> None:
        put(out, 0, ctypes.c_int)

    def cuCtxGetCurrent(self, out: int) -> None:
        put(out, CONTEXT)

    cuCtxGetDevice = cuDeviceGet
    cuDevicePrimaryCtxRetain = cuCtxPopCurrent = cuCtxGetCurrent

    def cuStreamCreate(self, out: int) -> None:
        self.new_handle(out)

    cuStreamCreateWithPriority = cuLibraryLoadData = cuLibraryGetKernel = cuStreamCreate
    cuGraphInstantiateWithFlags = cuStreamCreate

    def cuMemGetInfo(self, free: int, total: int) -> None:
        put(free, MEMORY)
        put(total, MEMORY)

    def cuMemAlloc(self, out: int, size: int) -> None:
        block = np.zeros(size + 64, np.uint8)[:size]
        self.blocks[block.ctypes.data] = block
        put(out, block.ctypes.data)

    def cuMemHostAlloc(self, out: int, size: int) -> None:
        MockDriver.cuMemAlloc(self, out, size)

    def cuMemFree(self, address: int) -> None:
        del self.blocks[address]

    def cuMemcpyHtoD(self, into: int, source: int, size: int) -> None:
        ctypes.memmove(into, source, size)

    cuMemcpyDtoH = cuMemcpyDtoD = cuMemcpyHtoD

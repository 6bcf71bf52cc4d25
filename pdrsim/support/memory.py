"""Refuse a problem that cannot fit in memory before the system has to."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdrsim.support.errors import InputError, byte_size

SURELY_FITS = 50e6
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
    with suppress(AttributeError):  # Not every system limits the address space.
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(address_space - used.vms)
    return float(max(min(limits), 0))


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > SURELY_FITS and size > (free := available_memory()):
        raise InputError(
            f"{what} needs {byte_size(size)} of memory, and {byte_size(free)} is free. {remedy}"
        )


@contextmanager
def without_collection() -> Iterator[None]:
    """A reader makes millions of objects, which the cycle collector would keep visiting."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()

"""Refuse a problem that cannot fit in memory before the system has to."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdrsim.support.errors import InputError
from pdrsim.support.wording import byte_size

SURELY_FITS = 50e6
MEMBERSHIP, CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Slurm and systemd set a limit in a nested control group, and a container at the root."""
    groups = [Path()]
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                mine = Path(name.lstrip("/"))
                groups += [mine, *mine.parents]
    for group in groups:
        yield CONTROL_GROUPS / group / "memory.max"
        yield CONTROL_GROUPS / "memory" / group / "memory.limit_in_bytes"


def available_memory() -> float:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()) - used.rss)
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
    """Readers and the compiler make millions of objects, which the collector would revisit."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()

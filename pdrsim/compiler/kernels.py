"""Compile a linked function for the CPU, once, and keep it in Numba's disk cache."""

import hashlib
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.routines import routine
from pdrsim.compiler.threads import turn_at_pool
from pdrsim.support.background import interruptibly
from pdrsim.support.stopwatch import section

KERNEL_PACKAGES = (
    *("agents", "backends", "compiler", "model", "paths", "problem", "proofs", "router", "rules"),
    "support",
)

_compiling = threading.Lock()


@cache
def _source_digest() -> bytes:
    root = Path(__file__).parent.parent
    files = sorted(file for package in KERNEL_PACKAGES for file in (root / package).glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def cacheable_entry(function: Function, linker: Linker, variant: str) -> Function:
    """Numba's cache notices edits to the entry's file alone.

    So its name carries a digest of all kernel source and of `variant`, which holds the user's code.
    """
    entry = linker.entry(function)
    digest = hashlib.sha256(_source_digest() + variant.encode())
    entry.__qualname__ = f"{entry.__name__}_{digest.hexdigest()[:20]}"
    return entry


class _QuickCache(FunctionCache):
    """Numba imports its whole compiler before it looks in a cache, which doubles a short run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class Kernel:
    """An entry point for one set of argument types, which `variant` must tell apart."""

    def __init__(self, function: Function, linker: Linker | None = None, variant: str = "") -> None:
        self._function = function
        self._linker = linker or PLAIN
        self._variant = variant
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        compiled = self._compiled or self._ready(arguments)
        with turn_at_pool():
            return compiled(*arguments)

    def return_type(self, *arguments: Any) -> Any:
        """It compiles, but does not call."""
        return self._ready(arguments).nopython_signatures[0].return_type

    def _ready(self, arguments: tuple[Any, ...]) -> Any:
        with section("compile"):
            numba.get_num_threads()  # Loads the thread pool that kernels link against.
            interruptibly(lambda: self._prepare(arguments))
        return self._compiled

    def _prepare(self, arguments: tuple[Any, ...]) -> None:
        with _compiling:
            self._compiled = self._compiled or self._compile(arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Any:
        entry = cacheable_entry(self._function, self._linker, self._variant)
        dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(entry)
        with suppress(RuntimeError):  # Nowhere to write a cache: compile on every run.
            dispatcher._cache = _QuickCache(entry)
        types = tuple(map(numba.typeof, arguments))
        try:
            dispatcher.compile(types)
        except OSError:  # The cache could not be saved, but the kernel is ready.
            dispatcher.compile(types)
        return dispatcher


PLAIN = Linker(routine, {})

"""Compile a linked function for the CPU, once, and keep it in Numba's disk cache."""

import hashlib
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from pdrsim.compiler import printed_lines
from pdrsim.compiler.internals import relying_on_internals
from pdrsim.compiler.interpreter import few_values, interpreted
from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.routines import routine
from pdrsim.compiler.threads import on_threads, turn_at_pool
from pdrsim.support.background import interruptibly
from pdrsim.support.memory import without_collection
from pdrsim.support.stopwatch import section

# Compiled code can reach only these folders, so their source names a kernel in the cache.
KERNEL_SOURCES = (
    *("support", "compiler", "problem", "agents", "rules", "engine", "proofs"),
    *("planning/router", "trajectory/old_formats"),
)
INTERPRETING_SECONDS = 1.0  # After these, a process compiles a kernel that it has interpreted.

_compiling, _linking = threading.Lock(), threading.Lock()


@cache
def _source_digest() -> bytes:
    root = Path(__file__).parent.parent
    files = sorted(file for folder in KERNEL_SOURCES for file in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def name_in_cache(function: Function, variant: str) -> str:
    """Numba's cache notices edits to a kernel's own file alone.

    So its name carries a digest of all kernel source and of `variant`, which holds the user's code.
    """
    digest = hashlib.sha256(_source_digest() + variant.encode())
    return f"{function.__name__}_{digest.hexdigest()[:20]}"


class _QuickCache(FunctionCache):
    """Numba imports its whole compiler before it looks in a cache, which doubles a short run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        printed_lines.offer_to_compiled_code()
        try:
            return self._load_overload(signature, context)
        except Exception:  # A damaged file may raise anything, and is then compiled again.
            with suppress(OSError):
                self.flush()
            return None

    def is_filled(self) -> bool:
        return os.path.exists(self._cache_file._index_path)


class Kernel:
    """An entry point for one set of argument types, which `variant` must tell apart.

    Calls that `small` accepts are interpreted, until they have taken long enough to be worth
    compiling for, or unless an earlier run has compiled the kernel.
    """

    def __init__(
        self,
        function: Function,
        linker: Linker | None = None,
        variant: str = "",
        small: Callable[..., bool] | None = None,
        **options: Any,
    ) -> None:
        self._options = options
        self._function, self._linker, self._variant = function, linker or WITHOUT_BINDINGS, variant
        self._small, self._interpreted_for = small, 0.0
        self._compiled: Any = None
        self._entry_point: Any = None
        self._trusting = False

    def __call__(self, *arguments: Any) -> Any:
        if not self._compiled and self._should_interpret(arguments):
            started = time.perf_counter()
            result = self._interpreted(*arguments)
            self._interpreted_for += time.perf_counter() - started
            return result
        compiled = self._compiled or self._ready(arguments)
        with turn_at_pool():
            return (self._entry_point or compiled)(*arguments)

    def trust_types(self) -> "Kernel":
        """Skip the look at the arguments' types, which takes longer than a small round."""
        self._trusting = True
        return self

    def dispatcher(self, *arguments: Any) -> Any:
        """This method compiles, but does not call."""
        return self._interpreted if numba.config.DISABLE_JIT else self._ready(arguments)

    def _should_interpret(self, arguments: tuple[Any, ...]) -> bool:
        if numba.config.DISABLE_JIT:
            return True
        if (
            not self._small
            or self._interpreted_for >= INTERPRETING_SECONDS
            or not self._small(*arguments)
        ):
            return False
        return not self.is_at_hand

    @property
    def is_at_hand(self) -> bool:
        """Whether this process or an earlier one has compiled it."""
        return bool(self._compiled or (self._cache and self._cache.is_filled()))

    @cached_property
    def _interpreted(self) -> Function:
        return interpreted(self._function, self._linker.bindings)

    @cached_property
    def _entry(self) -> Function:
        with section("compile"), _linking:
            entry = self._linker.entry(self._function)
            entry.__qualname__ = name_in_cache(entry, self._variant)
            return entry

    @cached_property
    def _cache(self) -> _QuickCache | None:
        try:
            return _QuickCache(self._entry)
        except RuntimeError:  # Nowhere to write a cache: compile on every run.
            return None

    def _ready(self, arguments: tuple[Any, ...]) -> Any:
        with section("compile"):
            numba.get_num_threads()  # Loads the thread pool that kernels link against.
            interruptibly(lambda: self._compile(arguments))
        return self._compiled

    def _compile(self, arguments: tuple[Any, ...]) -> None:
        with _compiling, without_collection(), relying_on_internals():
            jit = numba.njit(
                nogil=True, error_model="numpy", no_cfunc_wrapper=True, **self._options
            )
            dispatcher = self._compiled or jit(self._entry)
            dispatcher._cache = self._cache or dispatcher._cache
            types = tuple(map(numba.typeof, arguments))
            with suppress(OSError):  # The cache could not be saved, but the kernel is ready.
                dispatcher.compile(types)
            self._entry_point = self._trusting and dispatcher.overloads[types].entry_point
            self._compiled = dispatcher


WITHOUT_BINDINGS = Linker(routine, {})


_linked: dict[tuple[Function, str], Kernel] = {}


def linked(
    function: Function, variant: str, bindings: Callable[[], dict[Any, Any]], **options: Any
) -> Kernel:
    """The kernel with these bindings, which `variant` must tell apart from any others."""
    if (function, variant) not in _linked:
        linker = Linker(routine, bindings())
        _linked[function, variant] = Kernel(function, linker, variant, **options)
    return _linked[function, variant]


def _share(thread: int) -> None:
    """Bound to one thread's part of the work."""


def _on_threads(threads: int, work: tuple[Any, ...]) -> None:
    on_threads(_share, threads, work)


def threaded(
    share: Function,
    variant: str = "",
    small: Any = few_values,
    jit: Any = routine,
    trusting: bool = False,
) -> Function:
    """Called with the number of threads and some arguments, it runs share(thread, *arguments)."""
    kernel = Kernel(_on_threads, Linker(jit, {_share: share}), share.__name__ + variant, small)
    kernel = kernel.trust_types() if trusting else kernel
    return lambda threads, *work: kernel(threads, work)

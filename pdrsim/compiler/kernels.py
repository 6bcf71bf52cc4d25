"""Compile a linked function for the CPU, once, and keep it in Numba's disk cache.

Python calls a kernel, and a kernel calls routines. A small problem is solved before Numba could
compile anything, so Python interprets a kernel until compiling it would pay.
"""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, cpu, registry
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.runtime import rtsys

from pdrsim.compiler.calls import Routine, Typed
from pdrsim.compiler.internals import relying_on_internals
from pdrsim.compiler.linker import Function, Linker, python_linker
from pdrsim.compiler.origin import origin_of
from pdrsim.compiler.threads import on_threads, taking_turns
from pdrsim.compiler.user_code import printing
from pdrsim.support.memory import without_collection
from pdrsim.support.timing import interruptibly, section

# Compiled code can reach only these folders, so their source names a kernel in the cache.
KERNEL_SOURCES = (
    *("support", "compiler", "problem", "agents", "rules", "engine", "proofs"),
    *("planning/router", "trajectory/old_formats"),
)
INTERPRETING_SECONDS = 1.0  # After these, a process compiles a kernel that it has interpreted.
FEW_VALUES = 10_000

_compiling, _linking = threading.Lock(), threading.Lock()
_notices: list[Callable[[], None]] = []
IS_BRIEF = ContextVar("is_brief", default=False)  # What compiles now is done too soon for a notice.


# Routines.


class _Unoptimised(JITCodeLibrary):
    """Numba would optimise a function, and make machine code of it, again at each level of calls.

    Leaving that to the kernel that links it all together halves the time to compile.
    """

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Lean(compiler.CompilerBase):
    """Our routines have no closures, with blocks or array expressions, and need no such passes."""

    IDLE = ("inline_closure_likes", "with_lifting", "nopython_rewrites", "inline_overloads")

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [item for item in pipeline.passes if item[0].name() not in self.IDLE]
        pipeline.finalize()
        return [pipeline]


@cache
def compile_routine(
    function: Function, kinds: tuple[Any, ...], liberties: tuple[str, ...] = ()
) -> Any:
    """The `liberties` are those of LLVM's flags for fast arithmetic that the function allows."""
    if origin_of(function):  # The import adds the pass for users' code to Numba's compiler.
        import pdrsim.compiler.user_code.semantics  # noqa: F401
    flags, target = compiler.Flags(), registry.cpu_target
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", True
    flags.fastmath = cpu.FastMathOptions(set(liberties))
    library = _Unoptimised(target.target_context.codegen(), function.__name__)
    contexts = target.typing_context, target.target_context
    passes = compiler.Compiler if origin_of(function) else _Lean
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library, passes)


def routine(function: Function, liberties: tuple[str, ...] = ()) -> Typed:
    """A routine cannot allocate and counts no references, so its arrays go only to routines."""
    return Typed(Routine(function, partial(compile_routine, liberties=liberties)))


_WITHOUT_BINDINGS = Linker(routine, {})


# The disk cache.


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
        printing.offer_to_compiled_code()
        try:
            return self._load_overload(signature, context)
        except Exception:  # A damaged file may raise anything, and is then compiled again.
            with suppress(OSError):
                self.flush()
            return None

    def is_filled(self) -> bool:
        return os.path.exists(self._cache_file._index_path)


# Kernels.


def few_values(*arguments: Any) -> bool:
    return _values_in(arguments) <= FEW_VALUES


def _values_in(value: Any) -> int:
    return sum(map(_values_in, value)) if isinstance(value, tuple) else int(np.size(value))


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
        self._options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        self._function, self._linker, self._variant = function, linker or _WITHOUT_BINDINGS, variant
        self._small, self._interpreted_for = small, 0.0
        self._compiled: Any = None  # The dispatcher, once there is one.
        self._call: Any = None
        self._trusting = False

    def __call__(self, *arguments: Any) -> Any:
        if self._call:
            return self._call(*arguments)
        if not self._should_interpret(arguments):
            self._ready(arguments)
            return self._call(*arguments)
        started = time.perf_counter()
        result = self._interpreted(*arguments)
        self._interpreted_for += time.perf_counter() - started
        return result

    def trust_types(self) -> "Kernel":
        """Skip the look at the arguments' types, which takes longer than a small round."""
        self._trusting = True
        return self

    def dispatcher(self, *arguments: Any) -> Any:
        """Compile the kernel for such arguments, and do not call it."""
        return self._interpreted if numba.config.DISABLE_JIT else self._ready(arguments)

    def _should_interpret(self, arguments: tuple[Any, ...]) -> bool:
        if numba.config.DISABLE_JIT:
            return True
        is_early = self._interpreted_for < INTERPRETING_SECONDS
        return bool(is_early and self._small and self._small(*arguments) and not self.is_at_hand)

    @property
    def is_at_hand(self) -> bool:
        """Whether this process or an earlier one has compiled the kernel."""
        return bool(self._compiled or (self._cache and self._cache.is_filled()))

    @cached_property
    def _interpreted(self) -> Function:
        linked = python_linker(self._linker.bindings).link(self._function)
        return np.errstate(all="ignore")(linked)  # Kernels divide by zero in silence.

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
            if not (self.is_at_hand or IS_BRIEF.get()):
                announce_compiling()
            numba.get_num_threads()  # Loads the thread pool that kernels link against.
            interruptibly(lambda: self._compile(arguments))
        return self._compiled

    def _compile(self, arguments: tuple[Any, ...]) -> None:
        with _compiling, without_collection(), relying_on_internals():
            dispatcher = self._compiled or numba.njit(**self._options)(self._entry)
            dispatcher._cache = self._cache or dispatcher._cache
            types = tuple(map(numba.typeof, arguments))
            with suppress(OSError):  # The cache could not be saved, but the kernel is ready.
                dispatcher.compile(types)
            call = dispatcher.overloads[types].entry_point if self._trusting else dispatcher
            self._compiled, self._call = dispatcher, taking_turns(call)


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
    """The linker binds this name to one thread's part of the work."""


def _on_threads(threads: int, work: tuple[Any, ...]) -> None:
    on_threads(_share, threads, work)


def threaded(
    share: Function,
    variant: str = "",
    small: Any = few_values,
    jit: Any = routine,
    trusting: bool = False,
) -> Function:
    """A kernel that takes a number of threads and arguments, and runs share(thread, *arguments)."""
    kernel = Kernel(_on_threads, Linker(jit, {_share: share}), share.__name__ + variant, small)
    if trusting:
        kernel.trust_types()
    return lambda threads, *work: kernel(threads, work)


@contextmanager
def on_first_compile(notice: Callable[[], None]) -> Iterator[None]:
    _notices[:] = [notice]
    try:
        yield
    finally:
        _notices.clear()


def announce_compiling() -> None:
    with suppress(IndexError):  # The notice has been given, perhaps by another thread.
        _notices.pop()()

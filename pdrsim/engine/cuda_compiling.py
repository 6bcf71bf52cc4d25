"""How the kernels in kernels/cuda.py are compiled for a rule's classes, and handed their views."""

from contextlib import suppress
from functools import cache, partial
from types import FunctionType
from typing import Any

import numpy as np
from numba import cuda

from pdrsim.agents.declaration import extended
from pdrsim.compiler.calls import Routine, Typed
from pdrsim.compiler.kernels import announce_compiling, name_in_cache
from pdrsim.compiler.linker import Function
from pdrsim.compiler.origin import origin_of
from pdrsim.compiler.program import Program, Target
from pdrsim.compiler.user_code import semantics
from pdrsim.compiler.view_types import WORDS, ViewType
from pdrsim.engine.gpu import simulated
from pdrsim.engine.kernels import cuda as kernels
from pdrsim.engine.kernels.cuda import LARGEST_BLOCK
from pdrsim.engine.wiring import ROOT, CompileOptions
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import FIT
from pdrsim.support.timing import interruptibly

SHARED_BYTES = 8 * kernels.MOST_WARPS
# The compiler leaves registers for so many of the largest blocks on each processor. With one it
# never spills. Four are half of the threads that an A100 can hold, and allow each 64 registers.
ONE_BLOCK, FOUR_BLOCKS = 1, 4

# numba-cuda 0.30 still mentions this alias, which NumPy 2.5 has dropped.
vars(np).setdefault("row_stack", np.vstack)


@cache
def _device_function(function: Function) -> Any:
    return cuda.jit(device=True, forceinline=True)(function)


def _callable(function: Function) -> Any:
    if origin_of(function):  # A user's function may have keywords, which a Routine binds.
        return Typed(Routine(function, _compiled))
    return _device_function(function)


def _compiled(function: Function, kinds: tuple[Any, ...]) -> Any:
    semantics.install_for_cuda()
    return _device_function(function).compile_device(kinds)


class _InSilence:
    """A device divides by zero in silence, and so must each of the simulator's threads."""

    def my_share(self, count: int) -> range:
        np.seterr(all="ignore")
        return kernels.ByThread.my_share(self, count)  # type: ignore[arg-type]


@cache
def compile_options(has_lanes: bool = False, by_column: bool = False) -> CompileOptions:
    """Say how a CUDA kernel is compiled. With `has_lanes`, a block of threads shares each agent."""
    name = f"cuda, lanes: {has_lanes}, by column: {by_column}, simulated: {simulated()}"
    target = Target(name, _callable, _compiled, contiguous=not by_column)
    bindings = kernels.lanes_of_block(simulated()) if has_lanes else {}
    worker = kernels.ByBlock if has_lanes else kernels.ByThread
    if not simulated():
        return CompileOptions(target, bindings, False, (worker,), has_lanes)
    # The simulator patches the module of a kernel, so its functions must not be copied.
    bindings = {name: partial(function) for name, function in bindings.items()}
    return CompileOptions(target, bindings, False, (_InSilence, worker), has_lanes, plain=True)


@cache
def proofs_program(has_lanes: bool) -> Program:
    options = compile_options(has_lanes)
    classes = {ROOT: extended(kernels.Proofs, *options.root_bases)}
    return Program(classes, "float64", options.target, "", options.bindings).register()


class ViewsAsWords:
    """This extension tells Numba what to send to the device for a view."""

    def prepare_args(self, kind: Any, value: Any, **_: Any) -> tuple[Any, Any]:
        return (WORDS, value.words) if isinstance(kind, ViewType) else (kind, value)


class _CacheForEachSignature:
    """With one index for all, two processes that compile different rules could mix them up."""

    cache_path = None  # A kernel's `stats` asks for it.

    def __init__(self, kernel: Any) -> None:
        self._function = kernel.py_func

    def _cache(self, signature: Any) -> Any:
        from numba.cuda.dispatcher import CUDACache

        renamed = FunctionType(self._function.__code__, self._function.__globals__)
        renamed.__qualname__ = name_in_cache(renamed, str(signature))
        return CUDACache(renamed)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if (found := self._cache(signature).load_overload(signature, context)) is not None:
                return found
        except Exception:  # There is nowhere to keep a cache, or its file is damaged.
            with suppress(RuntimeError, OSError):
                self._cache(signature).flush()
        announce_compiling()

    def save_overload(self, signature: Any, kernel: Any) -> None:
        with suppress(RuntimeError, OSError):
            self._cache(signature).save_overload(signature, kernel)


def resident_blocks(algorithm: Algorithm, by_block: bool) -> int:
    """Only the simplest agents fit in 64 registers, and those of the default settings are such."""
    is_simple = (
        algorithm.agents.two_way
        and algorithm.agents_goal == FIT
        and not algorithm.rule.user_code
        and all(curve.linear for curve in algorithm.model.curves)
        and algorithm.messages.perfect
        and algorithm.precision == "float32"
    )
    return FOUR_BLOCKS if is_simple and by_block else ONE_BLOCK


def kernel_named(name: str, blocks: int = ONE_BLOCK) -> Any:
    kernel = _prepared(name)
    if not simulated():
        kernel.targetoptions["launch_bounds"] = LARGEST_BLOCK, blocks
    return kernel


@cache
def _prepared(name: str) -> Any:
    kernel = getattr(kernels, name)
    if not simulated():
        # Without LTO, a device runs the very PTX that the tests check.
        kernel.targetoptions.update(lto=False, extensions=[ViewsAsWords()])
        kernel._cache = _CacheForEachSignature(kernel)
        kernel.compile = partial(_compile_interruptibly, kernel.compile)
    return kernel


def _compile_interruptibly(compile: Function, signature: Any) -> Any:
    device = cuda.get_current_device().id

    def on_this_device() -> Any:
        cuda.select_device(device)  # A new thread would take the first.
        return compile(signature)

    return interruptibly(on_this_device)


def _do_nothing() -> None:
    pass


def run_trivial_kernel() -> str:
    """Compile, link and launch a kernel that is never cached, and return its PTX."""
    kernel = cuda.jit("void()", lto=False)(_do_nothing)
    kernel[128, 1]()  # With fewer blocks, Numba would warn that the device is idle.
    cuda.synchronize()
    return kernel.inspect_asm(())

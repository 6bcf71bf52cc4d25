"""Compile the functions that only kernels call."""

from functools import cache, partial
from typing import Any

from numba import types
from numba.core import cgutils, compiler, cpu, registry
from numba.core.codegen import JITCodeLibrary
from numba.extending import intrinsic

from pdrsim.compiler.calls import Helper, Typed
from pdrsim.compiler.linker import Function
from pdrsim.compiler.origin import origin_of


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
def compiled(function: Function, kinds: tuple[Any, ...], liberties: tuple[str, ...] = ()) -> Any:
    """The `liberties` are those of LLVM's flags for fast arithmetic that the function allows."""
    if origin_of(function):
        import pdrsim.compiler.semantics  # noqa: F401  Importing it adds its pass to the compiler.
    flags, target = compiler.Flags(), registry.cpu_target
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", True
    flags.fastmath = cpu.FastMathOptions(set(liberties))
    library = _Unoptimised(target.target_context.codegen(), function.__name__)
    contexts = target.typing_context, target.target_context
    passes = compiler.Compiler if origin_of(function) else _Lean
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library, passes)


def routine(function: Function, liberties: tuple[str, ...] = ()) -> Any:
    """A routine cannot allocate, so it counts no references, and must hand no array to one that
    does."""
    if origin_of(function):
        return Typed(Helper(function, partial(compiled, liberties=liberties)))

    @intrinsic
    def call(typing: Any, *arguments: Any) -> Any:
        result = compiled(function, tuple(map(types.unliteral, arguments)), liberties)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            context.add_linking_libs([result.library])
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal(builder, result.fndesc, result.signature, unpacked)

        packed = types.StarArgTuple.from_types(result.signature.args)
        return result.signature.return_type(packed), generate

    call._defn.compiled = partial(compiled, function, liberties=liberties)
    return call

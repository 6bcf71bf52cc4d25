"""Say so if a release of Numba has moved the internals that this package relies on."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager

import numba

from pdrsim.support.errors import InputError, RunError

OLDEST, NEWEST = (0, 66), (0, 68)  # The tests have passed on both. pyproject.toml allows no others.
INTERNALS = (
    "numba.core.analysis:compute_cfg_from_blocks",
    "numba.core.caching:FunctionCache._load_overload",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
    "numba.core.compiler:DefaultPassBuilder.define_nopython_pipeline",
    "numba.core.compiler:compile_extra",
    "numba.core.cpu:FastMathOptions",
    "numba.core.ir_utils:guard",
    "numba.core.registry:cpu_target",
    "numba.core.rewrites:rewrite_registry",
    "numba.core.runtime:rtsys.initialize",
)
MENTIONED = (
    ("numba.core.caching:IndexDataCacheFile.__init__", "_index_path"),
    ("numba.np.ufunc.parallel:_launch_threads", "numba_parallel_for"),
)


def require_internals() -> None:
    for name in (*INTERNALS, *(owner for owner, _ in MENTIONED)):
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            raise _unsupported(f"it has no {name}") from None
    # These are set on instances, or exported to machine code, so only the source tells of them.
    for owner, name in MENTIONED:
        code = pkgutil.resolve_name(owner).__code__
        if name not in (*code.co_names, *code.co_consts):
            raise _unsupported(f"{owner} does not set {name}")


@contextmanager
def relying_on_internals() -> Iterator[None]:
    """On a tested release, a failure is not Numba's doing, and is left as it is."""
    try:
        yield
    except Exception as error:
        if OLDEST <= numba.version_info.short <= NEWEST or isinstance(error, InputError | RunError):
            raise
        cause = str(error).strip().partition("\n")[0][:200]
        raise _unsupported(f"{type(error).__name__}: {cause}") from None


def _unsupported(cause: str) -> RunError:
    releases = f"numba>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}"
    return RunError(
        f"The kernels do not compile under Numba {numba.__version__} ({cause}). "
        f'Run pip install "{releases}".'
    )

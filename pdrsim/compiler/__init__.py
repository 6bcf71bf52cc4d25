"""All that touches Numba's internals: linking, the kernel cache, threads and vectors."""

from pdrsim.compiler.internals import require_internals

require_internals()

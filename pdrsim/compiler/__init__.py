"""All that touches Numba's internals: linking, the kernel cache, threads and vectors."""

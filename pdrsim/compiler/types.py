"""Questions about Numba's types."""

from typing import Any

from numba import types


def numbers_in(kind: Any) -> int:
    """1 for a real number, the length of a tuple of several, and 0 for anything else."""
    real = types.Float | types.Integer | types.Boolean
    if isinstance(kind, types.BaseTuple):
        return len(kind) if len(kind) > 1 and all(isinstance(part, real) for part in kind) else 0
    return int(isinstance(kind, real))

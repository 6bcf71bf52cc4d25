"""The run's floating-point type, as kernels see it."""

from typing import Any, TypeAlias

PRECISIONS = ("float32", "float64")

Real: TypeAlias = Any  # A float32 or a float64, as the run's precision says.


def real(value: float) -> Real:
    """Cast to the run's precision. A bare literal would turn float32 arithmetic into float64."""
    return float(value)


def reciprocal(value: Real) -> Real:
    """In an agent's own code, the compiler would turn x * (1 / y) back into a slow division."""
    return real(1) / value

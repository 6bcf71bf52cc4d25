"""The functions that agents call but do not own. The linker binds them for each kernel.

The bodies here are the defaults: a single lane and the linear model.
"""

from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

# From the back end.


def lanes() -> tuple[int, int]:
    """The first commodity of this lane's share, and the step to its next."""
    return 0, 1


def total(value: Real) -> Real:
    """The sum across the lanes. All lanes must call it together."""
    return value


def largest(value: Real) -> Real:
    """The maximum across the lanes. All lanes must call it together."""
    return value


def larger(first: Real, second: Real) -> Real:
    """A running maximum that a compiler may vectorise."""
    return first if first > second else second


# From the rule.


def looks_ahead() -> bool:
    """Known when compiling, because a store that depends on a test is slow on some processors."""
    return False


def momentum(streak: Real, parameters: Array) -> Real:
    """How far ahead of the flow an edge starts, so many rounds after a restart."""
    return real(0)


# From the model.


def height(imbalance: Real, degree: Real) -> Real:
    return imbalance / degree


def congestion(overload: Real, capacity: Real) -> Real:
    return overload


def height_is_linear() -> bool:
    return True

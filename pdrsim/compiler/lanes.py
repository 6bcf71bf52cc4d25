"""How the threads that share one agent work together. Each is a lane, with some of the commodities.

On a CPU an agent has one lane, as here. On a GPU it may have a whole block of them, and
engine/kernels/cuda.py then puts its own forms of these functions in their place.
"""

from typing import Any

from pdrsim.support.arrays import Array, Real


def together(method: Any) -> Any:
    """Mark a method that shares its work among the lanes itself, so that all must call it."""
    method.is_called_together = True
    return method


def lanes() -> tuple[int, int]:
    """This lane's place among those of its agent, and their number."""
    return 0, 1


def total(value: Real) -> Real:
    """The sum across the lanes. All lanes must call it together."""
    return value


def largest(value: Real) -> Real:
    """The maximum across the lanes. All lanes must call it together."""
    return value


def barrier() -> None:
    """Wait for the other lanes. After it, each sees what all have written."""


def afresh(view: Any) -> Any:
    """Return the view. A GPU then forgets what it has read through it, which frees registers."""
    return view


def larger(first: Real, second: Real) -> Real:
    """A running maximum that a compiler may vectorise."""
    return first if first > second else second


def at_least(value: Real, floor: Real) -> Real:
    """As with Python's max, a value that is NaN never wins."""
    return value if value > floor else floor


def accumulate(part: Real, term: Real) -> Real:
    """A running sum that a compiler may reorder, and so vectorise."""
    return part + term


def on_first_lane(value: Real) -> Real:
    """The other lanes get 0, so that the lanes' total has the value once."""
    return value if is_first_lane() else type(value)(0)


def is_first_lane() -> bool:
    """Only the first lane may write a number that all the lanes of an agent share."""
    return lanes()[0] == 0


def my_share(count: int) -> range:
    first, step = lanes()
    return range(first, count, step)


def copy(values: Array, into: Array) -> None:
    for place in my_share(len(values)):
        into[place] = values[place]

"""A user's code is compiled alone, as a loop over one row, and CPU kernels call it by its address.

So an edit compiles nothing else. What Numba cannot compile runs as Python behind the same address.
"""

import re
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdrsim.compiler.kernels import linked
from pdrsim.compiler.linker import Function
from pdrsim.compiler.pointers import address_of, python_address
from pdrsim.model.recipe import Recipe, replay_needs
from pdrsim.support.deadline import Overdue
from pdrsim.support.errors import InputError, RunError, warn
from pdrsim.support.precision import real
from pdrsim.support.stopwatch import section


class Separate(NamedTuple):
    """The loop's first argument is its address, and its second the row that it changes."""

    label: str  # Such as "The height mine.py:steep".
    recipe: Recipe
    variant: str
    loop: Function
    ports: Callable[[], dict[Any, Any]]
    in_python: Callable[[], Function]
    example: Callable[[Any], tuple[Any, ...]]  # Its arguments, in a precision.


class Compiled(NamedTuple):
    address: int
    obstacle: str  # Why it runs as Python, if it does.


_compiled: dict[tuple[str, str], Compiled] = {}


def compile_alone(code: Separate, precision: str) -> Compiled:
    if (key := (code.variant, precision)) not in _compiled:
        with section("compile"):
            _compiled[key] = _compile(code, getattr(np, precision))
    return _compiled[key]


def _compile(code: Separate, cast: Any) -> Compiled:
    example, obstacle = code.example(cast), "it uses more than arithmetic and arrays"
    if not replay_needs(code.recipe):
        variant = code.variant + cast.__name__
        kernel = linked(code.loop, variant, lambda: {**code.ports(), real: cast}, _nrt=False)
        try:
            dispatcher = kernel.dispatcher(*example)
            return Compiled(address_of(dispatcher, _guarded(code, dispatcher)), "")
        except (InputError, RunError, Overdue):
            raise
        except Exception as error:  # Numba has many kinds.
            places = re.findall(r'File "(.*?)", line (\d+)', str(error))
            obstacle = f"Numba cannot compile it ({_first_own(code.recipe, places)})"
    return Compiled(python_address(_guarded(code, code.in_python()), example), obstacle)


def _guarded(code: Separate, loop: Function) -> Function:
    """A run that meets NaN stops, and keeps what it has recorded."""

    def guarded(*arguments: Any) -> None:
        try:
            loop(*arguments)
        except Exception as error:  # The function may raise anything.
            arguments[1][:] = np.nan
            warn(
                str(error)
                if isinstance(error, InputError)
                else raised(code.label, code.recipe, error)
            )

    return guarded


def _first_own(recipe: Recipe, places: list[tuple[str, Any]]) -> str:
    files = {entry["file"] for entry in recipe}
    start = [(entry["file"], entry.get("line", 1)) for entry in recipe]
    own = [place for place in places if place[0] in files] + start
    return "{}, line {}".format(*own[0]) if own else "built in"


def raised(label: str, recipe: Recipe, error: Exception, advice: str = "") -> str:
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    return (
        f"{label} raised {type(error).__name__} ({_first_own(recipe, places[::-1])}): "
        f"{str(error).rstrip('.')}. {advice or 'Make it return a number for every argument.'}"
    )

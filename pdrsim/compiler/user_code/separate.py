"""A user's code is compiled alone, and CPU kernels call it by its address.

So an edit compiles nothing else. What Numba cannot compile runs as Python behind an address too.
"""

import re
import traceback
from collections.abc import Callable
from contextvars import copy_context
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import numba

from pdrsim.compiler.kernels import IS_BRIEF
from pdrsim.compiler.user_code.recipe import Recipe, replay_needs
from pdrsim.support.errors import InputError, RunError
from pdrsim.support.timing import Overdue, section

DISABLED = "NUMBA_DISABLE_JIT is set"
ADAPTER = "<adapter>"  # The file of our own code in a recipe, which no message should name.


class SeparateCode(NamedTuple):
    """A function or a step that is compiled alone.

    `compiled` and `in_python` are given a precision, and return an address to call.
    """

    label: str  # For example, "The height mine.py:steep".
    recipe: Recipe
    variant: str  # The variant is equal for any two that compile to the same code.
    compiled: Callable[[str], int]
    in_python: Callable[[str], int]


class Compiled(NamedTuple):
    address: int
    obstacle: str  # Why the code runs as Python, if it does.


_compiled: dict[tuple[str, str], Compiled] = {}


def compile_alone(code: SeparateCode, precision: str) -> Compiled:
    if (key := (code.variant, precision)) not in _compiled:
        with section("compile"):
            _compiled[key] = copy_context().run(_compile, code, precision)
    return _compiled[key]


def _compile(code: SeparateCode, precision: str) -> Compiled:
    IS_BRIEF.set(True)
    obstacle = "it uses more than arithmetic and arrays"
    if numba.config.DISABLE_JIT and code.recipe:
        obstacle = DISABLED
    elif not replay_needs(code.recipe):
        try:
            return Compiled(code.compiled(precision), "")
        except (InputError, RunError, Overdue):
            raise
        except Exception as error:  # Numba has many kinds.
            obstacle = f"Numba cannot compile it ({place_in_compiler_error(code.recipe, error)})"
    return Compiled(code.in_python(precision), obstacle)


def _first_own(recipe: Recipe, places: list[tuple[str, Any]]) -> str:
    start = [(e["file"], e.get("line", 1)) for e in recipe if e.get("file", ADAPTER) != ADAPTER]
    files = {file for file, _ in start}
    named = [(PureWindowsPath(path).name, line) for path, line in places]
    own = [place for place in named if place[0] in files] + start
    return "{}, line {}".format(*own[0]) if own else "built in"


def place_in_compiler_error(recipe: Recipe, error: Exception) -> str:
    lowering = re.findall(r"(?m)^During: lowering .* at (.*) \((\d+)\)$", str(error))
    return _first_own(recipe, lowering + re.findall(r'File "(.*?)", line (\d+)', str(error)))


def place_in_traceback(recipe: Recipe, error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    return _first_own(recipe, [(frame.filename, frame.lineno) for frame in frames[::-1]])


def raised(label: str, recipe: Recipe, error: Exception, advice: str = "") -> str:
    return (
        f"{label} raised {type(error).__name__} ({place_in_traceback(recipe, error)}): "
        f"{str(error).rstrip('.')}. {advice or 'Make it return a number for every argument.'}"
    )

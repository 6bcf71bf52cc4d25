"""Make the numbers and the constants in an agent's code mean to Numba what they mean to NumPy."""

import ast
import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import cache
from types import CodeType, FunctionType
from typing import Any

import numpy as np

AGENTS_MODULES = ("pdrsim.agents", "pdrsim.rules")
IN_USERS_CLASS = "__agent__"  # The methods of a user's class have a global of this name.


class WholeNumber(int):
    """A whole number that stands beside other numbers in arithmetic, as the 2 in `x / 2` does."""


def narrowing(real: Any, plain: bool) -> Callable[[Any, FunctionType], Any]:
    """Numba takes 0.5 for a float64 and 2 for an int64, and either makes a float32 sum a float64.

    In an agent's code they take the run's precision instead, as they do in NumPy. The result says
    what to put in the place of a number that a function uses. Other code keeps Numba's meaning,
    also where it runs as `plain` Python.
    """

    def narrowed(value: Any, function: FunctionType) -> Any:
        if isinstance(value, WholeNumber):
            return int(value) if plain else np.int16(value)
        if type(value) is tuple:
            return tuple(narrowed(item, function) for item in value)
        if type(value) is not float:
            return value
        size = abs(value)
        fits = size in (0, np.inf) or float(np.finfo(real).tiny) < size < float(np.finfo(real).max)
        if fits and is_agents_code(function):
            return real(value)
        return np.float64(value) if plain else value

    return narrowed


def is_agents_code(function: FunctionType) -> bool:
    return function.__module__.startswith(AGENTS_MODULES) or IN_USERS_CLASS in function.__globals__


@cache
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    """The functions of a file, by the line on which their code begins."""
    with open(file, encoding="utf-8") as source:
        nodes = ast.walk(ast.parse(source.read()))
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef))
    return {min(n.lineno for n in [node, *node.decorator_list]): node for node in functions}  # type: ignore[attr-defined]


def with_constants_folded(method: Any, members: Mapping[str, Any]) -> Any:
    """Write the class's constants into one of our own methods, as in `if self.two_way`.

    Python then drops the branches that the class never takes, and Numba need not compile them.
    """
    code = method.__code__
    constants = {n: members[n] for n in code.co_names if type(members.get(n)) in (bool, int)}
    if not constants or not method.__module__.startswith("pdrsim.") or code.co_freevars:
        return method
    if inspect.getsourcefile(method) is None:
        return method

    class Folder(ast.NodeTransformer):
        def visit_Attribute(self, node: ast.Attribute) -> Any:
            if getattr(node.value, "id", None) == "self" and node.attr in constants:
                return ast.copy_location(ast.Constant(constants[node.attr]), node)
            return self.generic_visit(node)

    tree = Folder().visit(deepcopy(_definitions(code.co_filename)[code.co_firstlineno]))
    module = compile(ast.Module([tree], []), code.co_filename, "exec", dont_inherit=True)
    folded = [item for item in module.co_consts if isinstance(item, CodeType)][-1]
    return FunctionType(folded, method.__globals__, method.__name__, method.__defaults__)

"""Make the numbers and the constants in an agent's code mean to Numba what they mean to NumPy."""

import ast
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import numpy as np

from pdrsim.compiler.origin import definition_of, origin_of, rewritten

RULES_MODULES = ("pdrsim.rules", "pdrsim.trajectory.old_formats.wave")


def is_engines_agent(function: Any) -> bool:
    """Whether the function is in agents/ itself, and so runs around a rule's step."""
    return bool(function.__module__.rpartition(".")[0] == "pdrsim.agents")


def is_agents_code(function: Any) -> bool:
    if origin := origin_of(function):
        return origin.of_agent
    return is_engines_agent(function) or function.__module__.startswith(RULES_MODULES)


def narrowing(real: Any, plain: bool) -> Callable[[Any, FunctionType], Any]:
    """Numba takes 0.5 and float(2) for float64, and either makes a float32 sum a float64.

    In an agent's code they take the run's precision instead. The result says what to put in the
    place of a value that a function uses. Other code keeps Numba's meaning, also where it runs as
    `plain` Python.
    """

    def narrowed(value: Any, function: FunctionType) -> Any:
        of_agent = is_agents_code(function)
        if value is float and of_agent and not origin_of(function):
            return real
        if type(value) is tuple:
            return tuple(narrowed(item, function) for item in value)
        if type(value) is not float:
            return value
        size = abs(value)
        fits = size in (0, np.inf) or float(np.finfo(real).tiny) < size < float(np.finfo(real).max)
        if of_agent and (fits or value != value):
            return real(value)
        return np.float64(value) if plain else value

    return narrowed


def with_constants_folded(method: Any, members: Mapping[str, Any]) -> Any:
    """Write the class's constants into one of the engine's methods, as in `if self.two_way`.

    Python then drops the branches that the class never takes, and Numba need not compile them.
    """
    code = method.__code__
    constants = {n: members[n] for n in code.co_names if type(members.get(n)) in (bool, int)}
    if not constants or not is_engines_agent(method):
        return method
    if definition_of(method) is None:
        return method

    class Folder(ast.NodeTransformer):
        def visit_Attribute(self, node: ast.Attribute) -> Any:
            if getattr(node.value, "id", None) == "self" and node.attr in constants:
                return ast.copy_location(ast.Constant(constants[node.attr]), node)
            return self.generic_visit(node)

    return rewritten(method, Folder())

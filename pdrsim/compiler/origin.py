"""Where a function came from: whose code it is, and the syntax tree of its source.

Whose it is decides its precision, whether its sums may be reordered, and whether it is checked.
"""

import ast
import inspect
import threading
from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from types import CodeType, FunctionType
from typing import Any, NamedTuple

# A user's function has these among its globals, and the second is added when it is linked. A user's
# class has the first as an attribute, which is its place in its recipe.
ORIGIN, PRECISION = "__origin__", "__precision__"
ACCUMULATE = "__accumulate__"  # A rewritten loop adds to its sums by calling this global.
# super().name becomes the attribute "<the class's place> <name>", which a view's type takes apart.
SUPER_MEMBER = "{} {}"
RULES_MODULES = ("pdrsim.rules", "pdrsim.trajectory.old_formats.wave")
LANES_MODULE = "pdrsim.compiler.lanes"


class Origin(NamedTuple):
    """What is known of a user's function, once it has been rebuilt from its recipe."""

    place: int  # The function's place in the recipe.
    source: str  # The source is empty for a function that was typed at a prompt.
    line: int
    owner: str  # The class in which it was written, which gives private names their prefix.
    of_agent: bool  # The function's numbers take the run's precision.
    is_strict: bool  # Dividing a float by 0 raises, as in Python, and does not give infinity.


def origin_of(function: Any) -> Origin | None:
    return function.__globals__.get(ORIGIN)


def is_engines_agent(function: Any) -> bool:
    """Whether the function is in agents/ itself or in lanes.py, and so runs around a step."""
    module = function.__module__
    return bool(module.rpartition(".")[0] == "pdrsim.agents" or module == LANES_MODULE)


def is_agents_code(function: Any) -> bool:
    if origin := origin_of(function):
        return origin.of_agent
    return is_engines_agent(function) or function.__module__.startswith(RULES_MODULES)


# Python 3.11 raises a SystemError if two threads build trees at once, as a sweep's cases may.
_PARSING = threading.RLock()


def parsed(source: str, line: int = 1) -> ast.Module:
    with _PARSING:
        tree = ast.parse(source)
    return ast.increment_lineno(tree, line - 1) if line > 1 else tree


def code_of(tree: ast.Module, file: str, owner: str = "") -> CodeType:
    """The code of the function that `tree` defines, in the class `owner`. Nothing is executed."""
    if owner:
        holder = parsed(f"class {owner}: pass")
        holder.body[0].body = tree.body  # type: ignore[attr-defined]
    outer = code_of(holder, file) if owner else compile(tree, file, "exec", dont_inherit=True)
    return [item for item in outer.co_consts if isinstance(item, CodeType)][-1]


def first_line(function: ast.FunctionDef | ast.Lambda) -> int:
    """The line that the function's code gives as its first, which may be a decorator's."""
    return min(part.lineno for part in (function, *getattr(function, "decorator_list", ())))


@cache
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    """The functions of one of our own files, by their first lines."""
    with open(file, encoding="utf-8") as source:
        nodes = parsed(source.read()).body
    nodes += [member for node in nodes if isinstance(node, ast.ClassDef) for member in node.body]
    return {first_line(node): node for node in nodes if isinstance(node, ast.FunctionDef)}


@cache
def definition_of(function: FunctionType) -> ast.FunctionDef | None:
    """The function's syntax tree, which must not be changed. A lambda has none."""
    code = function.__code__
    if origin := origin_of(function):
        found = parsed(origin.source, origin.line).body
        return found[0] if found and isinstance(found[0], ast.FunctionDef) else None
    if inspect.getsourcefile(function) is None:
        return None
    return _definitions(code.co_filename).get(code.co_firstlineno)


def rewritten(
    function: FunctionType, transformer: ast.NodeTransformer, names: Mapping[str, Any] | None = None
) -> FunctionType:
    """A copy of the function as the transformer leaves it, with these further globals."""
    tree: Any = deepcopy(definition_of(function))
    tree = ast.fix_missing_locations(transformer.visit(tree))
    tree.decorator_list, origin = [], origin_of(function)
    owner = origin.owner if origin else "Owner"
    code = code_of(ast.Module([tree], []), function.__code__.co_filename, owner)
    scope = function.__globals__ | dict(names or {})
    copy = FunctionType(code, scope, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy

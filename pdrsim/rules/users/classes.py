"""A user's class as plain data for a trajectory to hold, and the class rebuilt from that.

A class that cannot work is refused here, by its file and line, as far as that shows before it runs.
"""

import ast
import dis
import inspect
import linecache
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from pdrsim.agents.agent import Edge, Vertex
from pdrsim.agents.declaration import KINDS, WHOLE_ROW, annotations
from pdrsim.compiler.linker import source_function
from pdrsim.compiler.program import function_of
from pdrsim.compiler.views import members
from pdrsim.model.methods import capture_methods, rebuild_methods
from pdrsim.support.errors import InputError, quote

BASES: dict[str, Any] = {"vertex": Vertex, "edge": Edge}
WRAPPERS: dict[str, Any] = {"property": property, "staticmethod": staticmethod}
READERS: dict[str, Any] = {"float": float, "int": int, "bool": bool}
WANTED = {"float": "a number", "int": "a whole number", "bool": "true or false"}
LARGEST_WHOLE = 2**53
ADVICE = "To keep a number of your own, declare it in the class, as in `total: float`."


def describe_class(side: str, agent: type) -> dict[str, Any]:
    own = dict(_own_members(side, agent))
    declared = annotations(agent)
    for name in (*declared, *own):
        _require_free_name(side, agent, name, name in declared)
    if side == "edge" and "step" not in own:
        raise _mistake(agent, "", "has no step. Give it one, as in def step(self).")
    for name, item in declared.items():
        _require_known_kind(item.owner, name, item.kind, own.get(name) if item.has_value else 0)

    functions = {n: f for n, item in own.items() if (f := function_of(source_function(item)))}
    for name, function in functions.items():
        _require_plain_method(name, own[name], function)
    constants = {n: item for n, item in own.items() if n not in functions and n not in declared}
    recipe, packed = capture_methods(list(functions.values()), constants, agent)
    return {
        "class": agent.__name__,
        "state": {name: item.kind for name, item in declared.items() if not item.has_value},
        "parameters": {n: READERS[i.kind](own[n]) for n, i in declared.items() if i.has_value},
        "kinds": {name: item.kind for name, item in declared.items() if item.has_value},
        "methods": {name: type(source_function(own[name])).__name__ for name in functions},
        "constants": packed,
        "recipe": recipe,
    }


def rebuilt_class(side: str, stored: dict[str, Any], plain: bool) -> type:
    """Rebuild the class, still without members for state or parameters. This runs user code."""
    functions, constants = rebuild_methods(stored["recipe"], stored["constants"], plain)
    methods = {
        name: WRAPPERS.get(kind, source_function)(function)
        for (name, kind), function in zip(stored["methods"].items(), functions, strict=False)
    }
    return type(stored["class"], (BASES[side],), {"_advice": ADVICE, **constants, **methods})


def names_in(stored: dict[str, Any]) -> set[str]:
    """All names that the methods mention. An edge hears whatever it names of a vertex."""
    return {name for entry in stored["recipe"] for name in entry["mentions"]}


def _own_members(side: str, agent: type) -> Iterator[tuple[str, Any]]:
    for owner in (base for base in agent.__mro__[::-1] if base not in BASES[side].__mro__):
        if "__init__" in vars(owner):
            raise _mistake(
                owner,
                "__init__",
                "has an __init__, which would never be called. All state starts at 0. Set other "
                "values in the first step, or give them as parameters.",
            )
        yield from ((n, item) for n, item in vars(owner).items() if not n.endswith("__"))


def _require_free_name(side: str, agent: type, name: str, is_declared: bool) -> None:
    taken = name in members(BASES[side]) and (is_declared or name != "step")
    if taken or (is_declared and name == "name"):
        owner = next(b for b in agent.__mro__ if name in (*vars(b), *inspect.get_annotations(b)))
        noun = "a scenario's rule" if name == "name" else f"every {side}"
        raise _mistake(
            owner, name, f"declares {name}, which {noun} has already. Choose another name."
        )


def _require_known_kind(owner: type, name: str, kind: str, value: Any) -> None:
    if kind != WHOLE_ROW and kind not in KINDS:
        raise _mistake(
            owner,
            name,
            f"declares {name} as {kind}. Make it a float, an int or a bool, or a pdrsim.Row, "
            "which has one number for each commodity.",
        )
    is_parameter = name in vars(owner)
    if is_parameter and kind == WHOLE_ROW:
        raise _mistake(
            owner, name, f"gives the row {name} a value. A row starts at 0, so leave it out."
        )
    is_number = isinstance(value, bool | int | float | np.integer | np.floating | np.bool_)
    if not is_number or not is_of_kind(kind, value):
        wanted = WANTED.get(kind, WANTED["int"])
        raise _mistake(owner, name, f"sets the {kind} {name} to {quote(value)}. Give it {wanted}.")


def is_of_kind(kind: str, value: Any) -> bool:
    if kind == "float":
        return bool(value == value)
    return bool(abs(value) <= LARGEST_WHOLE and READERS.get(kind, int)(value) == value)


def _require_plain_method(name: str, member: Any, function: FunctionType) -> None:
    code, fault = function.__code__, ""
    if isinstance(member, classmethod):
        fault = "is a classmethod. Make it a plain method."
    elif code.co_flags & (inspect.CO_GENERATOR | inspect.CO_COROUTINE):
        fault = "yields or is async. Make it a plain method, which runs to its end in each round."
    elif name == "step" and code.co_argcount - len(function.__defaults__ or ()) != 1:
        fault = "must take self alone. Declare any parameter in the class, as in rate: float = 0.1."
    line = code.co_firstlineno
    if not fault and name == "step" and (returning := _line_that_returns_a_value(code)):
        line = returning
        fault = "returns a value, which nothing reads. Set self.flow[k], or the state, instead."
    if fault:
        raise InputError(f"The method {name} ({Path(code.co_filename).name}, line {line}) {fault}")


def _line_that_returns_a_value(code: CodeType) -> int | None:
    """A call may well return nothing, as in `return self.rest()`, so it does not count."""
    for before, last in pairwise(dis.get_instructions(code)):
        is_none = before.opname == "LOAD_CONST" and before.argval is None
        if last.opname == "RETURN_VALUE" and not (is_none or before.opname.startswith("CALL")):
            return last.positions and last.positions.lineno
    return None


def _mistake(agent: type, name: str, fault: str) -> InputError:
    return InputError(f"The class {agent.__name__}{_place_of(agent, name)} {fault}")


def _place_of(agent: type, name: str) -> str:
    """The file and line of a member, or else of the class. A notebook's cell has no module file."""
    codes = [f.__code__ for item in vars(agent).values() if (f := function_of(item))]
    files = [code.co_filename for code in codes] + [getattr(agent, "__file__", "")]
    for file in filter(None, files):
        try:
            nodes = list(ast.walk(ast.parse("".join(linecache.getlines(file)))))
        except SyntaxError:
            continue
        for node in nodes:
            if isinstance(node, ast.ClassDef) and node.name == agent.__name__:
                lines = [part.lineno for part in node.body if name in _names_set(part)]
                return f" ({Path(file).name}, line {(*lines, node.lineno)[0]})"
    return ""


def _names_set(statement: ast.stmt) -> list[str]:
    targets = getattr(statement, "targets", [getattr(statement, "target", statement)])
    return [getattr(target, "id", getattr(target, "name", None)) or "?" for target in targets]

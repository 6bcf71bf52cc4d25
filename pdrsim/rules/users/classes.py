"""A user's class as plain data for a trajectory to hold.

A class that cannot work is refused here, by its file and line, as far as that shows before it runs.
"""

import ast
import builtins
import dis
import inspect
import linecache
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

from pdrsim.agents import declaration
from pdrsim.agents.agent import Link
from pdrsim.agents.declaration import (
    ARRAY,
    KINDS,
    ROW_KIND,
    SCRATCH,
    Annotation,
    StateDeclaration,
    own_bases,
)
from pdrsim.agents.model.calling import NUMBERS
from pdrsim.compiler.linker import names_used, source_function
from pdrsim.compiler.origin import parsed
from pdrsim.compiler.program import function_of
from pdrsim.compiler.user_code.reading import first_draw, is_random, outer_writes
from pdrsim.compiler.user_code.recipe import Capture
from pdrsim.compiler.views import members
from pdrsim.rules.rule import BASES, EVERY_NAME, PORT_PREFIXES, describe_side
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote

WANTED = {"float": "a number", "int": "a whole number", "bool": "true or false"}
CONSTRUCTORS = "__init__", "__new__", "__post_init__"
ATTRIBUTE_HOOKS = "__getattr__", "__getattribute__", "__setattr__"
# No class may declare one of these names for itself.
RESERVED = {
    "agent": ("commodities", "round", "random", "number", "changed"),
    "vertex": ("degree", "imbalance", "height", "edges"),
    "edge": ("flow", "load", "congestion", "capacity", "cost", "tail", "head"),
}
LONGEST_ARRAY = 100_000
DECLARE_STATE = "To keep a number of your own, declare it in the class, as in `total: float`."
SHARED_VALUE = f"which all agents share, and which a replay would not see change. {DECLARE_STATE}"
UNSEEDED = (
    "whose numbers a replay could not draw again. Call self.random(), which is uniform in [0, 1) "
    "and follows the scenario's seed."
)


def describe_class(side: str, agent: type) -> dict[str, Any]:
    annotated, bases = declaration.annotations(agent), own_bases(agent)
    for owner in bases:
        for name in (*inspect.get_annotations(owner), *vars(owner)):
            if fault := _fault_of_member(side, owner, name, name in annotated):
                raise _mistake(owner, name, fault)
    names = {*annotated, *(name for owner in bases for name in vars(owner))}
    if side == "edge" and "step" not in names:
        raise _mistake(agent, "", "has no step. Give it one, as in def step(self).")
    for name, item in annotated.items():
        if fault := _fault_of_declaration(name, item):
            raise _mistake(item.owner, name, fault)

    # Under a debugger every field can be read, whether or not the code names it.
    capture = Capture(agent, tuple(bases), names_all=bool(numba.config.DISABLE_JIT))
    recipe = capture.recipe() if bases else []
    require_local(capture.items, recipe)
    mentions = capture.mentions | {EVERY_NAME} if capture.names_all else capture.mentions
    found = describe_side(agent, mentions) | {"recipe": recipe, "entry": 0}
    has_our_supply = side == "vertex" and "supply" not in names
    if has_our_supply and any(map(_may_write_supply, capture.items, recipe)):
        found["sets_supply"] = True
    return found


def _may_write_supply(function: Any, entry: dict[str, Any]) -> bool:
    """Code that only indexes the row, or hands it to a built-in function, does not."""
    if not isinstance(function, FunctionType) or "supply" not in names_used(function.__code__):
        return False
    if "source" not in entry:
        return True
    nodes, read = list(ast.walk(parsed(entry["source"]))), []
    for node in nodes:
        if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load):
            read.append(node.value)
        elif isinstance(node, ast.Call) and hasattr(builtins, getattr(node.func, "id", "?")):
            read += node.args
    return any(getattr(node, "attr", "") == "supply" and node not in read for node in nodes)


def describe_port(port: type, edge_state: Collection[str]) -> dict[str, Any]:
    for owner in own_bases(port):
        for name, member in vars(owner).items():
            if function_of(member) and not name.endswith("__"):
                raise _mistake(owner, name, f"has a method {name}, but a port only holds state.")
    for name, item in declaration.annotations(port).items():
        if fault := _fault_of_declaration(name, item) or _fault_in_port(name, item, edge_state):
            raise _mistake(item.owner, name, fault)
    return {key: declaration.declared(port)[key] for key in ("state", "starts")}


def _fault_in_port(name: str, item: Annotation, edge_state: Collection[str]) -> str:
    if item.kind == SCRATCH or item.parameter:
        return (
            f"declares {name}, which is not state. Move it to the vertex, or give it a first "
            "value as in pdrsim.state(1.0)."
        )
    for shown in (prefix + name for prefix in PORT_PREFIXES.values()):
        if shown in edge_state:
            return f"declares {name}, which is shown as the edges' {shown}. Rename one of the two."
    return ""


def require_local(items: list[Any], recipe: list[dict[str, Any]], may_draw: bool = False) -> None:
    """An agent's code changes nothing outside it, and draws only its own random numbers."""
    for function, entry in zip(items, recipe, strict=False):
        if not isinstance(function, FunctionType):
            continue
        if not may_draw and (draw := first_draw(function)):
            raise InputError(f"{draw}, {UNSEEDED}")
        tree = parsed(entry["source"], entry["line"]) if "source" in entry else None
        for name, line in outer_writes(function.__code__, tree):
            place = f"{function.__qualname__} ({entry['file']}, line {line})"
            raise InputError(f"{place} changes {name}, {SHARED_VALUE}")


def _fault_of_member(side: str, owner: type, name: str, is_declared: bool) -> str:
    member = vars(owner).get(name)
    if name in (*CONSTRUCTORS, *ATTRIBUTE_HOOKS):
        advice = "Give state its first value as in `trust: float = pdrsim.state(1.0)`."
        return f"has a method {name}, which would never be called. {advice}"
    is_private = name.startswith("_") and name in members(Link if side == "edge" else BASES[side])
    is_taken = is_private or name in (*RESERVED["agent"], *RESERVED[side])
    if is_taken or (is_declared and name in ("name", "step")):
        noun = "a scenario's rule" if name == "name" else f"every {side}"
        return f"declares {name}, which {noun} has already. Choose another name."
    if not name.endswith("__") and is_random(member):
        raise InputError(f"The class {owner.__name__} uses {name}, {UNSEEDED}")
    if name == "step" and (function := function_of(source_function(member))):
        _require_plain_step(member, function)
    return ""


def _fault_of_declaration(name: str, item: Annotation) -> str:
    kind, length = item.kind, getattr(item.value, "length", None)
    if kind not in (*KINDS, ROW_KIND, ARRAY, SCRATCH):
        return (
            f"declares {name} as {kind}. Make it a float, an int or a bool, a pdrsim.Row, which "
            "has one number for each commodity, or a pdrsim.Array."
        )
    if kind == SCRATCH and item.value != StateDeclaration():
        return f"gives the scratch row {name} a value. It keeps nothing, so leave that out."
    if kind == ROW_KIND and not isinstance(item.value, StateDeclaration):
        return f"gives the row {name} a value. A row starts at 0, or as in pdrsim.state(1.0)."
    if kind == ARRAY and not (isinstance(length, int | np.integer) and 0 < length <= LONGEST_ARRAY):
        return (
            f"gives the array {name} no length from 1 to {LONGEST_ARRAY:,}. Declare it as in "
            f"{name}: pdrsim.Array = pdrsim.state(0.0, length=8)."
        )
    if kind != ARRAY and length is not None:
        return f"gives the {kind} {name} a length. Make it a pdrsim.Array, or leave that out."
    value = (item.parameter or item.value)[0]  # A parameter's default, or else the first value.
    if value is None and item.parameter:
        return ""  # The scenario or the rule's defaults must give the value.
    wanted = kind if kind in KINDS else "float"
    if not is_of_kind(wanted, value):
        return f"sets the {kind} {name} to {quote(value)}. Give it {WANTED[wanted]}."
    return ""


def is_of_kind(kind: str, value: Any) -> bool:
    if not isinstance(value, NUMBERS):
        return False
    if kind == "float":
        return bool(value == value)
    return bool(abs(value) < 2**63 and declaration.READERS[kind](value) == value)


def _require_plain_step(member: Any, function: FunctionType) -> None:
    code = function.__code__
    line, needed = code.co_firstlineno, code.co_argcount - len(function.__defaults__ or ())
    if isinstance(member, classmethod | staticmethod | property):
        fault = f"is a {type(member).__name__}. Make it a plain method."
    elif code.co_flags & (inspect.CO_GENERATOR | inspect.CO_COROUTINE):
        fault = "yields or is async. Make it a plain method, which runs to its end in each round."
    elif needed != 1 and not code.co_flags & inspect.CO_VARARGS:
        fault = "must take self alone. Declare any parameter in the class, as in rate: float = 0.1."
    elif line := _line_that_returns_a_value(function):
        fault = "returns a value, which nothing reads. Set self.flow[k], or the state, instead."
    else:
        return
    raise InputError(f"The method step ({Path(code.co_filename).name}, line {line}) {fault}")


def _line_that_returns_a_value(function: FunctionType) -> Any:
    """A call may well return nothing, as in `return self.rest()`, so it does not count."""
    for before, last in pairwise(dis.get_instructions(function)):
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
            nodes = list(ast.walk(parsed("".join(linecache.getlines(file)))))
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

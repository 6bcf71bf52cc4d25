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
from types import CodeType, FunctionType
from typing import Any

import numba
import numpy as np

from pdrsim.agents.agent import RESERVED, Link
from pdrsim.agents.declaration import (
    ARRAY,
    KINDS,
    READERS,
    ROW_KIND,
    SCRATCH,
    Annotation,
    Parameter,
    State,
    annotations,
    declared,
    own_bases,
)
from pdrsim.compiler.linker import names_used, source_function
from pdrsim.compiler.origin import parsed
from pdrsim.compiler.program import function_of
from pdrsim.compiler.user_code.randomness import first_draw, is_random
from pdrsim.compiler.user_code.reading import outer_writes
from pdrsim.compiler.user_code.recipe import Capture
from pdrsim.compiler.views import members
from pdrsim.rules.outline import EVERY_NAME, PORT_PREFIXES, outline_of
from pdrsim.rules.rule import BASES
from pdrsim.support.errors import InputError, quote

WANTED = {"float": "a number", "int": "a whole number", "bool": "true or false"}
NEVER_CALLED = (
    "__init__",
    "__new__",
    "__post_init__",
    "__getattr__",
    "__getattribute__",
    "__setattr__",
)
LONGEST_ARRAY = 100_000
DECLARE_STATE = "To keep a number of your own, declare it in the class, as in `total: float`."
SHARED_VALUE = f"which all agents share, and which a replay would not see change. {DECLARE_STATE}"


def describe_class(side: str, agent: type) -> dict[str, Any]:
    annotated = annotations(agent)
    for owner in own_bases(agent):
        for name in (*inspect.get_annotations(owner), *vars(owner)):
            _require_usable_member(side, owner, name, name in annotated)
    if side == "edge" and not any("step" in vars(owner) for owner in own_bases(agent)):
        raise _mistake(agent, "", "has no step. Give it one, as in def step(self).")
    for name, item in annotated.items():
        _require_known_kind(name, item)
        _require_fitting_value(name, item)

    # Under a debugger every field can be read, whether or not the code names it.
    capture = Capture(agent, tuple(own_bases(agent)), names_all=bool(numba.config.DISABLE_JIT))
    recipe = capture.recipe() if own_bases(agent) else []
    require_local(capture.items, recipe)
    mentions = capture.mentions | {EVERY_NAME} if capture.names_all else capture.mentions
    found = outline_of(agent, mentions) | {"recipe": recipe, "entry": 0}
    is_ours = not any("supply" in (*annotated, *vars(owner)) for owner in own_bases(agent))
    if side == "vertex" and is_ours and any(map(_may_write_supply, capture.items, recipe)):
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
    found = annotations(port)
    for owner in own_bases(port):
        for name, member in vars(owner).items():
            if function_of(member) and not name.endswith("__"):
                raise _mistake(
                    owner,
                    name,
                    f"has a method {name}, but a port only holds state.",
                )
    for name, item in found.items():
        _require_known_kind(name, item)
        _require_fitting_value(name, item)
        if item.kind == SCRATCH or isinstance(getattr(item.value, "first", item.value), Parameter):
            raise _mistake(
                item.owner,
                name,
                f"declares {name}, which is not state. Move it to the vertex, or give it a first "
                "value as in pdrsim.state(1.0).",
            )
        for taken in {prefix + name for prefix in PORT_PREFIXES.values()} & set(edge_state):
            raise _mistake(
                item.owner,
                name,
                f"declares {name}, which is shown as the edges' {taken}. Rename one of the two.",
            )
    return {key: declared(port)[key] for key in ("state", "starts")}


def require_local(items: list[Any], recipe: list[dict[str, Any]], may_draw: bool = False) -> None:
    """An agent's code changes nothing outside it, and draws only its own random numbers."""
    for function, entry in zip(items, recipe, strict=False):
        if not isinstance(function, FunctionType):
            continue
        if not may_draw and (draw := first_draw(function)):
            raise _foreign_randomness(draw)
        tree = parsed(entry["source"], entry["line"]) if "source" in entry else None
        for name, line in outer_writes(function.__code__, tree):
            place = f"{function.__qualname__} ({entry['file']}, line {line})"
            raise InputError(f"{place} changes {name}, {SHARED_VALUE}")


def _foreign_randomness(draw: str) -> InputError:
    return InputError(
        f"{draw}, whose numbers a replay could not draw again. Call self.random(), "
        "which is uniform in [0, 1) and follows the scenario's seed."
    )


def _require_usable_member(side: str, owner: type, name: str, is_declared: bool) -> None:
    member = vars(owner).get(name)
    if name in NEVER_CALLED:
        advice = "Give state its first value as in `trust: float = pdrsim.state(1.0)`."
        raise _mistake(owner, name, f"has a method {name}, which would never be called. {advice}")
    is_private = name.startswith("_") and name in members(Link if side == "edge" else BASES[side])
    is_taken = is_private or name in (*RESERVED["agent"], *RESERVED[side])
    if is_taken or (is_declared and name in ("name", "step")):
        noun = "a scenario's rule" if name == "name" else f"every {side}"
        raise _mistake(
            owner, name, f"declares {name}, which {noun} has already. Choose another name."
        )
    if not name.endswith("__") and is_random(member):
        raise _foreign_randomness(f"The class {owner.__name__} uses {name}")
    if name == "step" and (function := function_of(source_function(member))):
        _require_plain_step(member, function.__code__, function)


def _require_known_kind(name: str, item: Annotation) -> None:
    kind, owner, value = item
    fault, length = "", getattr(value, "length", None)
    if kind not in (*KINDS, ROW_KIND, ARRAY, SCRATCH):
        fault = (
            f"declares {name} as {kind}. Make it a float, an int or a bool, a pdrsim.Row, which "
            "has one number for each commodity, or a pdrsim.Array."
        )
    elif kind == SCRATCH and value != State():
        fault = f"gives the scratch row {name} a value. It keeps nothing, so leave that out."
    elif kind == ROW_KIND and isinstance(value, Parameter):
        fault = f"gives the row {name} a value. A row starts at 0, or as in pdrsim.state(1.0)."
    elif kind == ARRAY and not (
        isinstance(length, int | np.integer) and 0 < length <= LONGEST_ARRAY
    ):
        fault = (
            f"gives the array {name} no length from 1 to {LONGEST_ARRAY:,}. Declare it as in "
            f"{name}: pdrsim.Array = pdrsim.state(0.0, length=8)."
        )
    elif kind != ARRAY and length is not None:
        fault = f"gives the {kind} {name} a length. Make it a pdrsim.Array, or leave that out."
    if fault:
        raise _mistake(owner, name, fault)


def _require_fitting_value(name: str, item: Annotation) -> None:
    kind, declared = item.kind if item.kind in KINDS else "float", item.value
    first = declared.first if isinstance(declared, State) else declared
    value = first.default if isinstance(first, Parameter) else first
    if value is None and isinstance(first, Parameter):
        return  # The scenario or the rule's defaults must give it.
    is_number = isinstance(value, bool | int | float | np.integer | np.floating | np.bool_)
    if not is_number or not is_of_kind(kind, value):
        raise _mistake(
            item.owner,
            name,
            f"sets the {item.kind} {name} to {quote(value)}. Give it {WANTED[kind]}.",
        )


def is_of_kind(kind: str, value: Any) -> bool:
    if kind == "float":
        return bool(value == value)
    return bool(abs(value) < 2**63 and READERS[kind](value) == value)


def _require_plain_step(member: Any, code: CodeType, function: FunctionType) -> None:
    line, fault = code.co_firstlineno, ""
    if isinstance(member, classmethod | staticmethod | property):
        fault = f"is a {type(member).__name__}. Make it a plain method."
    elif code.co_flags & (inspect.CO_GENERATOR | inspect.CO_COROUTINE):
        fault = "yields or is async. Make it a plain method, which runs to its end in each round."
    elif (
        code.co_argcount - len(function.__defaults__ or ()) != 1
        and not code.co_flags & inspect.CO_VARARGS
    ):
        fault = "must take self alone. Declare any parameter in the class, as in rate: float = 0.1."
    elif returning := _line_that_returns_a_value(code):
        line = returning
        fault = "returns a value, which nothing reads. Set self.flow[k], or the state, instead."
    if fault:
        raise InputError(f"The method step ({Path(code.co_filename).name}, line {line}) {fault}")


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

"""Find what a function reads of each value outside it, so that nothing else need be stored."""

import ast
import dis
from collections.abc import Iterator
from types import CodeType
from typing import Any

ATTRIBUTE, ITEM = "attribute", "item"
LOADS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
LOADS_CONSTANT = ("LOAD_CONST", "LOAD_SMALL_INT")
CHANGING_METHODS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault", "fill"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear", "sort", "reverse"),
}


class Reads:
    """The attributes and the constant items that are read of a value, and whether more may be."""

    def __init__(self, is_whole: bool = False) -> None:
        self.is_whole = is_whole
        self.parts: dict[tuple[str, Any], Reads] = {}

    def part(self, kind: str, name: Any) -> "Reads":
        return self.parts.setdefault((kind, name), Reads())

    def only(self, kind: str) -> dict[Any, "Reads"] | None:
        """The parts by their names, if all that is read is of this kind."""
        if self.is_whole or any(own != kind for own, _ in self.parts):
            return None
        return {name: reads for (_, name), reads in self.parts.items()}


def note_reads(code: CodeType, outer: Reads, attributes: Reads) -> None:
    """`outer` gets the names from outside the function, and `attributes` those after any dot."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    values: list[Reads] = []  # The value on top of the stack, by each way that leads to it.
    place = 0
    while place < len(steps):
        step, (key, length) = steps[place], _constant_item(steps[place : place + 5])
        if step.is_jump_target or not (length or step.opname in LOADS_ATTRIBUTE):
            for value in values:
                value.is_whole = True
            values = []
        if length and values:
            values, place = [value.part(ITEM, key) for value in values], place + length
            continue
        if step.opname in LOADS_ATTRIBUTE:
            values = [value.part(ATTRIBUTE, step.argval) for value in (*values, attributes)]
        elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            values = [outer.part(ATTRIBUTE, step.argval)]
        elif isinstance(step.argval, CodeType):
            note_reads(step.argval, outer, attributes)
        place += 1


def _constant_item(steps: list[dis.Instruction]) -> tuple[Any, int]:
    """The key of `[key]` or `.get(key)`, and its instructions' count, if they begin with that."""
    names = ["CONSTANT" if step.opname in LOADS_CONSTANT else step.opname for step in steps]
    names += [""] * 4
    if names[0] == "CONSTANT" and (names[1] == "BINARY_SUBSCR" or steps[1].argrepr == "[]"):
        return steps[0].argval, 2 if isinstance(steps[0].argval, str | int) else 0
    if names[0] in LOADS_ATTRIBUTE and steps[0].argval == "get" and names[1] == "CONSTANT":
        call = 3 if names[2] == "CONSTANT" else 2
        if names[call] in ("PRECALL", "CALL") and steps[call].arg == call - 1:
            return steps[1].argval, call + 1 + (names[call] == "PRECALL")
    return None, 0


def outer_writes(code: CodeType, tree: ast.AST | None) -> Iterator[tuple[str, int]]:
    """Each name from outside the function that it plainly changes, with the line."""
    for step in dis.get_instructions(code):
        of_closure = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        if of_closure or step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            yield step.argval, (step.positions and step.positions.lineno) or code.co_firstlineno
    nodes = list(ast.walk(tree)) if tree else []
    own = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own |= {node.arg for node in nodes if isinstance(node, ast.arg)} | set(code.co_varnames)
    for node in nodes:
        if isinstance(node, ast.Subscript | ast.Attribute) and not isinstance(node.ctx, ast.Load):
            changed = node.value
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            method = node.value.func
            changed = method.value if getattr(method, "attr", "") in CHANGING_METHODS else None  # type: ignore[attr-defined,assignment]
        else:
            continue
        if (name := _outer_root(changed, own)) is not None:
            yield name, node.lineno


def _outer_root(node: ast.AST | None, own: set[str]) -> str | None:
    while isinstance(node, ast.Subscript | ast.Attribute):
        if getattr(node, "attr", "") == "__class__":
            return "its class"
        node = node.value
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "type":
        return "its class"
    return node.id if isinstance(node, ast.Name) and node.id not in own else None

"""Swap a loop over commodities with the loops over edges inside it, so that a CPU can vectorise it.

The loop must be one that lanes could share. Its commodities then are independent of each other, and
each still sees its statements in the order written.
"""

import ast
from collections.abc import Collection
from typing import NamedTuple

from pdrsim.compiler.loops.reductions import assigned_in, assignments, reductions_of


class Split(NamedTuple):
    """Each piece of the loop's body gets a loop of its own. A piece may be one loop over edges."""

    pieces: list[list[ast.stmt]]
    carried: list[str]  # These floats go from one piece to a later one, so each needs a row.


def is_edge_loop(node: ast.AST) -> bool:
    return isinstance(node, ast.For) and getattr(node.iter, "attr", "") == "edges"


def split_of(loop: ast.For, rows: Collection[str]) -> Split | None:
    """`rows` names the attributes that are rows."""
    pieces: list[list[ast.stmt]] = [[]]
    for statement in loop.body:
        if is_edge_loop(statement):
            pieces += [[statement], []]
        else:
            pieces[-1].append(statement)
    gathered = reductions_of(loop).values()
    if len(pieces) == 1 or any(item.best for item in gathered) or any(map(_leaves, loop.body)):
        return None
    pieces = [piece for piece in pieces if piece]
    own = (
        assigned_in(loop)
        - assigned_in(loop.target)
        - {ast.unparse(item.target) for item in gathered}
    )
    carried = sorted(name for name in own if sum(_mentions(piece, name) for piece in pieces) > 1)
    return Split(pieces, carried) if all(_is_float(loop, name, rows) for name in carried) else None


def _leaves(statement: ast.stmt) -> bool:
    """Whether it may skip the rest of a commodity's statements, or of its edges."""
    jump = ast.Break if is_edge_loop(statement) else ast.Continue
    has_else = is_edge_loop(statement) and bool(statement.orelse)  # type: ignore[attr-defined]
    return has_else or any(isinstance(node, jump) for node in ast.walk(statement))


def _mentions(piece: list[ast.stmt], name: str) -> bool:
    """A loop over edges has its own variable, whatever another piece calls its own."""
    if is_edge_loop(piece[0]) and name in assigned_in(piece[0].target):  # type: ignore[attr-defined]
        return False
    return any(getattr(node, "id", "") == name for part in piece for node in ast.walk(part))


def _is_float(loop: ast.For, name: str, rows: Collection[str]) -> bool:
    """Whether all that the variable is given is 0, or arithmetic on rows and floats."""
    nodes = list(ast.walk(loop))
    given = [
        n.value for n in nodes if isinstance(n, ast.AugAssign) and ast.unparse(n.target) == name
    ]
    for node in (node for node in nodes if isinstance(node, ast.Assign)):
        given += [value for target, value in assignments([node]) if ast.unparse(target) == name]
    stores = [
        n
        for n in nodes
        if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store) and n.id == name
    ]
    values = [value for value in given if ast.unparse(value) != "0"]
    return len(given) == len(stores) and bool(values) and all(_gives_float(v, rows) for v in values)


def _gives_float(node: ast.expr, rows: Collection[str]) -> bool:
    if isinstance(node, ast.BinOp):
        return (
            isinstance(node.op, ast.Div)
            or _gives_float(node.left, rows)
            or _gives_float(node.right, rows)
        )
    if isinstance(node, ast.IfExp):
        return _gives_float(node.body, rows) or _gives_float(node.orelse, rows)
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.USub) and _gives_float(node.operand, rows)
    if isinstance(node, ast.Call):
        is_plain = ast.unparse(node.func) in ("abs", "min", "max")
        return is_plain and any(_gives_float(argument, rows) for argument in node.args)
    if isinstance(node, ast.Subscript):
        return getattr(node.value, "attr", "") in rows
    return ast.unparse(node) == "math.inf" or type(getattr(node, "value", None)) is float

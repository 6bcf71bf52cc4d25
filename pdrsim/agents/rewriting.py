"""Rewrite a step whose loops can be shared, as loops.py has planned.

Each lane takes its own commodities, and the lanes combine their sums when a loop ends. One lane
writes each single number for all. A loop that is followed by `share_capacity` also adds up the
load, which saves a pass over the flow.
"""

import ast
from itertools import count
from types import FunctionType
from typing import Any

from pdrsim.agents import lanes
from pdrsim.agents.loops import Plan, Reduction, is_commodity_loop, reductions_of, sharing_call
from pdrsim.compiler.origin import ACCUMULATE, definition_of, rewritten

NAMES = {
    ACCUMULATE: lanes.accumulate,
    **{f"__{name}__": getattr(lanes, name) for name in ("larger", "total", "largest")},
    **{
        f"__{name}__": getattr(lanes, name)
        for name in ("barrier", "is_first_lane", "on_first_lane", "afresh")
    },
}
# For each kind of reduction: a lane's first value, its next one, and what all of them come to.
TEMPLATES = {
    "sum": ("__on_first_lane__(TARGET)", f"{ACCUMULATE}(PART, TERM)", "__total__(PART)"),
    "max": ("+TARGET", "__larger__(PART, +TERM)", "__largest__(PART)"),
    "min": ("-TARGET", "__larger__(PART, -TERM)", "-__largest__(PART)"),
}


def rewrites(plan: Plan, has_lanes: bool) -> dict[FunctionType, FunctionType]:
    """The functions that are compiled in the place of a step's own."""
    trees: dict[FunctionType, Any] = {
        function: definition_of(function) for function in plan.functions
    }
    return {
        function: rewritten(function, _Rewriter(function, plan, has_lanes), NAMES)
        for function, tree in trees.items()
        if has_lanes or any(map(is_commodity_loop, ast.walk(tree)))
    }


def _filled(template: str, place: ast.AST, **parts: ast.AST | str) -> list[Any]:
    """The template's statements, on the line of `place`, with the parts put in for its names."""

    class Filler(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            part = parts.get(node.id, node)
            part = ast.parse(part if isinstance(part, str) else ast.unparse(part), mode="eval").body
            part.ctx = node.ctx  # type: ignore[attr-defined]
            return part

    tree = Filler().visit(ast.parse(template))
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return tree.body


class _Rewriter(ast.NodeTransformer):
    def __init__(self, function: FunctionType, plan: Plan, has_lanes: bool) -> None:
        self._function, self._plan, self._has_lanes = function, plan, has_lanes
        self._numbers, self._in_loop = count(), False
        self._replacements: dict[ast.AST, list[ast.stmt]] = {}

    def _new_name(self) -> str:
        return f"__lane_{next(self._numbers)}__"

    def generic_visit(self, node: ast.AST) -> ast.AST:
        for name in ("body", "orelse"):
            if isinstance(statements := getattr(node, name, None), list):
                setattr(node, name, self._block(statements))
        return node

    def _block(self, statements: list[Any]) -> list[ast.stmt]:
        block: list[ast.stmt] = []
        for statement, following in zip(statements, [*statements[1:], None], strict=False):
            if statement in self._replacements:
                block += self._replacements[statement]
            elif is_commodity_loop(statement):
                block += self._shared_loop(statement, following)
            elif isinstance(statement, ast.Assign | ast.AugAssign | ast.AnnAssign):
                block += self._written_once(statement)
            elif isinstance(statement, ast.For) and not isinstance(statement.target, ast.Name):
                target, statement.target = statement.target, ast.Name(self._new_name(), ast.Store())
                statement.body[:0] = _filled(
                    "TARGET = ITEM", statement, TARGET=target, ITEM=statement.target
                )
                block.append(self.generic_visit(statement))  # type: ignore[arg-type]
            else:
                block.append(self.generic_visit(statement))  # type: ignore[arg-type]
        return block

    def _shared_loop(self, loop: Any, following: Any) -> list[ast.stmt]:
        before, after, names = list[ast.stmt](), list[ast.stmt](), dict[str, str]()
        for statement, reduction in reductions_of(loop).items():
            is_new = (target := ast.unparse(reduction.target)) not in names
            first, later, last = _gathering(
                reduction, names.setdefault(target, self._new_name()), statement
            )
            self._replacements[statement] = later
            if is_new:
                before, after = before + first, after + last
        loop.iter.attr, self._in_loop = "_own_commodities", True
        self.generic_visit(loop)
        self._in_loop = False
        if (self._function, loop.lineno, loop.col_offset) in self._plan.fused:
            before += self._fuse(loop, call := sharing_call(following))
            if self._has_lanes:
                again = _filled("EDGE = __afresh__(EDGE)", loop, EDGE=call.func.value)  # type: ignore[union-attr]
                self._replacements[following] = [*self._block([following]), *again]
        return [*before, loop, *self._block(after)]

    def _fuse(self, loop: ast.For, call: Any) -> list[ast.stmt]:
        parts = {"EDGE": call.func.value, "LOADS": self._new_name(), "K": loop.target}
        loop.body += _filled("LOADS = EDGE._count_flow(LOADS, K)", loop, **parts)
        call.func.attr = "_share_counted"
        call.args.insert(0, ast.Name(parts["LOADS"], ast.Load()))
        return _filled("LOADS = EDGE._no_loads()", loop, **parts)

    def _written_once(self, statement: Any) -> list[ast.stmt]:
        """All lanes read before the first one writes, and it writes before any goes on."""
        if self._in_loop or not self._has_lanes or statement.value is None:
            return [statement]
        writes: list[ast.stmt] = []

        def held_back(target: ast.expr) -> ast.expr:
            if isinstance(target, ast.Tuple | ast.List):
                return ast.Tuple(list(map(held_back, target.elts)), ast.Store())
            if isinstance(target, ast.Name):
                return target
            name = self._new_name()
            if isinstance(target, ast.Subscript):
                index = self._new_name()
                writes.extend(_filled("NAME = INDEX", statement, NAME=index, INDEX=target.slice))
                target = ast.Subscript(target.value, ast.Name(index, ast.Load()), ast.Store())
            template = "__barrier__()\nif __is_first_lane__():\n    TARGET = NAME\n__barrier__()"
            writes.extend(_filled(template, statement, TARGET=target, NAME=name))
            return ast.Name(name, ast.Store())

        if isinstance(statement, ast.AugAssign):
            return self._augmented(statement)
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        assignment = ast.Assign(list(map(held_back, targets)), statement.value)
        return [ast.copy_location(assignment, statement), *writes]

    def _augmented(self, statement: ast.AugAssign) -> list[ast.stmt]:
        """Write `x[i] += y` out as an assignment, in which i is still worked out only once."""
        target, first = statement.target, []
        if isinstance(target, ast.Subscript):
            first = _filled(
                "NAME = INDEX", statement, NAME=(index := self._new_name()), INDEX=target.slice
            )
            target = ast.Subscript(target.value, ast.Name(index, ast.Load()), ast.Store())
        (assignment,) = _filled("TARGET = TARGET", statement, TARGET=target)
        assignment.value = ast.BinOp(assignment.value, statement.op, statement.value)
        return first + self._written_once(assignment)


def _gathering(reduction: Reduction, part: str, place: ast.AST) -> list[list[ast.stmt]]:
    """The statements before the loop, in it, and after it."""
    first, later, last = TEMPLATES[reduction.kind]
    parts: dict[str, Any] = {"TARGET": reduction.target, "TERM": reduction.term, "PART": part}
    templates = f"PART = {first}", f"PART = {later}", f"TARGET = {last}"
    return [_filled(template, place, **parts) for template in templates]

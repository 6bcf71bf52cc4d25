"""Rewrite a step whose loops can be shared, as loops.py has planned.

On a CPU, a loop over edges goes outside the loop over commodities, as interchange.py finds. On a
GPU each lane takes its own commodities, the lanes combine their sums when a loop ends, and one lane
writes each single number for all. A loop that is followed by `share_capacity` also adds up the
load, which saves a pass over the flow.
"""

import ast
import math
from itertools import count
from types import FunctionType
from typing import Any

from pdrsim.agents import lanes
from pdrsim.compiler.loops.analysis import Plan, sharing_call
from pdrsim.compiler.loops.interchange import Split, is_edge_loop, split_of
from pdrsim.compiler.loops.reductions import Reduction, is_commodity_loop, reductions_of
from pdrsim.compiler.origin import ACCUMULATE, definition_of, parsed, rewritten

SPARE_ROW = "_spare_row_{}"  # An agent has as many of these as its plan says.
OF_LANES = "total largest larger at_least barrier is_first_lane on_first_lane afresh"
NAMES = {f"__{name}__": getattr(lanes, name) for name in OF_LANES.split()}
NAMES |= {ACCUMULATE: lanes.accumulate, "__nan__": math.nan}

# Each has the statements before a loop, those in it, and those after it. A minimum is found as the
# maximum of the negated terms.
SUM = (
    "PART = __on_first_lane__(TARGET)",
    f"PART = {ACCUMULATE}(PART, TERM)",
    "TARGET = __total__(PART)",
)
EXTREME = (
    "PART = START = SIGN(TARGET)",
    "PART = __larger__(PART, __at_least__(SIGN(TERM), START))",
    "TARGET = SIGN(__largest__(PART))",
)
# A search notes its terms, and a second loop finds the first that equals their maximum.
SEARCH = (
    "PART = START = SIGN(TARGET)",
    "ROW[K] = VALUE = SIGN(TERM)\nPART = __larger__(PART, __at_least__(VALUE, START))",
    """PART = __largest__(PART)
if PART > START:
    FIRST = NONE = -AGENT._width
    for K in AGENT._own_commodities:
        FIRST = __larger__(FIRST, -K if ROW[K] == AGENT._rounded(PART) else NONE)
    TARGET, BEST = SIGN(PART), -__largest__(FIRST)""",
)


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


class _Filler(ast.NodeTransformer):
    """This transformer puts the parts in for the names that they go by."""

    def __init__(self, parts: dict[str, Any]) -> None:
        self._parts = parts

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (part := self._parts.get(node.id)) is None:
            return node
        part = parsed(part if isinstance(part, str) else ast.unparse(part)).body[0].value  # type: ignore[attr-defined]
        part.ctx = node.ctx
        for inner in ast.walk(part):
            ast.copy_location(inner, node)
        return part


def _filled(template: str, place: ast.AST, **parts: Any) -> list[Any]:
    """The template's statements, on the line of `place`, with the parts put in for its names."""
    tree = _Filler(parts).visit(parsed(template))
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

    def _position(self, statement: ast.stmt) -> Any:
        return self._function, statement.lineno, statement.col_offset

    def _shared_loop(self, loop: Any, following: Any) -> list[ast.stmt]:
        call = sharing_call(following) if self._position(loop) in self._plan.fused else None
        split = None if self._has_lanes or call else split_of(loop, self._plan.rows)
        before, after = self._gather(loop)
        loop.iter.attr, self._in_loop = "_own_commodities", True
        loops = self._swapped(loop, split) if split else [self.generic_visit(loop)]
        self._in_loop = False
        if call:
            before += self._fuse(loop, call)
            if self._has_lanes:
                again = _filled("EDGE = __afresh__(EDGE)", loop, EDGE=call.func.value)  # type: ignore[attr-defined]
                self._replacements[following] = [*self._block([following]), *again]
        waits = self._has_lanes and self._plan.reaches_across
        first, last = (_filled("__barrier__()" if waits else "", loop) for _ in range(2))
        return [*first, *before, *loops, *last, *self._block(after)]

    def _gather(self, loop: Any) -> tuple[list[ast.stmt], list[ast.stmt]]:
        """Give each lane its own part of each reduction. Returns what goes before and after."""
        before, after, rows = list[ast.stmt](), list[ast.stmt](), count()
        names: dict[str, dict[str, Any]] = {}
        for statement, reduction in reductions_of(loop).items():
            is_new = (target := ast.unparse(reduction.target)) not in names
            own = {key: self._new_name() for key in ("PART", "START", "VALUE", "FIRST", "NONE")}
            parts = names.setdefault(target, own) | {"AGENT": loop.iter.value, "K": loop.target}
            if reduction.best:
                parts["ROW"] = _spare_row(loop, next(rows))
                loop.body[:0] = _filled("ROW[K] = __nan__", loop, **parts)
            first, self._replacements[statement], last = _gathering(reduction, statement, parts)
            if is_new:
                before, after = before + first, after + last
        return before, after

    def _swapped(self, loop: Any, split: Split) -> list[Any]:
        k = ast.unparse(loop.target)
        cells = {name: f"{_spare_row(loop, n)}[{k}]" for n, name in enumerate(split.carried)}

        def over_commodities(statements: list[ast.stmt]) -> ast.For:
            (inner,) = _filled("for K in OWN: pass", loop, K=loop.target, OWN=loop.iter)
            inner.body = [_Filler(cells).visit(line) for line in self._block(statements)]
            return inner

        loops: list[Any] = []
        for piece in split.pieces:
            if is_edge_loop(edges := piece[0]):
                edges.body = [over_commodities(edges.body)]  # type: ignore[attr-defined]
            loops.append(edges if is_edge_loop(edges) else over_commodities(piece))
        return loops

    def _fuse(self, loop: ast.For, call: Any) -> list[ast.stmt]:
        parts = {"EDGE": call.func.value, "LOADS": self._new_name(), "K": loop.target}
        loop.body += _filled("LOADS = EDGE._count_flow(LOADS, K)", loop, **parts)
        call.func.attr = "_share_counted"
        call.args.insert(0, ast.Name(parts["LOADS"], ast.Load()))
        return _filled("LOADS = EDGE._no_loads()", loop, **parts)

    def _written_once(self, statement: Any) -> list[ast.stmt]:
        """All lanes read before the first one writes, and it writes before any goes on."""
        is_own = self._in_loop or self._position(statement) in self._plan.own_writes
        if is_own or not self._has_lanes or statement.value is None:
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


def _spare_row(loop: Any, number: int) -> str:
    return f"{ast.unparse(loop.iter.value)}.{SPARE_ROW.format(number)}"


def _gathering(reduction: Reduction, place: ast.AST, parts: dict[str, Any]) -> list[list[ast.stmt]]:
    templates = SUM if reduction.kind == "sum" else SEARCH if reduction.best else EXTREME
    sign = "-" if reduction.kind == "min" else "+"
    parts = parts | {"TARGET": reduction.target, "TERM": reduction.term, "BEST": reduction.best}
    return [_filled(template.replace("SIGN", sign), place, **parts) for template in templates]

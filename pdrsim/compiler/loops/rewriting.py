"""Rewrite a step whose loops can be shared, as analysis.py has planned.

On a CPU, a loop over edges goes outside the loop over commodities. On a GPU each lane takes its own
commodities, the lanes combine their sums when a loop ends, and one lane writes each single number
for all. A loop that is followed by `share_capacity` also adds up the load, which saves a pass.
"""

import ast
import math
from itertools import count
from types import FunctionType
from typing import Any

from pdrsim.compiler import lanes
from pdrsim.compiler.loops import patterns
from pdrsim.compiler.loops.analysis import LoopPlan
from pdrsim.compiler.loops.patterns import is_commodity_loop, is_edge_loop
from pdrsim.compiler.origin import ACCUMULATE, parsed, rewritten

SPARE_ROW = "_spare_row_{}"  # An agent has as many of these as its plan says.
ASSIGNMENTS = ast.Assign, ast.AugAssign, ast.AnnAssign
# The templates below call these, by names that no user's code has.
OF_LANES = (
    *(lanes.total, lanes.largest, lanes.larger, lanes.at_least),
    *(lanes.barrier, lanes.is_first_lane, lanes.on_first_lane, lanes.afresh),
)
NAMES: dict[str, Any] = {f"__{function.__name__}__": function for function in OF_LANES}
NAMES |= {ACCUMULATE: lanes.accumulate, "__nan__": math.nan}

# Each template has the statements before a loop, those in it, and those after it. A minimum is
# found as the maximum of the negated terms.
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
# All lanes read before the first one writes, and it writes before any goes on.
WRITE_ONCE = "__barrier__()\nif __is_first_lane__():\n    TARGET = NAME\n__barrier__()"


def rewrites(plan: LoopPlan, has_lanes: bool) -> dict[FunctionType, FunctionType]:
    """The functions that are compiled in the place of a step's own."""
    return {
        function: rewritten(function, _Rewriter(function, plan, has_lanes), NAMES)
        for function in plan.functions
        if has_lanes or "commodities" in function.__code__.co_names
    }


class _Filler(ast.NodeTransformer):
    """Puts the parts in for the names that they go by."""

    def __init__(self, parts: dict[str, Any]) -> None:
        self._parts = parts

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (part := self._parts.get(node.id)) is None:
            return node
        text = part if isinstance(part, str) else ast.unparse(part)
        is_target = isinstance(node.ctx, ast.Store)
        line: Any = parsed(f"{text} = 0" if is_target else text).body[0]
        return _placed(line.targets[0] if is_target else line.value, node)


def _filled(template: str, place: ast.AST, **parts: Any) -> list[Any]:
    """The template's statements, on the line of `place`, with the parts put in for its names."""
    return _placed(_Filler(parts).visit(parsed(template)), place).body


def _placed(tree: Any, place: ast.AST) -> Any:
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return tree


class _Rewriter(ast.NodeTransformer):
    def __init__(self, function: FunctionType, plan: LoopPlan, has_lanes: bool) -> None:
        self._function, self._plan, self._has_lanes = function, plan, has_lanes
        self._names, self._in_loop = (f"__lane_{number}__" for number in count()), False
        self._replacements: dict[ast.AST, list[ast.stmt]] = {}

    def generic_visit(self, node: Any) -> Any:
        if isinstance(node, ast.For) and not isinstance(node.target, ast.Name):
            target, node.target = node.target, ast.Name(next(self._names), ast.Store())
            node.body[:0] = _filled("TARGET = ITEM", node, TARGET=target, ITEM=node.target)
        for name in ("body", "orelse"):
            if statements := getattr(node, name, None):
                setattr(node, name, self._block(statements))
        return node

    def _block(self, statements: list[Any]) -> list[ast.stmt]:
        block: list[ast.stmt] = []
        for statement, following in zip(statements, [*statements[1:], None], strict=False):
            position = self._function, statement.lineno, statement.col_offset
            is_lanes_own = self._in_loop or position in self._plan.own_writes
            assigns = isinstance(statement, ASSIGNMENTS) and statement.value
            if statement in self._replacements:
                block += self._replacements[statement]
            elif is_commodity_loop(statement):
                sharing = following if position in self._plan.fused else None
                block += self._shared_loop(statement, sharing)
            elif self._has_lanes and assigns and not is_lanes_own:
                block += self._written_once(statement)
            else:
                block.append(self.generic_visit(statement))
        return block

    def _shared_loop(self, loop: Any, sharing: Any) -> list[ast.stmt]:
        """`sharing` is the statement that calls `share_capacity` next, if the two are fused."""
        split = None if self._has_lanes or sharing else patterns.split_of(loop, self._plan.rows)
        before, after = self._gather(loop)
        loop.iter.attr, self._in_loop = "_own_commodities", True
        loops = self._swapped(loop, split) if split else [self.generic_visit(loop)]
        self._in_loop = False
        if sharing:
            before += self._fuse(loop, sharing)
        has_barriers = self._has_lanes and self._plan.reaches_across
        first, last = (_filled("__barrier__()" if has_barriers else "", loop) for _ in range(2))
        return [*first, *before, *loops, *last, *self._block(after)]

    def _gather(self, loop: Any) -> tuple[list[ast.stmt], list[ast.stmt]]:
        """Give each lane its own part of each reduction. Return what goes before and after."""
        before, after, rows = list[ast.stmt](), list[ast.stmt](), count()
        names: dict[str, dict[str, Any]] = {}
        for statement, (target, kind, term, best) in patterns.reductions_of(loop).items():
            is_new = ast.unparse(target) not in names
            own = {key: next(self._names) for key in ("PART", "START", "VALUE", "FIRST", "NONE")}
            parts = names.setdefault(ast.unparse(target), own)
            parts |= {"TARGET": target, "TERM": term, "AGENT": loop.iter.value, "K": loop.target}
            templates, sign = SUM if kind == "sum" else EXTREME, "-" if kind == "min" else "+"
            if best:
                templates, parts["BEST"], parts["ROW"] = SEARCH, best, _spare_row(loop, next(rows))
                loop.body[:0] = _filled("ROW[K] = __nan__", loop, **parts)
            first, self._replacements[statement], last = (
                _filled(template.replace("SIGN", sign), statement, **parts)
                for template in templates
            )
            if is_new:
                before, after = before + first, after + last
        return before, after

    def _swapped(self, loop: Any, split: patterns.Split) -> list[Any]:
        k, loops = ast.unparse(loop.target), []
        cells = {name: f"{_spare_row(loop, n)}[{k}]" for n, name in enumerate(split.carried)}
        for piece in split.pieces:
            (inner,) = _filled("for K in OWN: pass", loop, K=loop.target, OWN=loop.iter)
            edges = first if is_edge_loop(first := piece[0]) else None
            body = self._block(edges.body if edges else piece)
            inner.body = [_Filler(cells).visit(statement) for statement in body]
            if edges:
                edges.body = [inner]
            loops.append(edges or inner)
        return loops

    def _fuse(self, loop: ast.For, sharing: Any) -> list[ast.stmt]:
        """Have the loop add up the load, and hand that to the call. Return what goes before."""
        call = sharing.value
        parts = {"EDGE": call.func.value, "LOADS": next(self._names), "K": loop.target}
        loop.body += _filled("LOADS = EDGE._count_flow(LOADS, K)", loop, **parts)
        call.func.attr = "_share_counted"
        call.args.insert(0, ast.Name(parts["LOADS"], ast.Load()))
        if self._has_lanes:
            again = _filled("EDGE = __afresh__(EDGE)", loop, **parts)
            self._replacements[sharing] = [*self._block([sharing]), *again]
        return _filled("LOADS = EDGE._no_loads()", loop, **parts)

    def _written_once(self, statement: Any) -> list[ast.stmt]:
        """Every lane works out the value, and one stores it in each attribute or item."""
        before, after = list[ast.stmt](), list[ast.stmt]()

        def with_fixed_index(target: ast.expr, block: list[ast.stmt]) -> ast.expr:
            if isinstance(target, ast.Subscript):
                index = next(self._names)
                block += _filled("NAME = INDEX", statement, NAME=index, INDEX=target.slice)
                target.slice = ast.Name(index, ast.Load())
            return target

        def held_back(target: ast.expr) -> ast.expr:
            if isinstance(target, ast.Tuple | ast.List):
                return ast.Tuple(list(map(held_back, target.elts)), ast.Store())
            if isinstance(target, ast.Name):
                return target
            name, target = next(self._names), with_fixed_index(target, after)
            after.extend(_filled(WRITE_ONCE, statement, TARGET=target, NAME=name))
            return ast.Name(name, ast.Store())

        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        value = statement.value
        # Python evaluates the index of `x[i] += y` once, so the rewritten statement must too.
        if isinstance(statement, ast.AugAssign):
            (old,) = _filled("OLD", statement, OLD=with_fixed_index(statement.target, before))
            value = ast.BinOp(old.value, statement.op, value)
        assignment = ast.Assign(list(map(held_back, targets)), value)
        return [*before, ast.copy_location(assignment, statement), *after]


def _spare_row(loop: Any, number: int) -> str:
    return f"{ast.unparse(loop.iter.value)}.{SPARE_ROW.format(number)}"

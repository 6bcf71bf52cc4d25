"""Find whether a step's loops over commodities can be shared among lanes.

All lanes run the rest of a step alike. So a loop can be shared if it indexes rows only by its own
k, and if nothing that it assigns outlives one k, apart from sums, maxima and minima. This file
follows a step through all that it calls, and accepts only what it can show to be so.
"""

import ast
import builtins
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Flag, auto
from types import FunctionType, ModuleType
from typing import Any

from pdrsim.compiler.linker import source_function
from pdrsim.compiler.literals import is_agents_code, is_engines_agent
from pdrsim.compiler.loops.interchange import is_edge_loop, split_of
from pdrsim.compiler.loops.reductions import (
    Reduction,
    assigned_in,
    is_commodity_loop,
    reductions_of,
)
from pdrsim.compiler.origin import definition_of, origin_of
from pdrsim.compiler.program import function_of
from pdrsim.compiler.views import Viewer

SHARE = "share_capacity"
DEEPEST = 20
# These reach members by a name that is not in the source, or would act once for each lane.
OPAQUE = (getattr, setattr, vars, eval, exec, locals, globals, print, breakpoint)
PLAIN_EXPRESSIONS = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Slice)


class Unshareable(Exception):
    """The step must run on one lane."""


class Holds(Flag):
    """What a value may be."""

    NUMBER = 0
    ROW = auto()
    FLOW = auto()  # This goes with ROW.
    OWN_K = auto()
    RECORD = auto()  # A named tuple, whose fields are not rows whatever they are called.


Position = tuple[FunctionType, int, int]  # A statement's function, line and column.


@dataclass
class Plan:
    """What is known of a step whose loops can be shared."""

    rows: Collection[str]  # The attributes that may be rows.
    functions: set[FunctionType] = field(default_factory=set)
    # These loops are followed by a call of share_capacity, and so can also add up the load.
    fused: set[Position] = field(default_factory=set)
    own_writes: set[Position] = field(default_factory=set)  # A lane writes its own k with these.
    ends_shared: bool = False  # Every path shares the capacity, and leaves the flow alone after.
    reaches_across: bool = False  # Outside the loops, the step indexes a row.
    spare_rows: int = 0  # The step's loops need so many rows to work in, once they are rewritten.


def sharing_call(statement: ast.stmt) -> ast.Call | None:
    """The call in a statement such as `self.share_capacity()`."""
    call = statement.value if isinstance(statement, ast.Expr | ast.Assign) else None
    if isinstance(call, ast.Call) and isinstance(call.func, ast.Attribute):
        return call if call.func.attr == SHARE and isinstance(call.func.value, ast.Name) else None
    return None


def plan_of(agent: type, rows: Collection[str]) -> Plan | None:
    """`rows` names every attribute that may be a row. With no plan, the step needs one lane."""
    survey = _Survey(agent, rows)
    try:
        for function in survey.methods("step")[:1]:
            survey.call(function, [Holds.NUMBER], {})
    except Unshareable:
        return None
    if survey.common_writes & survey.plan.own_writes:
        return None
    survey.plan.ends_shared = not survey.flow_is_unshared
    return survey.plan


class _Survey:
    """What holds across the functions of one step."""

    def __init__(self, agent: type, rows: Collection[str]) -> None:
        self.agent, self.rows, self.plan = agent, rows, Plan(rows)
        self.in_loop, self.flow_is_unshared, self.depth = False, True, 0
        self.serial_loops = 0  # The loops around the present statement, but for those over edges.
        self.common_writes: set[Position] = set()  # One lane writes an item with these, for all.
        self.gathered: set[str] = set()  # The state that the present loop adds up.
        self.joint_steps = 0  # This counts the loops and the calls that all lanes do together.

    def members(self, name: str) -> list[Any]:
        """The class's own member of this name, and then those that it overrides."""
        return [vars(base)[name] for base in self.agent.__mro__ if name in vars(base)]

    def methods(self, name: str) -> list[FunctionType]:
        return [f for member in self.members(name) if (f := function_of(source_function(member)))]

    def require_all_lanes(self) -> None:
        if self.in_loop:
            raise Unshareable
        self.joint_steps += 1

    def call(self, function: Any, arguments: list[Holds], keywords: dict[str, Holds]) -> Holds:
        is_ours = not origin_of(function) and is_engines_agent(function)
        if getattr(function, "is_called_together", False):
            self.require_all_lanes()
            is_given_flow = any(Holds.FLOW in item for item in (*arguments, *keywords.values()))
            self.flow_is_unshared = function.__name__ != SHARE and (
                self.flow_is_unshared or is_given_flow
            )
            return Holds.NUMBER
        if is_ours:
            return Holds.NUMBER
        if (tree := definition_of(function)) is None or self.depth > DEEPEST:
            raise Unshareable
        names = [argument.arg for argument in (*tree.args.posonlyargs, *tree.args.args)]
        known = {*names, *(argument.arg for argument in tree.args.kwonlyargs)}
        extra = [*arguments[len(names) :], *(v for n, v in keywords.items() if n not in known)]
        if any(Holds.ROW in item for item in extra):
            raise Unshareable
        self.plan.functions.add(function)
        self.depth += 1
        result = _Walk(self, function, dict(zip(names, arguments, strict=False)) | keywords).run(
            tree
        )
        self.depth -= 1
        return result


class _Walk:
    """One call of one function, statement by statement."""

    def __init__(self, survey: _Survey, function: Any, variables: dict[str, Holds]) -> None:
        self._survey, self._function, self._variables = survey, function, variables
        self._stale: set[str] = set()  # These variables may differ from lane to lane.
        self._result, self._returns_unshared = Holds.NUMBER, False
        self._reductions: dict[ast.AST, Reduction] = {}
        self._loops: list[ast.AST] = []  # The loops around the present statement.
        # What was stale, and whether the flow was unshared, at each break or continue.
        self._jumps: list[tuple[set[str], bool]] = []

    def run(self, tree: ast.FunctionDef) -> Holds:
        self._block(tree.body)
        self._survey.flow_is_unshared |= self._returns_unshared
        return self._result

    def _now(self) -> tuple[set[str], bool]:
        return set(self._stale), self._survey.flow_is_unshared

    def _join(self, *paths: tuple[set[str], bool]) -> None:
        for stale, unshared in paths:
            self._stale |= stale
            self._survey.flow_is_unshared |= unshared

    # Statements.

    def _block(self, statements: list[ast.stmt]) -> None:
        for before, statement in zip([None, *statements], statements, strict=False):
            steps = self._survey.joint_steps
            self._statement(statement)
            if before and is_commodity_loop(before) and self._survey.joint_steps == steps + 1:
                self._note_fusion(before, statement)

    def _note_fusion(self, loop: ast.stmt, statement: ast.stmt) -> None:
        methods = self._survey.methods(SHARE)
        is_ours = len(self._survey.members(SHARE)) == 1 and methods and not origin_of(methods[0])
        skips = any(isinstance(node, ast.Continue) for node in ast.walk(loop))
        if is_ours and sharing_call(statement) and not skips:
            self._survey.plan.fused.add((self._function, loop.lineno, loop.col_offset))

    def _statement(self, node: ast.stmt) -> None:
        if node in self._reductions:
            self._number(self._reductions[node].term)
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
            self._assignment(node)
        elif isinstance(node, ast.If):
            self._number(node.test)
            before = self._now()
            self._block(node.body)
            after, (self._stale, self._survey.flow_is_unshared) = self._now(), before
            self._block(node.orelse)
            self._join(after)
        elif isinstance(node, ast.For) and is_commodity_loop(node):
            self._commodity_loop(node)
        elif isinstance(node, ast.For | ast.While):
            self._loop(node)
        elif isinstance(node, ast.Return | ast.Break | ast.Continue):
            self._jump(node)
        elif isinstance(node, ast.Expr | ast.Assert | ast.Raise | ast.Pass):
            for part in ast.iter_child_nodes(node):
                self._value(part)
        else:
            raise Unshareable

    def _assignment(self, node: ast.Assign | ast.AnnAssign | ast.AugAssign) -> None:
        survey = self._survey
        if any(
            isinstance(n, ast.Subscript) and isinstance(n.ctx, ast.Store) for n in ast.walk(node)
        ):
            writes = survey.plan.own_writes if survey.in_loop else survey.common_writes
            writes.add((self._function, node.lineno, node.col_offset))
        if isinstance(node, ast.AugAssign):
            self._number(node.target)
            self._number(node.value)
            self._store(node.target, Holds.NUMBER)
            return
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        sources = getattr(node.value, "elts", [])
        if sources and [len(getattr(target, "elts", [])) for target in targets] == [len(sources)]:
            targets, values = targets[0].elts, list(map(self._value, sources))  # type: ignore[attr-defined]
        else:
            values = [self._value(node.value)] * len(targets) if node.value else []
        for target, value in zip(targets, values, strict=False):
            self._store(target, value & ~Holds.OWN_K)

    def _store(self, target: ast.expr, value: Holds) -> None:
        if isinstance(target, ast.Tuple | ast.List):
            for item in target.elts:
                self._store(item, value)
        elif isinstance(target, ast.Name):
            known = self._variables.get(target.id, Holds.NUMBER)
            if Holds.OWN_K in known:
                raise Unshareable
            self._variables[target.id] = known | value
            self._stale.discard(target.id)
        elif isinstance(target, ast.Subscript) and Holds.ROW in (row := self._value(target.value)):
            self._number(target)
            self._survey.flow_is_unshared |= Holds.FLOW in row
        elif isinstance(target, ast.Subscript | ast.Attribute):  # One lane writes it for all.
            if self._survey.in_loop or self._survey.methods(getattr(target, "attr", "")):
                raise Unshareable
            self._number(target)
        else:
            raise Unshareable

    def _jump(self, node: ast.Return | ast.Break | ast.Continue) -> None:
        left = self._loops if isinstance(node, ast.Return) else self._loops[-1:]
        if any(map(is_commodity_loop, left)) and not isinstance(node, ast.Continue):
            raise Unshareable
        if not isinstance(node, ast.Return):
            self._jumps.append(self._now())
            return
        if node.value:
            self._result |= self._value(node.value) & ~Holds.OWN_K
        self._returns_unshared |= self._survey.flow_is_unshared

    def _loop(self, node: ast.For | ast.While) -> None:
        """The body is followed twice, because each turn sees what the last one has left."""
        item = self._value(node.iter) if isinstance(node, ast.For) else Holds.NUMBER
        if Holds.ROW in item and not isinstance(node.iter, ast.Tuple):  # type: ignore[union-attr]
            raise Unshareable
        self._loops.append(node)
        self._survey.serial_loops += (is_serial := not is_edge_loop(node))
        for _ in range(2):
            before = self._now()
            if isinstance(node, ast.For):
                self._store(node.target, item & ~Holds.OWN_K)
            else:
                self._number(node.test)
            self._block(node.body)
            self._join(before, *self._jumps)
        self._survey.serial_loops -= is_serial
        self._loops.pop()
        self._block(node.orelse)
        self._join(*self._jumps)

    def _commodity_loop(self, node: ast.For) -> None:
        survey = self._survey
        survey.require_all_lanes()
        if node.orelse or not isinstance(node.target, ast.Name):
            raise Unshareable
        self._reductions, k = reductions_of(node), node.target.id
        gathered = [variable for item in self._reductions.values() for variable in item.variables]
        split = split_of(node, survey.rows)
        rows = len(split.carried) if split else sum(bool(r.best) for r in self._reductions.values())
        survey.plan.spare_rows = max(survey.plan.spare_rows, rows)
        for target in gathered:
            self._number(target)
            self._store(target, Holds.NUMBER)
        private = assigned_in(node) - {getattr(target, "id", "") for target in gathered}
        survey.in_loop, survey.gathered = True, {getattr(t, "attr", "") for t in gathered}
        self._variables[k] = Holds.OWN_K
        self._loops.append(node)
        for _ in range(2):
            self._stale = (self._stale | private) - {k}
            self._block(node.body)
        self._loops.pop()
        self._stale |= private
        self._variables[k], self._reductions = Holds.NUMBER, {}
        survey.in_loop, survey.gathered = False, set()

    # Expressions.

    def _number(self, node: ast.AST) -> None:
        if Holds.ROW in self._value(node):
            raise Unshareable

    def _value(self, node: ast.AST) -> Holds:
        if isinstance(node, ast.Name):
            if node.id in self._stale or isinstance(self._resolved(node), FunctionType):
                raise Unshareable
            return self._variables.get(node.id, Holds.NUMBER)
        if isinstance(node, ast.Attribute):
            return self._attribute(node)
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.Subscript):
            return self._item(node)
        return self._compound(node)

    def _item(self, node: ast.Subscript) -> Holds:
        """Outside the loops, all lanes may look at one commodity, but not at one after another."""
        index, owner, survey = self._value(node.slice), self._value(node.value), self._survey
        if Holds.ROW in index:
            raise Unshareable
        if Holds.ROW in owner and index != Holds.OWN_K:
            is_row = isinstance(node.value, ast.Attribute) and node.value.attr in survey.rows
            is_one = is_row and not isinstance(node.slice, ast.Slice | ast.Tuple)
            if survey.in_loop or survey.serial_loops or not is_one:
                raise Unshareable
            survey.plan.reaches_across = True
        return Holds.NUMBER

    def _compound(self, node: ast.AST) -> Holds:
        parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
        found, was_unshared = Holds.NUMBER, self._survey.flow_is_unshared
        if isinstance(node, ast.IfExp):
            self._number(parts.pop(0))
        if isinstance(node, ast.IfExp | ast.Tuple):
            for part in parts:
                found |= self._value(part) & ~Holds.OWN_K
        elif isinstance(node, PLAIN_EXPRESSIONS):
            for part in parts:
                self._number(part)
        else:
            raise Unshareable
        self._survey.flow_is_unshared |= was_unshared  # Python may skip some of the parts.
        return found

    def _mangled(self, name: str) -> str:
        origin = origin_of(self._function)
        is_private = origin and name.startswith("__") and not name.endswith("__")
        return f"_{origin.owner.lstrip('_')}{name}" if origin and is_private else name

    def _attribute(self, node: ast.Attribute) -> Holds:
        survey, name = self._survey, self._mangled(node.attr)
        if Holds.ROW in (owner := self._value(node.value)):
            raise Unshareable
        if Holds.RECORD in owner:
            return Holds.NUMBER
        if node.attr in survey.gathered or isinstance(self._resolved(node), FunctionType):
            raise Unshareable
        found = Holds.NUMBER
        if name in survey.rows:
            found = Holds.ROW | Holds.FLOW if name == "flow" else Holds.ROW
        for member in survey.members(name):
            if isinstance(member, property):
                found |= survey.call(member.fget, [Holds.NUMBER], {})
            elif function_of(member):  # A method as a value could be called from anywhere.
                raise Unshareable
        return found

    def _resolved(self, node: ast.AST) -> Any:
        """The value of a global, or of an attribute of a module or a class, if it is one."""
        code = self._function.__code__
        if isinstance(node, ast.Name) and node.id not in (*code.co_varnames, *code.co_cellvars):
            return self._function.__globals__.get(node.id, getattr(builtins, node.id, None))
        if isinstance(node, ast.Attribute):
            owner = self._resolved(node.value)
            if isinstance(owner, ModuleType | type):
                return getattr(owner, self._mangled(node.attr), None)
        return None

    def _call(self, node: ast.Call) -> Holds:
        arguments = [self._value(argument) for argument in node.args]
        keywords = {item.arg or "": self._value(item.value) for item in node.keywords}
        callee, survey = source_function(self._resolved(node.func)), self._survey
        if isinstance(callee, FunctionType) and self._is_followed(callee):
            return survey.call(callee, arguments, keywords)
        if callee is None and isinstance(node.func, ast.Attribute):
            return self._method_call(node.func, arguments, keywords)
        takes_rows = any(Holds.ROW in item for item in (*arguments, *keywords.values()))
        if (
            callee is None
            or any(callee is item for item in OPAQUE)
            or (takes_rows and callee is not len)
        ):
            raise Unshareable
        return Holds.RECORD if hasattr(callee, "_fields") else Holds.NUMBER

    @staticmethod
    def _is_followed(function: FunctionType) -> bool:
        return bool(origin_of(function)) or is_agents_code(function)

    def _method_call(self, method: ast.Attribute, arguments: list[Holds], keywords: Any) -> Holds:
        self._number(method.value)
        survey, name = self._survey, self._mangled(method.attr)
        members = survey.members(name)
        # An edge's end and our other views know about lanes themselves.
        if not members or isinstance(members[0], Viewer):
            if any(Holds.ROW in item for item in (*arguments, *keywords.values())):
                survey.require_all_lanes()
                survey.flow_is_unshared |= any(Holds.FLOW in item for item in arguments)
            return Holds.NUMBER
        member = (
            self._inherited(method.value, name)
            if isinstance(method.value, ast.Call)
            else members[0]
        )
        if not (function := function_of(member)) or isinstance(member, property):
            raise Unshareable
        receiver = [] if isinstance(member, staticmethod) else [Holds.NUMBER]
        return survey.call(function, receiver + arguments, keywords)

    def _inherited(self, call: ast.Call, name: str) -> Any:
        """The member that `super().name` stands for."""
        if self._resolved(call.func) is not super:
            raise Unshareable
        closure: Any = self._function.__closure__
        owner = self._resolved(call.args[0]) if call.args else closure[0].cell_contents
        bases = self._survey.agent.__mro__
        later = bases[bases.index(owner) + 1 :] if owner in bases else ()
        return next((vars(base)[name] for base in later if name in vars(base)), None)

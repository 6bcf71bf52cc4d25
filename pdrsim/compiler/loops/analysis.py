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
from pdrsim.compiler.loops import patterns
from pdrsim.compiler.loops.patterns import is_commodity_loop
from pdrsim.compiler.origin import definition_of, is_agents_code, is_engines_agent, origin_of
from pdrsim.compiler.program import function_of
from pdrsim.compiler.views import Viewer

SHARE = "share_capacity"
DEEPEST = 20  # Calls that nest more deeply, as in recursion, are not followed.
# These reach members by a name that is not in the source, or would act once for each lane.
OPAQUE = (getattr, setattr, vars, eval, exec, locals, globals, print, breakpoint)
ON_NUMBERS = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Slice)
UNSHARED = "the flow"  # This counts as a stale variable until the step has shared the capacity.


class Unshareable(Exception):
    """The step must run on one lane."""


def _require(condition: Any) -> None:
    if not condition:
        raise Unshareable


class Holds(Flag):
    """What a value may be."""

    NUMBER = 0
    ROW = auto()
    FLOW = auto()  # This goes with ROW.
    OWN_K = auto()
    RECORD = auto()  # A named tuple, whose fields are not rows whatever they are called.


Position = tuple[FunctionType, int, int]  # A statement's function, line and column.


@dataclass
class LoopPlan:
    """What is known of a step whose loops can be shared."""

    rows: Collection[str]  # The attributes that may be rows.
    functions: set[FunctionType] = field(default_factory=set)
    # These loops are followed by a call of share_capacity, and so can also add up the load.
    fused: set[Position] = field(default_factory=set)
    own_writes: set[Position] = field(default_factory=set)  # A lane writes its own k with these.
    ends_shared: bool = False  # Every path shares the capacity, and leaves the flow alone after.
    reaches_across: bool = False  # Outside the loops, the step indexes a row.
    spare_rows: int = 0  # The step's loops need so many rows to work in, once they are rewritten.


def plan_of(agent: type, rows: Collection[str]) -> LoopPlan | None:
    """`rows` names every attribute that may be a row. With no plan, the step needs one lane."""
    survey = _Survey(agent, plan := LoopPlan(rows))
    try:
        for step in survey.methods("step")[:1]:
            survey.call(step, [Holds.NUMBER], {})
    except Unshareable:
        return None
    plan.ends_shared = UNSHARED not in survey.stale
    return None if survey.common_writes & plan.own_writes else plan


class _Survey:
    """Follows a step statement by statement, into each function that it calls."""

    def __init__(self, agent: type, plan: LoopPlan) -> None:
        self._agent, self._plan = agent, plan
        self._calls: list[_Call] = []
        self.stale = {UNSHARED}  # The present function's variables that may differ by lane.
        self.common_writes: set[Position] = set()  # One lane writes an item with these, for all.
        self._serial_loops = 0  # The loops around the present statement, but for those over edges.
        self._joint_steps = 0  # The loops and the calls so far that all lanes do together.
        self._in_loop = False  # These three describe the present loop over commodities.
        self._reductions: dict[ast.AST, patterns.Reduction] = {}
        self._gathered_state: set[str] = set()

    def _members(self, name: str) -> list[Any]:
        """The class's own member of this name, and then those that it overrides."""
        return [vars(base)[name] for base in self._agent.__mro__ if name in vars(base)]

    def methods(self, name: str) -> list[FunctionType]:
        return [f for member in self._members(name) if (f := function_of(source_function(member)))]

    def _position(self, node: ast.stmt) -> Position:
        return self._calls[-1].function, node.lineno, node.col_offset

    def _with_all_lanes(self, *given: Holds) -> None:
        _require(not self._in_loop)
        self._joint_steps += 1
        if any(Holds.FLOW in item for item in given):
            self.stale.add(UNSHARED)

    def call(self, function: Any, arguments: list[Holds], keywords: dict[str, Holds]) -> Holds:
        if getattr(function, "is_called_together", False):
            self._with_all_lanes(*arguments, *keywords.values())
            if function.__name__ == SHARE:
                self.stale.discard(UNSHARED)
            return Holds.NUMBER
        if is_engines_agent(function):
            return Holds.NUMBER
        tree: Any = definition_of(function)
        _require(tree and len(self._calls) <= DEEPEST)
        names = [argument.arg for argument in (*tree.args.posonlyargs, *tree.args.args)]
        known = {*names, *(argument.arg for argument in tree.args.kwonlyargs)}
        extra = [*arguments[len(names) :], *(v for n, v in keywords.items() if n not in known)]
        _require(not _has_rows(*extra))
        self._plan.functions.add(function)
        callers, self.stale = self.stale - {UNSHARED}, self.stale & {UNSHARED}
        self._calls.append(_Call(function, dict(zip(names, arguments, strict=False)) | keywords))
        self._block(tree.body)
        call = self._calls.pop()
        self.stale = callers | (self.stale | call.stale_at_returns) & {UNSHARED}
        return call.result

    # Statements.

    def _block(self, statements: list[ast.stmt]) -> None:
        for before, statement in zip([None, *statements], statements, strict=False):
            steps = self._joint_steps
            self._statement(statement)
            if self._joint_steps != steps + 1 or before is None:
                continue
            if is_commodity_loop(before) and self._fuses(before, statement):
                self._plan.fused.add(self._position(before))

    def _fuses(self, loop: ast.For, statement: ast.stmt) -> bool:
        """Whether the statement calls our own `share_capacity`, and the loop skips no commodity."""
        is_ours = [origin_of(method) for method in self.methods(SHARE)] == [None]
        skips = any(isinstance(node, ast.Continue) for node in ast.walk(loop))
        match statement.value if isinstance(statement, ast.Expr | ast.Assign) else None:
            case ast.Call(ast.Attribute(ast.Name(), name)):
                return name == SHARE and is_ours and not skips
        return False

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case _ if node in self._reductions:
                self._number(self._reductions[node].term)
            case ast.Assign() | ast.AnnAssign() | ast.AugAssign():
                self._assignment(node)
            case ast.If(test, body, otherwise):
                self._number(test)
                before = set(self.stale)
                self._block(body)
                after, self.stale = self.stale, before
                self._block(otherwise)
                self.stale |= after
            case ast.For() if is_commodity_loop(node):
                self._commodity_loop(node)
            case ast.For() | ast.While():
                self._loop(node)
            case ast.Return() | ast.Break() | ast.Continue():
                self._jump(node)
            case _:
                _require(isinstance(node, ast.Expr | ast.Assert | ast.Raise | ast.Pass))
                for part in ast.iter_child_nodes(node):
                    self._value(part)

    def _assignment(self, node: ast.Assign | ast.AnnAssign | ast.AugAssign) -> None:
        items = (part for part in ast.walk(node) if isinstance(part, ast.Subscript))
        if any(isinstance(item.ctx, ast.Store) for item in items):
            writes = self._plan.own_writes if self._in_loop else self.common_writes
            writes.add(self._position(node))
        if isinstance(node, ast.AugAssign):
            self._number(node.target, node.value)
            self._store(node.target, Holds.NUMBER)
        elif pairs := patterns.assignments(node):
            for target, value in [(target, self._value(source)) for target, source in pairs]:
                self._store(target, value)
        elif node.value:
            value = self._value(node.value)
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                self._store(target, value)

    def _store(self, target: ast.expr, value: Holds) -> None:
        match target:
            case ast.Tuple(items) | ast.List(items):
                for item in items:
                    self._store(item, value)
            case ast.Name(name):
                variables = self._calls[-1].variables
                _require(Holds.OWN_K not in (known := variables.get(name, Holds.NUMBER)))
                variables[name] = known | value & ~Holds.OWN_K
                self.stale.discard(name)
            case ast.Subscript(owner) if Holds.ROW in (row := self._value(owner)):
                self._number(target)
                if Holds.FLOW in row:
                    self.stale.add(UNSHARED)
            case _:  # One lane writes an attribute or an item for all.
                _require(not (self._in_loop or self.methods(getattr(target, "attr", ""))))
                self._number(target)

    def _jump(self, node: ast.Return | ast.Break | ast.Continue) -> None:
        call = self._calls[-1]
        left = call.loops if isinstance(node, ast.Return) else call.loops[-1:]
        _require(isinstance(node, ast.Continue) or not any(map(is_commodity_loop, left)))
        if isinstance(node, ast.Return):
            call.result |= self._value(node.value) & ~Holds.OWN_K if node.value else Holds.NUMBER
            call.stale_at_returns |= self.stale
        else:
            call.stale_at_jumps |= self.stale

    def _loop(self, node: ast.For | ast.While) -> None:
        """The body is followed twice, because each turn sees what the last one has left."""
        call, item, is_serial = self._calls[-1], Holds.NUMBER, not patterns.is_edge_loop(node)
        if isinstance(node, ast.For):
            item = self._value(node.iter)
            _require(Holds.ROW not in item or isinstance(node.iter, ast.Tuple))
        call.loops.append(node)
        self._serial_loops += is_serial
        for _ in range(2):
            before = set(self.stale)
            if isinstance(node, ast.For):
                self._store(node.target, item)
            else:
                self._number(node.test)
            self._block(node.body)
            self.stale |= before | call.stale_at_jumps
        self._serial_loops -= is_serial
        call.loops.pop()
        self._block(node.orelse)
        self.stale |= call.stale_at_jumps

    def _commodity_loop(self, node: Any) -> None:
        self._with_all_lanes()
        _require(isinstance(node.target, ast.Name) and not node.orelse)
        call, k, reductions = self._calls[-1], node.target.id, patterns.reductions_of(node)
        split = patterns.split_of(node, self._plan.rows)
        rows = split.carried if split else [item for item in reductions.values() if item.best]
        self._plan.spare_rows = max(self._plan.spare_rows, len(rows))
        gathered = {n: v for item in reductions.values() for n, v in item.variables.items()}
        for target in gathered.values():
            self._number(target)
            self._store(target, Holds.NUMBER)
        private = patterns.assigned_in(node).keys() - gathered
        self._gathered_state = {getattr(target, "attr", "") for target in gathered.values()}
        self._in_loop, self._reductions, call.variables[k] = True, reductions, Holds.OWN_K
        call.loops.append(node)
        for _ in range(2):
            self.stale = (self.stale | private) - {k}
            self._block(node.body)
        call.loops.pop()
        self.stale |= private
        self._in_loop, self._reductions, call.variables[k] = False, {}, Holds.NUMBER
        self._gathered_state = set()

    # Expressions.

    def _number(self, *nodes: ast.AST) -> None:
        _require(not _has_rows(*map(self._value, nodes)))

    def _value(self, node: ast.AST) -> Holds:
        # A function as a value could be called from anywhere.
        _require(not isinstance(self._resolved(node), FunctionType))
        match node:
            case ast.Name(name):
                _require(name not in self.stale)
                return self._calls[-1].variables.get(name, Holds.NUMBER)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Call():
                return self._call(node)
            case ast.Subscript():
                return self._item(node)
        parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
        found, before = Holds.NUMBER, set(self.stale)
        if isinstance(node, ast.IfExp):
            self._number(parts.pop(0))
        for part in parts:
            found |= self._value(part) & ~Holds.OWN_K
        self.stale |= before  # Python may skip some of the parts.
        if isinstance(node, ast.IfExp | ast.Tuple):
            return found
        _require(isinstance(node, ON_NUMBERS) and Holds.ROW not in found)
        return Holds.NUMBER

    def _item(self, node: ast.Subscript) -> Holds:
        """Outside the loops, all lanes may look at one commodity, but not at one after another."""
        index, owner = self._value(node.slice), self._value(node.value)
        _require(Holds.ROW not in index)
        if Holds.ROW in owner and index != Holds.OWN_K:
            is_row = getattr(node.value, "attr", "") in self._plan.rows
            is_one = is_row and not isinstance(node.slice, ast.Slice | ast.Tuple)
            _require(is_one and not (self._in_loop or self._serial_loops))
            self._plan.reaches_across = True
        return Holds.NUMBER

    def _attribute(self, node: ast.Attribute) -> Holds:
        _require(Holds.ROW not in (owner := self._value(node.value)))
        if Holds.RECORD in owner:
            return Holds.NUMBER
        _require(node.attr not in self._gathered_state)
        name, found = self._mangled(node.attr), Holds.NUMBER
        if name in self._plan.rows:
            found = Holds.ROW | Holds.FLOW if name == "flow" else Holds.ROW
        for member in filter(function_of, self._members(name)):
            _require(isinstance(member, property))
            found |= self.call(member.fget, [Holds.NUMBER], {})
        return found

    def _call(self, node: ast.Call) -> Holds:
        arguments = [self._value(argument) for argument in node.args]
        keywords = {item.arg or "": self._value(item.value) for item in node.keywords}
        callee = source_function(self._resolved(node.func))
        if isinstance(callee, FunctionType) and (origin_of(callee) or is_agents_code(callee)):
            return self.call(callee, arguments, keywords)
        if callee is None and isinstance(node.func, ast.Attribute):
            return self._method_call(node.func, arguments, keywords)
        _require(not any(callee is item for item in (None, *OPAQUE)))
        _require(callee is len or not _has_rows(*arguments, *keywords.values()))
        return Holds.RECORD if hasattr(callee, "_fields") else Holds.NUMBER

    def _method_call(self, method: ast.Attribute, arguments: list[Holds], keywords: Any) -> Holds:
        self._number(method.value)
        members = self._members(name := self._mangled(method.attr))
        if not members or isinstance(members[0], Viewer):  # Our other views know about lanes.
            if _has_rows(*arguments, *keywords.values()):
                self._with_all_lanes(*arguments, *keywords.values())
            return Holds.NUMBER
        of_call = isinstance(method.value, ast.Call)
        member = self._inherited(method.value, name) if of_call else members[0]
        _require(function_of(member) and not isinstance(member, property))
        receiver = [] if isinstance(member, staticmethod) else [Holds.NUMBER]
        return self.call(function_of(member), receiver + arguments, keywords)

    # Names.

    def _inherited(self, call: Any, name: str) -> Any:
        """The member that `super().name` stands for."""
        _require(self._resolved(call.func) is super)
        closure: Any = self._calls[-1].function.__closure__
        owner = self._resolved(call.args[0]) if call.args else closure[0].cell_contents
        bases = self._agent.__mro__
        later = bases[bases.index(owner) + 1 :] if owner in bases else ()
        return next((vars(base)[name] for base in later if name in vars(base)), None)

    def _mangled(self, name: str) -> str:
        origin = origin_of(self._calls[-1].function)
        is_private = name.startswith("__") and not name.endswith("__")
        return f"_{origin.owner.lstrip('_')}{name}" if origin and is_private else name

    def _resolved(self, node: ast.AST) -> Any:
        """The value of a global, or of an attribute of a module or a class, if it is one."""
        function = self._calls[-1].function
        code = function.__code__
        match node:
            case ast.Name(name) if name not in (*code.co_varnames, *code.co_cellvars):
                return function.__globals__.get(name, getattr(builtins, name, None))
            case ast.Attribute(value, name):
                if isinstance(owner := self._resolved(value), ModuleType | type):
                    return getattr(owner, self._mangled(name), None)


@dataclass
class _Call:
    """One call of one function, as far as it has been followed."""

    function: FunctionType
    variables: dict[str, Holds]
    result: Holds = Holds.NUMBER
    loops: list[ast.AST] = field(default_factory=list)  # The loops around the present statement.
    stale_at_jumps: set[str] = field(default_factory=set)  # A jump is a break or a continue.
    stale_at_returns: set[str] = field(default_factory=set)


def _has_rows(*values: Holds) -> bool:
    return any(Holds.ROW in value for value in values)

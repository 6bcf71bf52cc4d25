"""Make a user's compiled code mean what it means in Python, or refuse to compile it.

This pass works on Numba's intermediate form, so it needs no source. It puts the operations of
arithmetic.py in the place of Numba's own, and checks indices, fields and unassigned variables. Code
that it refuses is run by Python.
"""

import builtins
import math
import operator
import sys
from collections import defaultdict
from functools import cache, partial
from types import FunctionType
from typing import Any, NoReturn

import numba
from numba import types
from numba.core import analysis, cgutils, ir_utils, rewrites
from numba.core.errors import TypingError, UnsupportedError

from pdrsim.compiler import views
from pdrsim.compiler.calls import Emitter, Primitive, Site, Typed, Value
from pdrsim.compiler.origin import ACCUMULATE, ORIGIN, PRECISION, SUPER_MEMBER, Origin, origin_of
from pdrsim.compiler.user_code import arithmetic
from pdrsim.compiler.user_code.arithmetic import Operation
from pdrsim.compiler.user_code.printing import print_line
from pdrsim.compiler.view_types import MISTAKE, Access, EachType, ViewType, wrapped

OWN_FORMS = (abs, min, max, int, float, round, range, pow)
AS_IN_NUMBA = (bool, len, enumerate, zip, slice, sum, any, all, super, print, divmod)
NOT_ON_NUMBERS = (operator.is_, operator.is_not, operator.contains)
UNASSIGNED = UnboundLocalError, "a variable is read before it has a value"


class _Translation:
    def __init__(self, function_ir: Any, origin: Origin) -> None:
        self._function_ir, self._blocks, self._origin = function_ir, function_ir.blocks, origin
        self._function: FunctionType = function_ir.func_id.func
        self._ir: Any = sys.modules[type(function_ir).__module__]  # CUDA has its own copy.
        precision = self._function.__globals__[PRECISION] if origin.of_agent else "float64"
        self._real, self._loc = getattr(numba, precision), function_ir.loc
        self._body: list[Any] = []  # The statements of the block that is being written.
        self._parents: dict[str, tuple[Any, int]] = {}  # The object and class of each super().
        self._start: list[Any] = []  # The statements that give the flags their first values.
        # A loop that leaves at once cannot be vectorised. So an undefined float only sets a flag,
        # which is looked at as the function ends. But a `while` might never end on such a value.
        self._undefined: list[tuple[Any, Primitive]] = []
        graph = analysis.compute_cfg_from_blocks(self._blocks)
        headers = (self._blocks[loop.header] for loop in graph.loops().values())
        self._defers = all(any(block.find_exprs("iternext")) for block in headers)
        self._scope = self._blocks[min(self._blocks)].scope
        self._unassigned = {name: self._flag(True) for name in self._read_before_assigned(graph)}

    def run(self) -> None:
        if self._function.__code__.co_exceptiontable:
            self._refuse("try or with")
        for translate in (self._translate, self._check_before_leaving):
            for block in self._blocks.values():
                self._body = []
                for statement in block.body:
                    self._loc = statement.loc
                    translate(statement)
                block.body = self._body
        self._blocks[min(self._blocks)].body[:0] = self._start
        self._function_ir._definitions = definitions = defaultdict(list)
        for block in self._blocks.values():
            for statement in block.find_insts(self._ir.Assign):
                definitions[statement.target.name].append(statement.value)

    def _read_before_assigned(self, graph: Any) -> list[str]:
        """The variables that some path through the function reads before it assigns them."""
        live: dict[int, set[str]] = {label: set() for label in self._blocks}
        found = None
        while found != live:
            found = dict(live)
            for label in sorted(self._blocks, reverse=True):
                names = set().union(*(live[later] for later, _ in graph.successors(label)))
                for statement in reversed(self._blocks[label].body):
                    if isinstance(statement, self._ir.Assign):
                        names.discard(statement.target.name)
                    names |= self._read_by(statement)
                live[label] = names
        return sorted(name for name in live[min(self._blocks)] if not name.startswith("$"))

    def _read_by(self, statement: Any) -> set[str]:
        source = statement.value if isinstance(statement, self._ir.Assign) else statement
        read = source.list_vars() if isinstance(source, self._ir.Inst) else [source]
        return {item.name for item in read if isinstance(item, self._ir.Var)}

    # Writing statements.

    @property
    def _site(self) -> Site:
        return Site(self._origin.place, self._loc.line - self._function.__code__.co_firstlineno)

    def _assign(self, value: Any, target: Any = None) -> Any:
        target = target or self._scope.redefine("$python", self._loc)
        self._body.append(self._ir.Assign(value, target, self._loc))
        return target

    def _call(self, callee: Primitive, *operands: Any, target: Any = None) -> Any:
        function = self._assign(self._ir.Global("$operation", Typed(callee), self._loc))
        return self._assign(self._ir.Expr.call(function, list(operands), (), self._loc), target)

    def _primitive(self, instructions: Any, result: Any = types.none) -> Primitive:
        return Primitive(instructions, result, self._site)

    def _flag(self, first: bool) -> Any:
        flag = self._scope.redefine(f"flag{len(self._start)}$", self._loc)
        self._start.append(self._ir.Assign(self._ir.Const(first, self._loc), flag, self._loc))
        return flag

    def _refuse(self, what: str) -> NoReturn:
        raise UnsupportedError(f"Compiled code cannot use {what}.", self._loc)

    # Translating statements.

    def _translate(self, statement: Any) -> None:
        ir = self._ir
        for name in sorted(self._read_by(statement) & self._unassigned.keys()):
            self._call(self._primitive(partial(_raise_if, UNASSIGNED)), self._unassigned[name])
        match statement:
            case ir.Raise():
                self._body.append(self._raise(statement))
            case ir.SetAttr(attr=name):
                setter = self._primitive(partial(_set, name), partial(_require_settable, name))
                self._call(setter, statement.target, statement.value)
            case ir.SetItem():
                self._call(self._primitive(_require_within), statement.target, statement.index)
                self._body.append(statement)
            case ir.Assign(target=target):
                if (value := self._translated(statement.value, target)) is not None:
                    self._assign(value, target)
                if target.name in self._unassigned:
                    self._assign(ir.Const(False, self._loc), self._unassigned[target.name])
            case _:
                self._body.append(statement)

    def _translated(self, value: Any, target: Any) -> Any:
        """What is assigned in the place of this value. None drops the assignment."""
        ir = self._ir
        match value:
            case ir.Expr(op="call"):
                return self._translated_call(value, target)
            case ir.Expr(op="getitem"):
                self._call(self._primitive(_require_within), value.value, value.index)
            case ir.Expr(op="make_function") if self._calls_with_closures():
                self._refuse("a function as a value")
            case ir.Expr(op="inplace_binop"):
                return self._apply(value.immutable_fn, value.lhs, value.rhs, is_in_place=True)
            case ir.Expr(op="binop") if value.fn not in NOT_ON_NUMBERS:
                return self._apply(value.fn, value.lhs, value.rhs)
            case ir.Expr(op="unary") if value.fn is not operator.not_:
                return self._apply(value.fn, value.value)
            case ir.Expr(op="getattr") if value.value.name in self._parents:
                instance, parent = self._parents[value.value.name]
                return ir.Expr.getattr(instance, SUPER_MEMBER.format(parent, value.attr), self._loc)
            case ir.Global() if value.value is super:
                return None  # Numba has no type for `super`, and its calls are dropped too.
            case ir.Const() | ir.Global() | ir.FreeVar() if _is_too_large(value.value):
                self._refuse("a whole number of more than 64 bits")
        return value

    def _calls_with_closures(self) -> bool:
        """Whether a call still uses an inner function, once Numba has written out what it can."""
        calls = (call for block in self._blocks.values() for call in block.find_exprs("call"))
        used = (variable for call in calls for variable in (call.func, *call.args))
        sources = (ir_utils.guard(self._function_ir.get_definition, variable) for variable in used)
        return any(getattr(source, "op", "") == "make_function" for source in sources)

    def _constant(self, variable: Any) -> Any:
        try:
            return self._function_ir.infer_constant(variable)
        except Exception:  # Numba and its CUDA target each have their own kind.
            return None

    def _translated_call(self, call: Any, target: Any) -> Any:
        callee = self._constant(call.func)
        if callee is not None and callee is self._function.__globals__.get(ACCUMULATE):
            adding = Operation(operator.add, self._real, self._origin.is_strict)
            summing = self._primitive(partial(arithmetic.add_in_any_order, adding), adding.result)
            return self._call(summing, *call.args)
        home = getattr(callee, "__module__", None)
        is_exception = isinstance(callee, type) and issubclass(callee, Exception)
        if home not in ("builtins", "math") or is_exception:
            return call
        if call.kws or call.vararg or not (home == "math" or callee in (*OWN_FORMS, *AS_IN_NUMBA)):
            self._refuse(f"{callee.__name__} in this way")
        if callee is super:
            return self._note_parent(call.args, target)
        if callee is divmod:
            parts = [self._apply(function, *call.args) for function in arithmetic.DIVISIONS]
            return self._ir.Expr.build_tuple(parts, self._loc)
        if callee is print and "cuda" not in self._ir.__name__:
            return self._call(self._primitive(print_line), *call.args)
        if callee in AS_IN_NUMBA or (callee in (min, max) and len(call.args) < 2):
            return call
        return self._apply(operator.pow if callee is pow else callee, *call.args)

    def _note_parent(self, arguments: list[Any], target: Any) -> None:
        code = self._function.__code__
        if arguments:
            parent, instance = self._constant(arguments[0]), arguments[1]
        else:
            cells = dict(zip(code.co_freevars, self._function.__closure__ or (), strict=True))
            parent = cells["__class__"].cell_contents
            instance = self._scope.get(code.co_varnames[0])
        self._parents[target.name] = instance, getattr(parent, ORIGIN)

    def _apply(self, function: Any, *operands: Any, is_in_place: bool = False) -> Any:
        operation = Operation(function, self._real, self._origin.is_strict, is_in_place)
        result = self._call(self._primitive(operation.instructions, operation.result), *operands)
        of_math = getattr(math, function.__name__, None) is function
        if self._origin.is_strict and (of_math or function in (operator.truediv, operator.pow)):
            noting = self._primitive(partial(arithmetic.note_undefined, function), types.boolean)
            self._call(noting, flag := self._flag(False), result, *operands, target=flag)
            fault = arithmetic.BY_ZERO if function is operator.truediv else arithmetic.UNDEFINED
            check = self._primitive(partial(_raise_if, fault))
            if self._defers:
                self._undefined.append((flag, check))
            else:
                self._call(check, flag)
        return result

    def _raise(self, statement: Any) -> Any:
        raised, arguments = statement.exception, []
        made = raised and self._function_ir.get_definition(raised)
        if isinstance(made, self._ir.Expr) and made.op == "call":
            raised, arguments = made.func, list(map(self._constant, made.args))
        kind = self._constant(raised)
        if getattr(builtins, getattr(kind, "__name__", ""), 0) is not kind or None in arguments:
            self._refuse("an exception of your own, or one with values in its message")
        return self._ir.StaticRaise(kind, (", ".join(map(str, arguments)), self._site), self._loc)

    def _check_before_leaving(self, statement: Any) -> None:
        if isinstance(statement, self._ir.Return | self._ir.StaticRaise):
            for flag, check in self._undefined:
                self._call(check, flag)
        self._body.append(statement)


def _is_too_large(constant: Any) -> bool:
    return type(constant) is int and not -(2**63) <= constant < 2**63


def _raise_if(fault: tuple[type, str], emit: Emitter, flag: Value) -> None:
    emit.raise_if(flag.code, fault)


def _require_within(emit: Emitter, sequence: Value, index: Value) -> None:
    lengths = []
    if isinstance(sequence.kind, types.Array):
        lengths = cgutils.unpack_tuple(emit.builder, emit.part(sequence, "shape"))
    elif isinstance(sequence.kind, types.UniTuple | EachType):
        lengths = [emit.apply(len, sequence).code]
    places = emit.items(index) if isinstance(index.kind, types.BaseTuple) else [index]
    for place, length in zip(places, lengths, strict=False):
        if isinstance(place.kind, types.Integer):
            position = wrapped(emit.builder, emit.word(place), length)
            is_outside = emit.builder.icmp_unsigned(">=", position, length)
            emit.raise_if(is_outside, (IndexError, "an index is out of range"))


def _require_settable(name: str, typing: Any, view: Any, kind: Any) -> Any:
    """Numba's own `view.name = value` would set any member, and drop a fraction in silence."""
    if not isinstance(view, ViewType):
        raise TypingError("Compiled code sets only the fields of agents.")
    member, kind = view.member(name), types.unliteral(kind)
    is_number = isinstance(member, views.Number)
    if not (member.writable if is_number else getattr(member, "fset", None)):
        raise TypingError(MISTAKE.format(views.why_not_set(view.view_class, name)))
    if is_number and not (arithmetic.is_number(kind) or kind == types.uint64):
        raise TypingError(f"{name} is set to a {kind}.")
    if isinstance(member, views.Whole) and isinstance(kind, types.Float):
        raise TypingError(MISTAKE.format(views.NOT_WHOLE.format(name)))
    return types.none


def _set(name: str, emit: Emitter, view: Value, value: Value) -> None:
    is_whole = isinstance(view.kind.member(name), views.Whole)
    kind = types.int64 if is_whole else types.unliteral(value.kind)
    Access(emit, *view).set(name, arithmetic.cast(emit, value, kind))


class _AsInPython(rewrites.Rewrite):
    """The pass, in the form that Numba runs before it infers any types."""

    def __init__(self, state: Any) -> None:
        if origin := origin_of(state.func_ir.func_id.func):
            _Translation(state.func_ir, origin).run()


@cache
def install_for_cuda() -> None:
    """The CUDA target has a registry of its own, and is imported only where it is used."""
    from numba.cuda.core.rewrites import rewrite_registry

    rewrite_registry.rewrites["before-inference"].insert(0, _AsInPython)


rewrites.rewrite_registry.rewrites["before-inference"].insert(0, _AsInPython)

"""Make a user's compiled code mean what it means in Python, or refuse to compile it.

This pass works on Numba's intermediate form, so it needs no source. It puts the operations of
arithmetic.py in the place of Numba's own, and checks indices and unassigned variables. Code that
it refuses runs as plain Python.
"""

import builtins
import math
import operator
import sys
from collections.abc import Iterator
from functools import cache
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.core import analysis, ir_utils, rewrites
from numba.core.errors import UnsupportedError

from pdrsim.compiler import arithmetic
from pdrsim.compiler.arithmetic import NoteUndefined, Operation, Require, RequireWithin, Site, Sum
from pdrsim.compiler.calls import Typed
from pdrsim.compiler.origin import ACCUMULATE, ORIGIN, PRECISION, SUPER_MEMBER, Origin, origin_of
from pdrsim.compiler.printing import Print
from pdrsim.compiler.view_types import Assignment

OWN_FORMS = {abs: abs, min: min, max: max, int: int, float: float, round: round, range: range}
OWN_FORMS |= {pow: operator.pow}
AS_IN_NUMBA = (bool, len, enumerate, zip, slice, sum, any, all, super, print, divmod)
MAY_BE_UNDEFINED = (operator.truediv, operator.pow)
UNASSIGNED = UnboundLocalError, "a variable is read before it has a value"


class _Translation:
    def __init__(self, function_ir: Any, origin: Origin) -> None:
        self._function_ir, self._origin = function_ir, origin
        self._function: FunctionType = function_ir.func_id.func
        self._ir: Any = sys.modules[type(function_ir).__module__]  # CUDA has its own copy.
        self._is_on_cpu = "cuda" not in self._ir.__name__
        precision = self._function.__globals__[PRECISION] if origin.of_agent else "float64"
        self._real = getattr(numba, precision)
        self._body: list[Any] = []  # The statements of the block that is being written.
        self._flags: dict[str, Any] = {}  # Each is false as the function begins.
        self._undefined: list[tuple[Any, Require]] = []
        self._parents: dict[str, tuple[Any, int]] = {}  # The object and class of each super().

    def run(self) -> None:
        if self._function.__code__.co_exceptiontable:
            self._refuse(self._function_ir.loc, "try or with")
        blocks = self._function_ir.blocks
        graph = analysis.compute_cfg_from_blocks(blocks)
        self._unassigned = self._read_before_assigned(graph)
        # A loop with no end of its own might never end on a value that Python would not give.
        loops = (blocks[loop.header] for loop in graph.loops().values())
        self._defers = all(any(block.find_exprs("iternext")) for block in loops)
        self._rewrite(self._translate)
        self._rewrite(self._require_before_leaving)
        first = blocks[min(blocks)]
        for name, flag in self._flags.items():
            start = self._ir.Const(name.startswith("$unassigned"), flag.loc)
            first.prepend(self._ir.Assign(start, flag, flag.loc))
        self._function_ir._definitions = self._definitions()

    def _read_before_assigned(self, graph: Any) -> set[str]:
        """The variables that some path through the function reads before it assigns them."""
        blocks, found = self._function_ir.blocks, None
        live: dict[int, set[str]] = {label: set() for label in blocks}
        while found != live:
            found = dict(live)
            for label in sorted(blocks, reverse=True):
                names = set().union(*(live[later] for later, _ in graph.successors(label)))
                for statement in reversed(blocks[label].body):
                    if isinstance(statement, self._ir.Assign):
                        names.discard(statement.target.name)
                    names |= self._read_by(statement)
                live[label] = names
        return {name for name in live[min(blocks)] if not name.startswith("$")}

    def _read_by(self, statement: Any) -> set[str]:
        if not isinstance(statement, self._ir.Assign):
            return {variable.name for variable in statement.list_vars()}
        value = statement.value
        read = value.list_vars() if isinstance(value, self._ir.Expr) else [value]
        return {item.name for item in read if isinstance(item, self._ir.Var)}

    def _definitions(self) -> Any:
        found = ir_utils.build_definitions({})
        for block in self._function_ir.blocks.values():
            for statement in block.find_insts(self._ir.Assign):
                found[statement.target.name].append(statement.value)
        return found

    def _rewrite(self, translate: Any) -> None:
        for block in self._function_ir.blocks.values():
            self._body, self._scope = [], block.scope
            for statement in block.body:
                self._loc = statement.loc
                self._site = Site(
                    self._origin.place, statement.loc.line - self._function.__code__.co_firstlineno
                )
                translate(statement)
            block.body = self._body

    # Writing statements.

    def _assign(self, value: Any, target: Any = None) -> Any:
        target = target or self._scope.redefine("$python", self._loc)
        self._body.append(self._ir.Assign(value, target, self._loc))
        return target

    def _call(self, kind: Any, *operands: Any, target: Any = None) -> Any:
        callee = self._assign(self._ir.Global("$operation", Typed(kind), self._loc))
        return self._assign(self._ir.Expr.call(callee, list(operands), (), self._loc), target)

    def _operation(self, kind: type[Operation], function: Any) -> Any:
        return kind(function, self._site, self._real, self._origin.is_strict)

    def _flag(self, name: str) -> Any:
        if name not in self._flags:
            self._flags[name] = self._scope.redefine(f"flag{len(self._flags)}$", self._loc)
        return self._flags[name]

    def _refuse(self, loc: Any, what: str) -> None:
        raise UnsupportedError(f"Compiled code cannot use {what}.", loc)

    # Translating statements.

    def _translate(self, statement: Any) -> None:
        ir = self._ir
        for name in sorted(self._read_by(statement) & self._unassigned):
            self._call(self._operation(Require, UNASSIGNED), self._flag(f"$unassigned {name}"))
        if isinstance(statement, ir.SetItem):
            self._call(self._operation(RequireWithin, None), statement.target, statement.index)
        if isinstance(statement, ir.Raise):
            self._body.append(self._raise(statement))
        elif isinstance(statement, ir.SetAttr):
            self._call(
                self._operation(Assignment, statement.attr), statement.target, statement.value
            )
        elif not (
            isinstance(statement, ir.Assign) and self._replace(statement.value, statement.target)
        ):
            self._body.append(statement)
        if isinstance(statement, ir.Assign) and statement.target.name in self._unassigned:
            self._assign(
                ir.Const(False, self._loc), self._flag(f"$unassigned {statement.target.name}")
            )

    def _replace(self, value: Any, target: Any) -> bool:
        """Write what takes the place of an assignment, and return whether anything does."""
        constant = None if isinstance(value, self._ir.Expr) else getattr(value, "value", None)
        if type(constant) is int and not -(2**63) <= constant < 2**63:
            self._refuse(self._loc, "a whole number of more than 64 bits")
        if constant is super:
            return True  # Numba has no type for it, and _note_parent stands in for its call.
        operation = getattr(value, "op", "") if isinstance(value, self._ir.Expr) else ""
        if operation == "getitem":
            self._call(self._operation(RequireWithin, None), value.value, value.index)
        if operation == "make_function" and any(self._calls_with_closures()):
            self._refuse(self._loc, "a function as a value")
        if operation in ("binop", "inplace_binop"):
            function = value.fn if operation == "binop" else value.immutable_fn
            if function not in (operator.is_, operator.is_not, operator.contains):
                return self._apply(function, [value.lhs, value.rhs], target, value.fn)
        if operation == "unary" and value.fn is not operator.not_:
            return self._apply(value.fn, [value.value], target)
        if operation == "getattr" and value.value.name in self._parents:
            instance, parent = self._parents[value.value.name]
            member = SUPER_MEMBER.format(parent, value.attr)
            self._assign(self._ir.Expr.getattr(instance, member, self._loc), target)
            return True
        return operation == "call" and self._replace_call(value, target)

    def _calls_with_closures(self) -> Iterator[Any]:
        """The calls that still use an inner function, once Numba has written out what it can."""
        for block in self._function_ir.blocks.values():
            for call in block.find_exprs("call"):
                for used in (call.func, *call.args):
                    source = ir_utils.guard(self._function_ir.get_definition, used)
                    if getattr(source, "op", "") == "make_function":
                        yield call

    def _constant(self, variable: Any) -> Any:
        try:
            return self._function_ir.infer_constant(variable)
        except Exception:  # Numba and its CUDA target each have their own kind.
            return None

    def _replace_call(self, call: Any, target: Any) -> bool:
        callee = self._constant(call.func)
        if callee is not None and callee is self._function.__globals__.get(ACCUMULATE):
            self._call(self._operation(Sum, operator.add), *call.args, target=target)
            return True
        home = getattr(callee, "__module__", None)
        is_exception = isinstance(callee, type) and issubclass(callee, Exception)
        if home not in ("builtins", "math") or is_exception:
            return False
        if call.kws or call.vararg or not (home == "math" or callee in (*OWN_FORMS, *AS_IN_NUMBA)):
            self._refuse(self._loc, f"{callee.__name__} in this way")
        if callee is super:
            self._note_parent(call.args, target)
        elif callee is divmod:
            parts = [self._scope.redefine("$python", self._loc) for _ in arithmetic.DIVISIONS]
            for function, part in zip(arithmetic.DIVISIONS, parts, strict=True):
                self._apply(function, call.args, part)
            self._assign(self._ir.Expr.build_tuple(parts, self._loc), target)
        elif callee is print and self._is_on_cpu:
            self._call(self._operation(Print, print), *call.args, target=target)
        elif callee in AS_IN_NUMBA or (callee in (min, max) and len(call.args) < 2):
            return False
        else:
            self._apply(OWN_FORMS.get(callee, callee), call.args, target)
        return True

    def _note_parent(self, arguments: list[Any], target: Any) -> None:
        code = self._function.__code__
        if arguments:
            parent, instance = self._constant(arguments[0]), arguments[1]
        else:
            cells = dict(zip(code.co_freevars, self._function.__closure__ or (), strict=True))
            parent, instance = (
                cells["__class__"].cell_contents,
                self._scope.get(code.co_varnames[0]),
            )
        self._parents[target.name] = instance, getattr(parent, ORIGIN)

    def _apply(self, function: Any, operands: list[Any], target: Any, in_place: Any = None) -> bool:
        kind = InPlace if in_place not in (None, function) else Operation
        result = self._call(self._operation(kind, function), *operands)
        of_math = getattr(math, function.__name__, None) is function
        if self._origin.is_strict and (function in MAY_BE_UNDEFINED or of_math):
            flag = self._flag(f"$undefined {len(self._undefined)}")
            self._call(
                self._operation(NoteUndefined, function), flag, result, *operands, target=flag
            )
            fault = arithmetic.BY_ZERO if function is operator.truediv else arithmetic.UNDEFINED
            self._undefined.append((flag, self._operation(Require, fault)))
            if not self._defers:
                self._call(self._undefined[-1][1], flag)
        self._assign(result, target)
        return True

    def _raise(self, statement: Any) -> Any:
        raised, arguments = statement.exception, []
        made = raised and self._function_ir.get_definition(raised)
        if isinstance(made, self._ir.Expr) and made.op == "call":
            raised, arguments = made.func, list(map(self._constant, made.args))
        kind = self._constant(raised)
        if getattr(builtins, getattr(kind, "__name__", ""), 0) is not kind or None in arguments:
            self._refuse(self._loc, "an exception of your own, or one with values in its message")
        return self._ir.StaticRaise(kind, (", ".join(map(str, arguments)), self._site), self._loc)

    def _require_before_leaving(self, statement: Any) -> None:
        if self._defers and isinstance(statement, self._ir.Return | self._ir.StaticRaise):
            for flag, require in self._undefined:
                self._call(require, flag)
        self._body.append(statement)


class InPlace(Operation):
    """As in `x += 1`, which changes an array itself. Only Python does that."""

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(arguments[0], types.Array):
            return None
        return super().get_call_type(context, arguments, keywords)


numba.extending.register_model(InPlace)(numba.extending.models.OpaqueModel)


def install(registry: Any) -> None:
    """Have this pass run before the rewrites of one of Numba's compilers."""

    class AsInPython(rewrites.Rewrite):
        def __init__(self, state: Any) -> None:
            if origin := origin_of(state.func_ir.func_id.func):
                _Translation(state.func_ir, origin).run()

    registry.rewrites["before-inference"].insert(0, AsInPython)


@cache
def install_for_cuda() -> None:
    """The CUDA target has a registry of its own, and is imported only where it is used."""
    from numba.cuda.core.rewrites import rewrite_registry

    install(rewrite_registry)


install(rewrites.rewrite_registry)

"""The members of views.py, as Numba compiles them for a CPU or a GPU.

A view is six whole numbers in registers: the address of its header, and its places. Its Numba type
says which class it has, so each kernel is compiled anew for each rule that it is given. Handing a
function that, in place of every array that it might need, is what keeps compiling quick.
"""

import operator
from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from pdrsim.compiler import views
from pdrsim.compiler.arithmetic import Emitter, Form, Operation, Value, is_number, wrapped
from pdrsim.compiler.calls import Binding, as_written
from pdrsim.compiler.origin import ORIGIN
from pdrsim.compiler.program import (
    ADDRESS,
    COLUMN_STRIDE,
    COLUMNS,
    PROGRAMS,
    ROW_STRIDE,
    Program,
    function_of,
)
from pdrsim.compiler.views import PLACES, Each, Field, Number, Numbers, Place, Setting, Viewer

WORD = cgutils.intp_t
WORDS = types.UniTuple(types.intp, 1 + PLACES)
GLOBAL_MEMORY = 1  # This is the address space of a GPU's arrays.
MISTAKE = "«{}»"  # Numba wraps an error in much text of its own, and these marks find it again.


class ViewType(types.Type):
    def __init__(self, program: str, role: str) -> None:
        self.program_name, self.role = program, role
        super().__init__(f"{role}_{program}")

    @property
    def program(self) -> Program:
        return PROGRAMS[self.program_name]

    @property
    def view_class(self) -> type[views.View]:
        return self.program.classes[self.role]

    def member(self, name: str) -> Any:
        own = self.program.members[self.role]
        place, _, inherited = name.rpartition(" ")
        if place:  # The name is a SUPER_MEMBER.
            bases = self.view_class.__mro__
            last = [vars(base).get(ORIGIN) for base in bases].index(int(place))
            own, name = {n: m for b in bases[:last:-1] for n, m in vars(b).items()}, inherited
        if name not in own and name.endswith("__"):
            raise TypingError(f"Numba cannot read {name}.")
        if name not in own:
            raise TypingError(MISTAKE.format(views.why_not_found(self.view_class, name)))
        return own[name]

    def number_type(self, kind: str) -> Any:
        return types.boolean if kind == views.BOOL else getattr(types, self.program.dtype(kind))

    def binding(self, function: Any, keywords: tuple[str, ...] = ()) -> Binding:
        return Binding(
            self.program.linked(self.role, function), keywords, self.program.target.compiled
        )

    def call(self, context: Any, builder: Any, name: str, kinds: Any, values: Any) -> Any:
        """`kinds` and `values` are those of all arguments, `self` included."""
        return self.binding(function_of(self.member(name))).generate(
            context, builder, kinds, values
        )

    def compiled(self, name: str, kinds: Any) -> Any:
        return self.binding(function_of(self.member(name))).compiled(kinds)


class Method(types.Callable):
    """A method of a view, or a Viewer."""

    def __init__(self, owner: ViewType, name: str, keywords: tuple[str, ...] = ()) -> None:
        self.owner, self.method, self.keywords = owner, name, keywords
        super().__init__(f"{owner}.{name}{keywords or ''}")

    @property
    def binding(self) -> Binding:
        return self.owner.binding(function_of(self.owner.member(self.method)), self.keywords)

    def with_self(self, view: Any, arguments: Any) -> list[Any]:
        member = self.owner.member(self.method)
        if isinstance(member, classmethod):
            raise TypingError("Numba cannot compile a classmethod.")
        return list(arguments) if isinstance(member, staticmethod) else [view, *arguments]

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        owner, member, keywords = self.owner, self.owner.member(self.method), dict(keywords)
        if isinstance(member, Viewer):
            made = ViewType(owner.program_name, member.role)
            return signature(made, *[types.intp] * len(arguments), recvr=self)
        called = Method(owner, self.method, tuple(keywords))
        kinds = [types.unliteral(kind) for kind in (*arguments, *keywords.values())]
        result = called.binding.compiled(self.with_self(owner, kinds)).signature.return_type
        return as_written(result, kinds, list(keywords), called)

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, _: Any) -> Any:
        return Method


class Sequence(types.IterableType):
    def __init__(self, owner: ViewType, name: str) -> None:
        self.owner, self.each = owner, name
        super().__init__(f"{owner}.{name}")

    @property
    def item_type(self) -> Any:
        item = self.owner.member(self.each).item
        return self.owner.compiled(item, (self.owner, types.intp)).signature.return_type

    @property
    def iterator_type(self) -> "Iterator":
        return Iterator(self)

    def length(self, context: Any, builder: Any, view: Any) -> Any:
        return _get(context, builder, self.owner, view, self.owner.member(self.each).length)

    def item(self, context: Any, builder: Any, view: Any, index: Any) -> Any:
        owner, name = self.owner, self.owner.member(self.each).item
        return owner.call(context, builder, name, (owner, types.intp), (view, index))


class Iterator(types.SimpleIteratorType):
    def __init__(self, sequence: Sequence) -> None:
        self.sequence = sequence
        super().__init__(f"iter({sequence})", sequence.item_type)


class Row(types.Array):
    """An array like any other, whose indexing takes far fewer instructions to compile."""

    def __init__(self, dtype: Any, layout: str, readonly: bool, is_users: bool) -> None:
        self.is_users = is_users
        name = f"{'readonly ' * readonly}{'users ' * is_users}row({dtype}, {layout})"
        super().__init__(dtype, 1, layout, readonly, name)

    @property
    def key(self) -> Any:
        return self.name

    @property
    def mangling_args(self) -> Any:
        return self.name, ()


@register_model(ViewType)
@register_model(Method)
@register_model(Sequence)
class _WordsModel(models.UniTupleModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, WORDS)
        self._fe_type = kind


@register_model(Iterator)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        fields = [("view", WORDS), ("next", types.EphemeralPointer(types.intp))]
        super().__init__(manager, kind, fields)


register_model(Row)(models.ArrayModel)


@infer_getattr
class _Members(AttributeTemplate):
    key = ViewType

    def generic_resolve(self, view: ViewType, name: str) -> Any:
        if name == "_places":
            return types.UniTuple(types.intp, PLACES)
        member = view.member(name)
        if isinstance(member, Place):
            return types.intp
        if isinstance(member, Setting | Number):
            return view.number_type(member.kind)
        if isinstance(member, Numbers):
            is_users, layout = view.view_class._is_users, "AC"[view.program.target.contiguous]
            readonly = is_users and not member.writable
            return Row(view.number_type(member.kind), layout, readonly, is_users)
        if isinstance(member, Each):
            return Sequence(view, name)
        if isinstance(member, property):
            return view.compiled(name, [view]).signature.return_type
        if isinstance(member, Viewer) or function_of(member):
            return Method(view, name)
        return typeof(_constant(view, member))


def _constant(view: ViewType, value: Any) -> Any:
    return view.program.real(value) if type(value) is float else value


def _for_access(builder: Any, pointer: Any) -> Any:
    """Tell a GPU's compiler which memory a pointer is in, just before a load or a store.

    NVVM 12.9 and 13.0 never finish if a loop chooses among pointers that already say so.
    """
    if not builder.module.triple.startswith("nvptx"):
        return pointer
    return builder.addrspacecast(pointer, pointer.type.pointee.as_pointer(GLOBAL_MEMORY))


def _unchanging(builder: Any, load: Any) -> Any:
    load.set_metadata("invariant.load", builder.module.add_metadata([]))
    return load


def _from_header(builder: Any, view: ViewType, words: Any, offset: int, kind: Any = WORD) -> Any:
    """A loop may read a header before it begins, since that is always safe and never changes."""
    header = builder.inttoptr(builder.extract_value(words, 0), WORD.as_pointer())
    pointer = builder.bitcast(builder.gep(header, [WORD(offset)], inbounds=True), kind.as_pointer())
    if not view.program.target.name.startswith("cpu"):
        return _unchanging(builder, builder.load(_for_access(builder, pointer)))
    size = builder.module.add_metadata([WORD(8 * view.program.words)])
    header.set_metadata("dereferenceable", size)
    return _unchanging(builder, builder.load(pointer, align=1))


def _start_of(context: Any, builder: Any, view: ViewType, words: Any, field: Field) -> Any:
    at = view.program.offsets[field.key]
    address = _from_header(builder, view, words, at + ADDRESS)
    if field.by:
        row = builder.extract_value(words, 1 + field.by.position)
        stride = _from_header(builder, view, words, at + ROW_STRIDE)
        address = builder.add(address, builder.mul(row, stride))
    kind = context.get_data_type(view.number_type(field.stored))
    return builder.inttoptr(address, kind.as_pointer())


def _row(context: Any, builder: Any, kind: Any, start: Any, length: Any, stride: Any = None) -> Any:
    size = WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    model, row = context.data_model_manager[kind], context.get_constant_null(kind)
    parts = {"nitems": length, "itemsize": size, "data": start}
    for name, value in parts.items():
        row = builder.insert_value(row, value, model.get_field_position(name))
    for name, value in (("shape", length), ("strides", size if stride is None else stride)):
        row = builder.insert_value(row, value, [model.get_field_position(name), 0])
    return row


def _digits(context: Any, builder: Any, view: ViewType, words: Any, field: Field) -> Any:
    kind = Row(view.number_type(field.stored), "A", False, False)
    stride = _from_header(builder, view, words, view.program.offsets[field.key] + COLUMN_STRIDE)
    start = _start_of(context, builder, view, words, field)
    return kind, _row(context, builder, kind, start, WORD(views.DIGITS), stride)


@lower_getattr_generic(ViewType)
def _get(context: Any, builder: Any, view: ViewType, words: Any, name: str) -> Any:
    if name == "_places":
        return cgutils.pack_array(builder, cgutils.unpack_tuple(builder, words)[1:])
    member, kind = view.member(name), context.typing_context.resolve_getattr(view, name)
    if isinstance(member, Place):
        return builder.extract_value(words, 1 + member.position)
    if isinstance(member, Setting):
        at, model = view.program.offsets[member.key], context.data_model_manager[kind]
        return model.from_data(
            builder, _from_header(builder, view, words, at, model.get_data_type())
        )
    if isinstance(member, views.Whole):
        row, digits = _digits(context, builder, view, words, member)
        return view.binding(views.from_digits).generate(context, builder, [row], [digits])
    if isinstance(member, Number):
        stored = view.number_type(member.stored)
        value = builder.load(_for_access(builder, _start_of(context, builder, view, words, member)))
        value = _unchanging(builder, value) if member.fixed else value
        value = context.data_model_manager[stored].from_data(builder, value)
        return context.cast(builder, value, stored, kind)
    if isinstance(member, Numbers):
        at, stride = view.program.offsets[member.key], None
        if isinstance(member, views.Commodities):
            length = _get(context, builder, view, words, "_width")
        else:
            length = _from_header(builder, view, words, at + COLUMNS)
        if kind.layout != "C":
            stride = _from_header(builder, view, words, at + COLUMN_STRIDE)
        start = _start_of(context, builder, view, words, member)
        return _row(context, builder, kind, start, length, stride)
    if isinstance(member, property):
        return view.call(context, builder, name, [view], [words])
    if isinstance(kind, Method | Sequence):
        return words
    return context.get_constant_generic(builder, kind, _constant(view, member))


@lower_setattr_generic(ViewType)
def _set(context: Any, builder: Any, called: Any, values: Any, name: str) -> None:
    (view, kind), (words, value) = called.args, values
    member = view.member(name)
    if isinstance(member, property):
        view.binding(member.fset).generate(context, builder, called.args, values)
        return
    if isinstance(member, views.Whole):
        row, digits = _digits(context, builder, view, words, member)
        view.binding(views.to_digits).generate(context, builder, [kind, row], [value, digits])
        return
    stored, cell = view.number_type(member.stored), _start_of(context, builder, view, words, member)
    value = context.cast(builder, value, kind, view.number_type(member.kind))
    value = context.cast(builder, value, view.number_type(member.kind), stored)
    context.pack_value(builder, stored, value, _for_access(builder, cell))


class Assignment(Operation):
    """`view.name = value` in a user's code. Numba's own would drop a fraction in silence."""

    def form(self, kinds: Any) -> Form:
        (view, kind), name = map(types.unliteral, kinds), self.function
        if not isinstance(view, ViewType):
            raise TypingError("Compiled code sets only the fields of agents.")
        member = view.member(name)
        is_writable = (
            member.writable if isinstance(member, Number) else getattr(member, "fset", None)
        )
        if not is_writable:
            raise TypingError(MISTAKE.format(views.why_not_set(view.view_class, name)))
        if isinstance(member, Number) and not (is_number(kind) or kind == types.uint64):
            raise TypingError(f"{name} is set to a {kind}.")

        def assign(emit: Emitter, owner: Value, value: Value) -> Value:
            value = emit.cast(value, types.int64) if isinstance(member, views.Whole) else value
            called = signature(types.none, view, value.kind)
            _set(emit.context, emit.builder, called, [owner.code, value.code], name)
            return Value(types.none, emit.context.get_dummy_value())

        if isinstance(member, views.Whole) and isinstance(kind, types.Float):
            raise TypingError(MISTAKE.format(views.NOT_WHOLE.format(name)))
        return types.none, assign


register_model(Assignment)(models.OpaqueModel)


@lower_builtin(Method, Method, types.VarArg(types.Any))
def _call(context: Any, builder: Any, called: Any, values: Any) -> Any:
    (method, *kinds), (words, *arguments) = called.args, values
    owner, member = method.owner, method.owner.member(method.method)
    if isinstance(member, Viewer):
        places = [*arguments, *[WORD(0)] * PLACES][:PLACES]
        return cgutils.pack_array(builder, [builder.extract_value(words, 0), *places])
    kinds, arguments = method.with_self(owner, kinds), method.with_self(words, arguments)
    return method.binding.generate(context, builder, kinds, arguments)


def _element(context: Any, builder: Any, called: Any, values: Any) -> Any:
    kind, model = called.args[0], context.data_model_manager[called.args[0]]
    index = context.cast(builder, values[1], called.args[1], types.intp)
    if kind.is_users:  # semantics.py has checked the index already.
        index = wrapped(builder, index, model.get(builder, values[0], "nitems"))
    start = _for_access(builder, model.get(builder, values[0], "data"))
    if kind.layout == "C":
        return builder.gep(start, [index], inbounds=True)
    stride = builder.extract_value(values[0], [model.get_field_position("strides"), 0])
    start_in_bytes = builder.bitcast(start, cgutils.int8_t.as_pointer(start.type.addrspace))
    return builder.bitcast(builder.gep(start_in_bytes, [builder.mul(index, stride)]), start.type)


@lower_builtin(operator.getitem, Row, types.Integer)
def _get_element(context: Any, builder: Any, called: Any, values: Any) -> Any:
    pointer = _element(context, builder, called, values)
    return context.unpack_value(builder, called.args[0].dtype, pointer)


@lower_builtin(operator.setitem, Row, types.Integer, types.Number)
def _set_element(context: Any, builder: Any, called: Any, values: Any) -> None:
    kind = called.args[0].dtype
    value = context.cast(builder, values[2], called.args[2], kind)
    context.pack_value(builder, kind, value, _element(context, builder, called, values))


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        if isinstance(arguments[0], Sequence):
            return signature(types.intp, *arguments)
        return None


@infer_global(operator.getitem)
class _Item(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        if isinstance(arguments[0], Sequence) and isinstance(arguments[1], types.Integer):
            return signature(arguments[0].item_type, arguments[0], types.intp)
        return None


@lower_builtin(len, Sequence)
def _length(context: Any, builder: Any, called: Any, values: Any) -> Any:
    return called.args[0].length(context, builder, values[0])


@lower_builtin(operator.getitem, Sequence, types.Integer)
def _item(context: Any, builder: Any, called: Any, values: Any) -> Any:
    sequence, (words, index) = called.args[0], values
    index = wrapped(builder, index, sequence.length(context, builder, words))
    return sequence.item(context, builder, words, index)


@lower_builtin("getiter", Sequence)
def _iterate(context: Any, builder: Any, called: Any, values: Any) -> Any:
    iterator = context.make_helper(builder, called.return_type)
    iterator.view, iterator.next = values[0], cgutils.alloca_once_value(builder, WORD(0))
    return iterator._getvalue()


@lower_builtin("iternext", Iterator)
def _next(context: Any, builder: Any, called: Any, values: Any) -> Any:
    """Numba's own helper for this would hide the function from the compiler for a GPU."""
    iterator = context.make_helper(builder, called.args[0], values[0])
    sequence, index = called.args[0].sequence, builder.load(iterator.next)
    # The result is an item, and whether any.
    result = context.make_helper(builder, called.return_type)
    more = builder.icmp_signed("<", index, sequence.length(context, builder, iterator.view))
    result.second = more
    with builder.if_then(more):
        result.first = sequence.item(context, builder, iterator.view, index)
        builder.store(builder.add(index, WORD(1)), iterator.next)
    return result._getvalue()


class Handle:
    """A view with no places yet, to hand to a kernel."""

    def __init__(self, program: Program, role: str, header: int = 0) -> None:
        self._numba_type_, self.words = ViewType(program.name, role), (header, *[0] * PLACES)

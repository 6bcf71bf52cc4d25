"""The members of views.py, as Numba compiles them for a CPU or a GPU.

In compiled code a view is six words in registers: the address of its header, and its places. Its
Numba type says which class it has, so each kernel is compiled anew for each rule that it is given.
Handing a function that, in place of every array that it might need, is what keeps compiling quick.
"""

import operator
from typing import Any

from numba import extending, typeof, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from pdrsim.compiler import views
from pdrsim.compiler.calls import WORD, Emitter, KnownFunction, Routine, Value
from pdrsim.compiler.origin import ORIGIN
from pdrsim.compiler.program import PROGRAMS, Program, Slot, function_of
from pdrsim.compiler.views import PLACES, ArrayMember, Number, NumberRow, Place, Setting, Whole

WORDS = types.UniTuple(types.intp, 1 + PLACES)
GLOBAL_MEMORY = 1  # The address space of a GPU's arrays.
MISTAKE = "«{}»"  # Numba wraps an error in much text of its own, and these marks find it again.


class Handle:
    """A view with no places yet, to hand to a kernel."""

    def __init__(self, program: Program, role: str, header: int = 0) -> None:
        self._numba_type_, self.words = ViewType(program.name, role), (header, *[0] * PLACES)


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

    def routine(self, function: Any, is_method: bool = False) -> Routine:
        linked, compile = self.program.linked(self.role, function), self.program.target.compiled
        return MethodType(linked, compile, self) if is_method else Routine(linked, compile)

    def method(self, name: str) -> Routine:
        member = self.member(name)
        if isinstance(member, classmethod):
            raise TypingError("Numba cannot compile a classmethod.")
        return self.routine(function_of(member), not isinstance(member, staticmethod))

    def constant(self, value: Any) -> Any:
        return self.program.real(value) if type(value) is float else value

    def type_of(self, name: str) -> Any:
        if name == "_places":
            return types.UniTuple(types.intp, PLACES)
        match member := self.member(name):
            case Place():
                return types.intp
            case Setting() | Number():
                return self.number_type(member.kind)
            case NumberRow():
                layout = "C" if self.program.target.contiguous else "A"
                is_users = self.view_class._is_users
                readonly = is_users and not member.writable
                return RowType(self.number_type(member.kind), layout, readonly, is_users)
            case views.Each():
                return EachType(self, name)
            case views.Viewer():
                return ViewerType(ViewType(self.program_name, member.role))
            case property():
                return self.method(name).compiled().signature.return_type
        return self.method(name) if function_of(member) else typeof(self.constant(member))


class Access:
    """Writes the instructions that read or set the members of one view."""

    def __init__(self, emit: Emitter, view: ViewType, words: Any) -> None:
        self._emit, self._builder, self._view, self._words = emit, emit.builder, view, words

    def get(self, name: str) -> Any:
        emit, view, words = self._emit, self._view, self._words
        if name == "_places":
            return cgutils.pack_array(emit.builder, cgutils.unpack_tuple(emit.builder, words)[1:])
        member, kind = view.member(name), view.type_of(name)
        match member:
            case Place():
                return self._place(member)
            case Setting():
                model = emit.context.data_model_manager[kind]
                return model.from_data(emit.builder, self._header(member, 0, model.get_data_type()))
            case Whole():
                return view.routine(views.from_digits).generate(emit, None, self._digits(member))
            case Number():
                stored = view.number_type(member.stored)
                code = emit.builder.load(_for_access(emit.builder, self._start(member)))
                code = self._unchanging(code) if member.fixed else code
                code = emit.context.data_model_manager[stored].from_data(emit.builder, code)
                return emit.cast(Value(stored, code), kind).code
            case views.Commodities():
                return self._row(member, kind, self.get("_width")).code
            case NumberRow():
                return self._row(member, kind, self._header(member, Slot.COLUMNS)).code
            case property():
                return view.method(name).generate(emit, words)
        if isinstance(kind, MethodType | ViewerType | EachType):
            return words
        return emit.constant(kind, view.constant(member)).code

    def set(self, name: str, value: Value) -> None:
        emit, view, member = self._emit, self._view, self._view.member(name)
        if isinstance(member, property):
            view.routine(member.fset, is_method=True).generate(emit, self._words, value)
        elif isinstance(member, Whole):
            view.routine(views.to_digits).generate(emit, None, value, self._digits(member))
        else:
            stored, cell = view.number_type(member.stored), self._start(member)
            value = emit.cast(emit.cast(value, view.number_type(member.kind)), stored)
            emit.context.pack_value(emit.builder, *value, _for_access(emit.builder, cell))

    def _place(self, place: Place) -> Any:
        return self._builder.extract_value(self._words, 1 + place.position)

    def _unchanging(self, load: Any) -> Any:
        load.set_metadata("invariant.load", self._builder.module.add_metadata([]))
        return load

    def _header(self, member: views.Member, slot: int, kind: Any = WORD) -> Any:
        """A loop may read a header before it begins, since that is safe and never changes."""
        builder, program = self._builder, self._view.program
        header = builder.inttoptr(builder.extract_value(self._words, 0), WORD.as_pointer())
        word = builder.gep(header, [WORD(program.offsets[member.key] + slot)], inbounds=True)
        pointer = builder.bitcast(word, kind.as_pointer())
        if _is_gpu(builder):
            return self._unchanging(builder.load(_for_access(builder, pointer)))
        size = builder.module.add_metadata([WORD(8 * program.words)])
        header.set_metadata("dereferenceable", size)
        return self._unchanging(builder.load(pointer, align=1))

    def _start(self, member: ArrayMember) -> Any:
        address = self._header(member, Slot.ADDRESS)
        if member.by:
            row, stride = self._place(member.by), self._header(member, Slot.ROW_STRIDE)
            address = self._builder.add(address, self._builder.mul(row, stride))
        kind = self._emit.context.get_data_type(self._view.number_type(member.stored))
        return self._builder.inttoptr(address, kind.as_pointer())

    def _row(self, member: ArrayMember, kind: Any, length: Any) -> Value:
        stride = None if kind.layout == "C" else self._header(member, Slot.COLUMN_STRIDE)
        return self._emit.row(kind, self._start(member), length, stride)

    def _digits(self, member: Whole) -> Value:
        kind = RowType(self._view.number_type(member.stored), "A", False, False)
        return self._row(member, kind, WORD(views.DIGITS))


def _is_gpu(builder: Any) -> bool:
    return builder.module.triple.startswith("nvptx")


def _for_access(builder: Any, pointer: Any) -> Any:
    """Tell a GPU's compiler which memory a pointer is in, just before a load or a store.

    NVVM 12.9 and 13.0 never finish if a loop chooses among pointers that already say so.
    """
    if not _is_gpu(builder):
        return pointer
    return builder.addrspacecast(pointer, pointer.type.pointee.as_pointer(GLOBAL_MEMORY))


@extending.infer_getattr
class _Members(AttributeTemplate):
    key = ViewType

    def generic_resolve(self, view: ViewType, name: str) -> Any:
        return view.type_of(name)


@extending.lower_getattr_generic(ViewType)
def _get(context: Any, builder: Any, view: ViewType, words: Any, name: str) -> Any:
    return Access(Emitter(context, builder), view, words).get(name)


@extending.lower_setattr_generic(ViewType)
def _set(context: Any, builder: Any, called: Any, codes: Any, name: str) -> None:
    view, value = map(Value, called.args, codes)
    Access(Emitter(context, builder), *view).set(name, value)


class MethodType(Routine):
    """A method, whose value in registers is that of its view."""


class ViewerType(KnownFunction):
    def __init__(self, made: ViewType) -> None:
        self._made = made
        super().__init__(f"viewer of {made}")

    def get_call_type(self, typing: Any, arguments: Any, keywords: Any) -> Any:
        return signature(self._made, *[types.intp] * len(arguments), recvr=self)

    def generate(self, emit: Emitter, itself: Any, *arguments: Value) -> Any:
        places = [*(place.code for place in arguments), *[WORD(0)] * PLACES][:PLACES]
        return cgutils.pack_array(emit.builder, [emit.builder.extract_value(itself, 0), *places])


# Rows.


class RowType(types.Array):
    """An array like any other, whose indexing takes far fewer instructions to compile."""

    def __init__(self, dtype: Any, layout: str, readonly: bool, is_users: bool) -> None:
        self.is_users, name = is_users, f"row({dtype}, {layout})"
        name = f"users {name}" if is_users else name
        super().__init__(dtype, 1, layout, readonly, f"readonly {name}" if readonly else name)

    @property
    def key(self) -> Any:
        return self.name

    @property
    def mangling_args(self) -> Any:
        return self.name, ()


def wrapped(builder: Any, index: Any, length: Any) -> Any:
    """As in Python, a negative index counts from the end."""
    return builder.select(cgutils.is_neg_int(builder, index), builder.add(index, length), index)


def _element(emit: Emitter, row: Value, index: Value) -> Any:
    builder, place = emit.builder, emit.word(index)
    if row.kind.is_users:  # semantics.py has checked the index already.
        place = wrapped(builder, place, emit.part(row, "nitems"))
    start = _for_access(builder, emit.part(row, "data"))
    if row.kind.layout == "C":
        return builder.gep(start, [place], inbounds=True)
    offset = builder.mul(place, builder.extract_value(emit.part(row, "strides"), 0))
    start_in_bytes = builder.bitcast(start, cgutils.int8_t.as_pointer(start.type.addrspace))
    return builder.bitcast(builder.gep(start_in_bytes, [offset]), start.type)


@lower_builtin(operator.getitem, RowType, types.Integer)
def _get_element(context: Any, builder: Any, called: Any, codes: Any) -> Any:
    pointer = _element(Emitter(context, builder), *map(Value, called.args, codes))
    return context.unpack_value(builder, called.args[0].dtype, pointer)


@lower_builtin(operator.setitem, RowType, types.Integer, types.Number)
def _set_element(context: Any, builder: Any, called: Any, codes: Any) -> None:
    emit, (row, index, value) = Emitter(context, builder), map(Value, called.args, codes)
    context.pack_value(builder, *emit.cast(value, row.kind.dtype), _element(emit, row, index))


# Sequences.


class Counted(types.IterableType):
    """What a loop goes through with one counter, which starts at `first`.

    `advance` moves the counter on, and sets the result's `first` to an item, and its `second` to
    whether there was one. Numba's own helper for that would hide the loop from a GPU's compiler.
    """

    @property
    def iterator_type(self) -> Any:
        return CounterType(self)

    def first(self, emit: Emitter, words: Any) -> Any:
        return WORD(0)


class CounterType(types.SimpleIteratorType):
    def __init__(self, items: Counted) -> None:
        self.items = items
        super().__init__(f"iter({items})", items.item_type)


@lower_builtin("getiter", Counted)
def _iterate(context: Any, builder: Any, called: Any, codes: Any) -> Any:
    loop = context.make_helper(builder, called.return_type)
    first = called.args[0].first(Emitter(context, builder), codes[0])
    loop.words, loop.counter = codes[0], cgutils.alloca_once_value(builder, first)
    return loop._getvalue()


@lower_builtin("iternext", CounterType)
def _next(context: Any, builder: Any, called: Any, codes: Any) -> Any:
    loop = context.make_helper(builder, called.args[0], codes[0])
    result = context.make_helper(builder, called.return_type)
    called.args[0].items.advance(Emitter(context, builder), loop.words, loop.counter, result)
    return result._getvalue()


class EachType(Counted):
    def __init__(self, owner: ViewType, name: str) -> None:
        self._owner, self._each = owner, owner.member(name)
        super().__init__(f"{owner}.{name}")

    @property
    def item_type(self) -> Any:
        return self._owner.method(self._each.item).compiled(types.intp).signature.return_type

    def length(self, emit: Emitter, words: Any) -> Any:
        return Access(emit, self._owner, words).get(self._each.length)

    def item(self, emit: Emitter, words: Any, index: Any) -> Any:
        return self._owner.method(self._each.item).generate(emit, words, Value(types.intp, index))

    def advance(self, emit: Emitter, words: Any, counter: Any, result: Any) -> None:
        builder, index = emit.builder, emit.builder.load(counter)
        result.second = more = builder.icmp_signed("<", index, self.length(emit, words))
        with builder.if_then(more):
            result.first = self.item(emit, words, index)
            builder.store(builder.add(index, WORD(1)), counter)


@infer_global(len)
@infer_global(operator.getitem)
class _LengthOrItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        match arguments:
            case [EachType() as items]:
                return signature(types.intp, items)
            case [EachType() as items, types.Integer()]:
                return signature(items.item_type, items, types.intp)


@lower_builtin(len, EachType)
def _length(context: Any, builder: Any, called: Any, codes: Any) -> Any:
    return called.args[0].length(Emitter(context, builder), codes[0])


@lower_builtin(operator.getitem, EachType, types.Integer)
def _item(context: Any, builder: Any, called: Any, codes: Any) -> Any:
    emit, items, (words, index) = Emitter(context, builder), called.args[0], codes
    return items.item(emit, words, wrapped(builder, index, items.length(emit, words)))


# How each type lies in registers.


def words_model(count: int) -> Any:
    return lambda manager, kind: manager[types.UniTuple(types.intp, count)]


def _counter_model(manager: Any, kind: CounterType) -> Any:
    parts = [("words", kind.items), ("counter", types.EphemeralPointer(types.intp))]
    return models.StructModel(manager, kind, parts)


for _kind in (ViewType, MethodType, ViewerType, EachType):
    register_model(_kind)(words_model(len(WORDS)))
register_model(CounterType)(_counter_model)
register_model(RowType)(models.ArrayModel)

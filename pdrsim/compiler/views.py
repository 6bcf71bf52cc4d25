"""Classes whose objects hold no data, so that a kernel can make one for each agent at no cost.

The data is in arrays that all agents share. An object is a view of them: it has a header, which
lists the arrays by key, and a few whole numbers, its places, which say what rows are its own. So
`edge.load` stands for `header["load"][edge._index]`.

This file declares the members that such a class may have, and gives their meaning in Python.
view_types.py gives them the same meaning in Numba.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pdrsim.support.wording import quote, suggest

PLACES, DIGITS = 5, 3
SCRATCH = "scratch."
REAL = "real"  # This kind of number is a float32 or a float64, as the run's precision says.
INT, BOOL, FLOAT32, FLOAT64 = "int64", "bool", "float32", "float64"
_PYTHON_TYPES: dict[str, Any] = {INT: int, BOOL: bool, FLOAT32: np.float32, FLOAT64: np.float64}


class Header(NamedTuple):
    """A header as Python reads it. Every array has two axes: agents and columns."""

    values: Mapping[str, Any]
    classes: Mapping[str, type["View"]]
    real: Callable[[Any], Any]


class Member:
    """A member is found in the header under its `key`, which by default is its name."""

    def __init__(self, key: str = "") -> None:
        self.key, self.name = key, ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.key, self.name = self.key or name.lstrip("_"), self.name or name

    def __get__(self, view: Any, owner: Any = None) -> Any:
        if view is None:
            return self
        value = vars(view)[self.name] = self.read(view)  # Python asks only once for each object.
        return value

    def read(self, view: "View") -> Any:
        raise NotImplementedError


class Place(Member):
    """One of the object's own whole numbers."""

    def __init__(self, position: int) -> None:
        super().__init__()
        self.position = position

    def read(self, view: "View") -> int:
        return view._places[self.position]


class Setting(Member):
    """A number that is the same for all objects, and stands in the header itself."""

    by = None

    def __init__(self, kind: str = REAL, key: str = "") -> None:
        super().__init__(key)
        self.kind = kind

    def read(self, view: "View") -> Any:
        return _as_kind(view._header.values[self.key], self.kind, view)


class ArrayMember(Member):
    """A part of an array. The place `by` chooses the row, and with none it is the first.

    A member that is `fixed` never changes while a kernel runs, so its reads may leave a loop.
    """

    def __init__(
        self,
        by: Place | None,
        kind: str = REAL,
        key: str = "",
        *,
        stored: str = "",
        writable: bool = False,
        fixed: bool = False,
    ) -> None:
        super().__init__(key)
        self.by, self.kind, self.stored = by, kind, stored or kind
        self.writable, self.fixed = writable, fixed

    def row(self, view: "View") -> Any:
        return view._header.values[self.key][view._places[self.by.position] if self.by else 0]


class Number(ArrayMember):
    """One number, which the array may have `stored` as another kind."""

    def __get__(self, view: Any, owner: Any = None) -> Any:
        return self if view is None else _as_kind(self.row(view)[0], self.kind, view)

    def write(self, view: "View", value: Any) -> None:
        self.row(view)[0] = _as_kind(value, self.kind, view)


class Whole(Number):
    """A whole number of 64 bits, as DIGITS floats that each hold 22 of them exactly.

    So an int can be part of a message, which is one row of floats.
    """

    def __get__(self, view: Any, owner: Any = None) -> Any:
        return self if view is None else int(from_digits(self.row(view)))

    def write(self, view: "View", value: Any) -> None:
        if not -(2**63) <= value < 2**63:
            raise OverflowError("a whole number has passed 64 bits")
        to_digits(int(value), self.row(view))


def from_digits(digits: Any) -> Any:
    return np.int64(digits[0]) + (np.int64(digits[1]) << 22) + (np.int64(digits[2]) << 44)


def to_digits(whole: Any, digits: Any) -> None:
    digits[0], digits[1], digits[2] = whole & 0x3FFFFF, (whole >> 22) & 0x3FFFFF, whole >> 44


class PythonRow(np.ndarray):
    """A row whose items are Python's floats. NumPy's own would make True + True equal 1."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(int(index) if type(index) is bool else index)
        return item.item() if isinstance(item, np.generic) else item

    def __iter__(self) -> Any:
        return iter(self.tolist())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.item() if array.ndim == 0 else array.view(PythonRow)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class NumberRow(ArrayMember):
    """A whole row of an array. With no place to go by, that is all of a flat array."""

    def read(self, view: "View") -> Any:
        row = self.row(view)
        if view._is_users and not self.writable:
            row.flags.writeable = False
        return row.view(PythonRow) if view._has_python_floats else row


class Commodities(NumberRow):
    """A row with a number for each commodity. The length is the class's setting `_width`."""

    def row(self, view: Any) -> Any:
        return super().row(view)[: view._width]


class Scratch(Commodities):
    """A thread's row to work in, which keeps nothing from one agent to the next."""

    def __set_name__(self, owner: type, name: str) -> None:
        super().__set_name__(owner, name)
        if not self.key.startswith(SCRATCH):
            self.key = SCRATCH + self.key


class Viewer(Member):
    """A method that makes an object of the class in this role, from its first few places."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self.role = role

    def read(self, view: "View") -> Callable[..., "View"]:
        header, kind = view._header, view._header.classes[self.role]
        return lambda *places: kind(header, (*places, *[0] * (PLACES - len(places))))


class Each(Member):
    """A sequence. One member of the class gives its length, and a method gives each item."""

    def __init__(self, length: str, item: str) -> None:
        super().__init__()
        self.length, self.item = length, item

    def read(self, view: "View") -> tuple[Any, ...]:
        return tuple(map(getattr(view, self.item), range(getattr(view, self.length))))


def _as_kind(value: Any, kind: str, view: "View") -> Any:
    if kind == REAL:
        return float(value) if view._has_python_floats else view._header.real(value)
    return _PYTHON_TYPES[kind](value)


class FieldError(AttributeError):
    """Code has read a field that a view lacks, or set one that it may only read."""


class View:
    """A view's methods and properties are compiled. Any other class attribute is a constant."""

    _is_users: ClassVar[bool] = False  # A user's code sees it, and may only read most of its rows.
    _has_python_floats: ClassVar[bool] = False  # Uncompiled, the view gives no NumPy floats.
    _noun: ClassVar[str] = "this object"  # An error message calls the view so.
    _advice: ClassVar[str] = ""  # The advice follows an error about a field that does not exist.
    # The view would have these too, if any code named them.
    _offers: ClassVar[tuple[str, ...]] = ()
    _parameters: ClassVar[tuple[str, ...]] = ()  # A user's class has given these a value.
    _header: Header
    _places: tuple[int, ...]

    def __init__(self, header: Header, places: tuple[int, ...]) -> None:
        vars(self).update(_header=header, _places=places)

    def __setattr__(self, name: str, value: Any) -> None:
        field = getattr(type(self), name, None)
        if isinstance(field, property) and field.fset:
            field.fset(self, value)
            return
        if isinstance(field, NumberRow) and field.writable and value is getattr(self, name):
            return  # `self.row += other` has changed the row in place.
        if not (isinstance(field, Number) and field.writable):
            raise FieldError(why_not_set(type(self), name))
        if field.kind == INT and isinstance(value, float | np.floating):
            raise FieldError(NOT_WHOLE.format(name))
        field.write(self, value)

    def __getattr__(self, name: str) -> Any:
        if isinstance(member := getattr(type(self), name, None), property):
            return member.__get__(self)  # The fault lies within it, and is raised again.
        raise FieldError(why_not_found(type(self), name))


def members(kind: type[View]) -> dict[str, Any]:
    """All that the class has or inherits, as it was written."""
    found = {name: item for base in kind.__mro__[-2::-1] for name, item in vars(base).items()}
    return {name: item for name, item in found.items() if not name.endswith("__")}


def why_not_found(kind: type[View], name: str) -> str:
    if name == "port":
        return f"{kind._noun} has no port. Give the Rule a class of ports, as in port=Exit."
    known = [known for known in members(kind) if known[0] != "_" and known != "step"]
    known = list(dict.fromkeys([*known, *kind._offers]))
    return f"{kind._noun} has no field {quote(name)}. {suggest(name, known)} {kind._advice}".strip()


def why_not_set(kind: type[View], name: str) -> str:
    if (member := members(kind).get(name)) is None:
        return why_not_found(kind, name)
    if isinstance(member, NumberRow) and member.writable:
        return f"{name} is a whole row. Set one commodity at a time, as in self.{name}[k] = 0."
    if name in kind._parameters:
        return (
            f"it sets {name}, which is a parameter or a constant, because the class gives it a "
            f"value. To make it state, give it a kind and a first value, as in "
            f"{name}: float = pdrsim.state(0)."
        )
    return f"it sets {name} of {kind._noun}, which it may only read. {WRITE_YOUR_OWN}"


NOT_WHOLE = "it sets the int {0} to a float. Round that with int(), or declare {0}: float."
WRITE_YOUR_OWN = "An agent writes only its own state, and an edge also its flow."

"""Turn a recipe back into functions and classes. This runs a user's code, so it needs trust."""

import base64
import builtins
import importlib
import marshal
import pickle
import sys
from collections import namedtuple
from enum import Enum
from types import CellType, FunctionType
from typing import Any, NoReturn

import numpy as np

from pdrsim.compiler.linker import Function, Helpers
from pdrsim.compiler.origin import ORIGIN, Origin, code_of, parsed
from pdrsim.compiler.user_code.recipe import PATHS, UNSTORED, Recipe
from pdrsim.compiler.user_code.scalars import ON_ARRAYS, SCALARS
from pdrsim.support.errors import InputError

# A packed value that is not a number, text or a tuple has one of these keys, which says what it is.
TAGS = (
    *("function", "library", "module", "array", "list", "set", "mapping", "namedtuple"),
    *("property", "staticmethod", "classmethod", "pickle", "lost", "unusable"),
)


class Form(Enum):
    """What a function is rebuilt for."""

    COMPILED = "the compiler"
    ON_ARRAYS = "Python, where it may be given whole arrays in the place of numbers"
    AS_WRITTEN = "Python"


class SharedValueError(TypeError):
    """An agent has tried to change a value that all agents share."""


def _refuse_change(*_: Any, **__: Any) -> NoReturn:
    raise SharedValueError("it changes a value outside the agent")


def _frozen(kind: type, changing: str) -> type:
    in_place = ("setitem", "delitem", "setattr", "iadd", "imul", "ior", "iand", "isub", "ixor")
    names = (*changing.split(), *(f"__{name}__" for name in in_place))
    return type(kind.__name__, (kind,), {n: _refuse_change for n in names if hasattr(kind, n)})


# An agent gets these in the place of Python's own, because a change to its copy would go unseen.
FROZEN = {
    list: _frozen(list, "append extend insert pop remove clear sort reverse"),
    dict: _frozen(dict, "update setdefault pop popitem clear"),
    set: _frozen(set, "add update discard remove pop clear"),
    Helpers: _frozen(Helpers, ""),
}


def rebuild(recipe: Recipe, plain: bool = False) -> Function:
    """A `plain` function is for Python to call, and any other for the compiler."""
    return Rebuilt(recipe, Form.ON_ARRAYS if plain else Form.COMPILED)[0]


class Rebuilt:
    """The functions and classes of a recipe, by their places in it."""

    def __init__(
        self, recipe: Recipe, form: Form, of_agent: bool = False, is_strict: bool = False
    ) -> None:
        """The last two are explained by `Origin`."""
        self._recipe, self._form, self._of_agent = recipe, form, of_agent
        self._items: dict[int, Any] = {}
        for place, entry in enumerate(recipe):
            if "class" not in entry:
                text = entry.get("source", ""), entry.get("line", 1), entry.get("owner", "")
                self._items[place] = _blank(entry, Origin(place, *text, of_agent, is_strict))
        self.functions: list[FunctionType] = list(self._items.values())
        for place, function in list(self._items.items()):
            self._fill(function, recipe[place])

    def __getitem__(self, place: int) -> Any:
        if place not in self._items:
            entry = self._recipe[place]
            members = {name: self._unpack(value) for name, value in entry["members"].items()}
            members |= {ORIGIN: place, "__module__": "pdrsim"}
            self._items[place] = type(entry["class"], self._unpack(entry["bases"]), members)
        return self._items[place]

    def _fill(self, function: FunctionType, entry: dict[str, Any]) -> None:
        names = {name: self._unpack(value) for name, value in entry["names"].items()}
        if self._form is Form.ON_ARRAYS:
            function.__globals__.update(max=ON_ARRAYS[max], min=ON_ARRAYS[min])
        function.__globals__.update(names)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            cell.cell_contents = names[name]
        function.__defaults__ = self._unpack(entry["defaults"]) or None
        keywords = entry.get("keyword_defaults", {})
        function.__kwdefaults__ = {name: self._unpack(value) for name, value in keywords.items()}

    def _kind(self, kind: type) -> Any:
        return FROZEN[kind] if self._of_agent else kind

    def _unpack(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self._unpack, value))
        if not isinstance(value, dict):
            return value
        tag = next(tag for tag in TAGS if tag in value)
        content = value[tag]
        if tag in ("staticmethod", "classmethod"):
            return getattr(builtins, tag)(self._unpack(content))
        if tag in ("lost", "pickle", "unusable"):
            return _unpickled(value)
        return getattr(self, f"_{tag}")(content, value)

    # Each of these unpacks the values whose tag is its name.

    def _function(self, place: int, _: Any) -> Any:
        return self[place]

    def _property(self, accessors: list[Any], _: Any) -> property:
        return property(*self._unpack(accessors))

    def _list(self, items: list[Any], _: Any) -> Any:
        """Numba has no constant lists, but reads a tuple alike."""
        return (tuple if self._form is Form.COMPILED else self._kind(list))(self._unpack(items))

    def _set(self, items: list[Any], _: Any) -> Any:
        return self._kind(set)(self._unpack(items))

    def _mapping(self, pairs: list[Any], _: Any) -> Any:
        return self._kind(dict)(self._unpack(pairs))

    def _array(self, items: Any, value: dict[str, Any]) -> Any:
        array = np.array(items, value.get("type"))
        array.flags.writeable = not self._of_agent
        return array[()]

    def _namedtuple(self, name: str, value: dict[str, Any]) -> Any:
        kind = namedtuple(name, value["fields"], defaults=self._unpack(value["defaults"]))  # type: ignore[misc]
        return kind(*self._unpack(value["items"])) if "items" in value else kind

    def _module(self, attributes: dict[str, Any], _: Any) -> Helpers:
        module = self._kind(Helpers)("helpers")
        vars(module).update({name: self._unpack(item) for name, item in attributes.items()})
        return module

    def _library(self, library: str, value: dict[str, Any]) -> Any:
        found = getattr(importlib.import_module(library), value["name"])
        forms = {Form.COMPILED: SCALARS, Form.ON_ARRAYS: ON_ARRAYS}.get(self._form, {})
        return forms.get(found, found) if callable(found) else found


def _blank(entry: dict[str, Any], origin: Origin) -> FunctionType:
    if origin.source:
        path = PATHS.get((entry["file"], origin.source), entry["file"])
        code = code_of(parsed(origin.source, origin.line), path, origin.owner)
    elif entry["python"] == sys.implementation.cache_tag:
        code = marshal.loads(base64.b64decode(entry["bytecode"]))
    else:
        raise InputError(
            f"The function {entry['name']} had no source file, so it was stored for "
            f"{entry['python']} alone. Replay it with that version of Python."
        )
    if "keyword_only" not in entry:  # Before format 5, any parameter could be given by position.
        count = code.co_argcount + code.co_kwonlyargcount
        code = code.replace(co_argcount=count, co_kwonlyargcount=0, co_posonlyargcount=0)
    cells = tuple(CellType() for _ in code.co_freevars)
    # Numba's cache imports the module that a function names.
    namespace = {"__name__": "pdrsim", "__builtins__": builtins, ORIGIN: origin}
    return FunctionType(code, namespace, entry["name"], None, cells)


def _unpickled(value: dict[str, Any]) -> Any:
    if "unusable" in value:
        return object()
    if "lost" in value:
        if value.get("key") in UNSTORED:
            return UNSTORED[value["key"]]
        raise InputError(
            f"The function uses a {value['lost']}, which could not be stored. Look at the "
            "stored rounds, or repeat the run with record.every: 1."
        )
    try:
        return pickle.loads(base64.b64decode(value["pickle"]))
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"The function needs {', '.join(value['needs'])}: {error}. Install it."
        ) from None

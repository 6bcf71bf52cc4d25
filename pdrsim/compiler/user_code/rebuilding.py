"""Turn a recipe back into functions and classes. That runs a user's code, so it needs trust."""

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

from pdrsim.compiler.linker import Function, Namespace
from pdrsim.compiler.origin import ORIGIN, Origin, code_of, parsed
from pdrsim.compiler.user_code.numpy_functions import ON_ARRAYS, SCALARS
from pdrsim.compiler.user_code.reading import CHANGING_METHODS
from pdrsim.compiler.user_code.recipe import PATHS, UNSTORED, Recipe
from pdrsim.support.errors import InputError


class Form(Enum):
    """What a function is rebuilt for."""

    COMPILED = "the compiler"
    ON_ARRAYS = "Python, where it may be given whole arrays in the place of numbers"
    AS_WRITTEN = "Python"


class SharedValueError(TypeError):
    """An agent has tried to change a value that all agents share."""


def _refuse_change(*_: Any, **__: Any) -> NoReturn:
    raise SharedValueError("it changes a value outside the agent")


def _frozen(kind: type) -> type:
    in_place = ("setitem", "delitem", "setattr", "iadd", "imul", "ior", "iand", "isub", "ixor")
    names = (*CHANGING_METHODS, *(f"__{name}__" for name in in_place))
    return type(kind.__name__, (kind,), {n: _refuse_change for n in names if hasattr(kind, n)})


CONTAINERS: dict[str, Any] = {"list": list, "set": set, "mapping": dict, "module": Namespace}
# An agent gets these in the place of Python's own, because a change to its copy would go unseen.
FROZEN = {tag: _frozen(kind) for tag, kind in CONTAINERS.items()}
STAND_INS = {Form.COMPILED: SCALARS, Form.ON_ARRAYS: ON_ARRAYS, Form.AS_WRITTEN: {}}


def rebuild(recipe: Recipe, for_python: bool = False) -> Function:
    """The first function of the recipe, for Python to call or else for the compiler."""
    return Rebuilt(recipe, Form.ON_ARRAYS if for_python else Form.COMPILED)[0]


class Rebuilt:
    """The functions and classes of a recipe, by their places in it."""

    def __init__(
        self, recipe: Recipe, form: Form, of_agent: bool = False, is_strict: bool = False
    ) -> None:
        """`Origin` explains `of_agent` and `is_strict`."""
        self._recipe, self._form, self._of_agent = recipe, form, of_agent
        self._kinds = FROZEN if of_agent else CONTAINERS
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
            members = self._named(entry["members"]) | {ORIGIN: place, "__module__": "pdrsim"}
            self._items[place] = type(entry["class"], self._unpack(entry["bases"]), members)
        return self._items[place]

    def _fill(self, function: FunctionType, entry: dict[str, Any]) -> None:
        names = self._named(entry["names"])
        if self._form is Form.ON_ARRAYS:
            function.__globals__.update(max=ON_ARRAYS[max], min=ON_ARRAYS[min])
        function.__globals__.update(names)
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            cell.cell_contents = names[name]
        function.__defaults__ = self._unpack(entry["defaults"]) or None
        function.__kwdefaults__ = self._named(entry.get("keyword_defaults", {}))

    def _unpack(self, value: Any) -> Any:
        match value:
            case list():
                return tuple(map(self._unpack, value))
            case {"function": place}:
                return self[place]
            case {"library": library, "name": name}:
                found = getattr(importlib.import_module(library), name)
                return STAND_INS[self._form].get(found, found) if callable(found) else found
            case {"property": accessors}:
                return property(*self._unpack(accessors))
            case {"staticmethod": function}:
                return staticmethod(self._unpack(function))
            case {"classmethod": function}:
                return classmethod(self._unpack(function))
            case {"namedtuple": name, "fields": fields, "defaults": defaults}:
                kind = namedtuple(name, fields, defaults=self._unpack(defaults))  # type: ignore[misc]
                return kind(*self._unpack(value["items"])) if "items" in value else kind
            case dict():
                return self._collection(value)
        return value

    def _named(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self._unpack(value) for name, value in values.items()}

    def _collection(self, value: dict[str, Any]) -> Any:
        match value:
            case {"list": items} if self._form is Form.COMPILED:
                return self._unpack(items)  # Numba has no constant lists, but reads a tuple alike.
            case {"list": items} | {"set": items} | {"mapping": items}:
                (tag,) = value
                return self._kinds[tag](self._unpack(items))
            case {"array": items}:
                array = np.array(items, value.get("type"))
                array.flags.writeable = not self._of_agent
                return array[()]
            case {"module": attributes}:
                vars(module := self._kinds["module"]("helpers")).update(self._named(attributes))
                return module
        return _unpickled(value)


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

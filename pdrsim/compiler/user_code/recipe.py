"""A user's code as plain data: its functions' source, its classes, and the values that they read.

Runs always use the code rebuilt from its recipe, so a replay runs exactly what was recorded, and a
kernel's name in the disk cache changes with any edit. docs/trajectory.md describes the entries.
"""

import base64
import marshal
import pickle
import pickletools
import sys
import sysconfig
import uuid
from collections.abc import Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numpy as np

import pdrsim
from pdrsim.compiler.linker import names_used, source_function
from pdrsim.compiler.user_code.randomness import scope_of
from pdrsim.compiler.user_code.reading import ATTRIBUTE, ITEM, Reads, note_reads
from pdrsim.compiler.user_code.text import owner_of, source_of

Recipe: TypeAlias = list[dict[str, Any]]  # One entry for each function or class.
LIBRARIES = ("math", "numpy", "builtins")
INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
WRAPPERS = (staticmethod, classmethod)
WHOLE = Reads(is_whole=True)
BY_NAME = ("getattr", "hasattr", "vars", "dir", "eval", "breakpoint", "set_trace")

# These two stay in this process. A trajectory has neither folders nor what cannot be written down.
PATHS: dict[tuple[str, str], str] = {}  # A debugger needs a source's path, by its file and text.
UNSTORED: dict[str, Any] = {}
PROCESS = uuid.uuid4().hex  # Another process may have another object at the same address.


class Capture:
    """A recipe in the making. Of its classes it keeps only the members that some code names."""

    def __init__(self, first: Any, classes: tuple[type, ...] = (), names_all: bool = False) -> None:
        """The `classes` are stored as such. Of any other, only the attributes that are read."""
        self.items, self._classes, self.names_all = [first], classes, names_all
        self.mentions, self._attributes = {"step"}, Reads()
        self._names: list[str] = []  # A module that is read as a whole keeps these attributes.

    def recipe(self) -> Recipe:
        """Describe the functions first, since a class keeps only the members that they name.

        Those members may bring further functions, so the two steps repeat.
        """
        described: dict[int, Any] = {}
        while len(described) < len(self.items) or self._describe_classes(described):
            item = self.items[place := len(described)]
            described[place] = self._function(item) if isinstance(item, FunctionType) else {}
        return list(described.values())

    def _describe_classes(self, described: dict[int, Any]) -> bool:
        """Return whether their members have brought further functions or classes to light."""
        for place, item in enumerate(self.items[: len(described)]):
            if isinstance(item, type):
                described[place] = self._class(item)
        return len(described) < len(self.items)

    def _function(self, function: FunctionType) -> dict[str, Any]:
        code, scope, outer = function.__code__, scope_of(function), Reads()
        note_reads(code, outer, self._attributes)
        for name in code.co_freevars:
            outer.parts.setdefault((ATTRIBUTE, name), WHOLE)
        self.mentions |= set(names_used(code))
        self.names_all |= not self.mentions.isdisjoint(BY_NAME)
        file = code.co_filename.replace("\\", "/").rpartition("/")[2]
        text = source_of(code) or _bytecode(code)
        PATHS[file, text.get("source", "")] = code.co_filename
        keyword_only = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
        self._names = sorted(set(names_used(code)))
        return {
            "name": function.__name__,
            "file": file,
            **text,
            "owner": owner_of(code),
            "names": {n: self.pack(scope[n], r) for (_, n), r in outer.parts.items() if n in scope},
            "defaults": [self.pack(value) for value in function.__defaults__ or ()],
            "keyword_only": list(keyword_only),
            "keyword_defaults": {
                n: self.pack(v) for n, v in (function.__kwdefaults__ or {}).items()
            },
        }

    def _class(self, kind: type) -> dict[str, Any]:
        def is_kept(name: str, member: Any) -> bool:
            if name.endswith("__"):
                return isinstance(member, FunctionType) and not name.startswith("__annotate")
            bases = self.items[0].__mro__ if kind in self._classes else ()
            is_overridden = (
                any(name in vars(base) for base in bases[: bases.index(kind)]) if bases else False
            )
            if is_overridden and self.mentions.isdisjoint(("super", kind.__name__)):
                return False
            is_declaration = type(member).__module__ == "pdrsim.agents.declaration"
            return (self.names_all or name in self.mentions) and not is_declaration

        def reads(name: str) -> Reads:
            return WHOLE if self.names_all else self._attributes.parts.get((ATTRIBUTE, name), WHOLE)

        self._names = sorted(self.mentions)
        return {
            "class": kind.__name__,
            "bases": [self._packed_class(base) for base in kind.__bases__ if base is not object],
            "members": {n: self.pack(m, reads(n)) for n, m in vars(kind).items() if is_kept(n, m)},
        }

    def _listed(self, item: Any) -> int:
        if not any(item is known for known in self.items):
            self.items.append(item)
        return next(place for place, known in enumerate(self.items) if known is item)

    def _packed_class(self, kind: type) -> Any:
        if kind.__module__ == "pdrsim.agents.agent":
            return {"library": "pdrsim", "name": kind.__name__}
        return {"function": self._listed(kind)}

    def pack(self, value: Any, reads: Reads = WHOLE, depth: int = 0) -> Any:
        value = source_function(value)  # A helper that the user compiled.
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biuf":
            return _packed_numbers(value)
        if (code := self._packed_code(value)) is not None:
            return code
        if depth < 8 and (part := self._packed_part(value, reads, depth)) is not None:
            return part
        if isinstance(value, tuple) and hasattr(value, "_fields") and _is_bare(type(value)):
            return self._packed_code(type(value)) | {"items": list(map(self.pack, value))}
        if type(value) in (tuple, list, set, frozenset, dict, range):
            return self._packed_collection(value)
        return _pickled(value)

    def _packed_code(self, value: Any) -> Any:
        name = getattr(value, "__name__", "")
        for library in LIBRARIES if isinstance(name, str) else ():
            if getattr(sys.modules[library], name, None) is value:
                return {"library": library, "name": name}
        if isinstance(value, property):
            return {"property": [self.pack(value.fget), self.pack(value.fset)]}
        if isinstance(value, WRAPPERS):
            return {type(value).__name__: self.pack(value.__func__)}
        if isinstance(value, FunctionType) and not self._is_installed(value):
            return {"function": self._listed(value)}
        if not isinstance(value, type):
            return None
        if issubclass(value, tuple) and hasattr(value, "_fields") and _is_bare(value):
            defaults = list(map(self.pack, value._field_defaults.values()))  # type: ignore[attr-defined]
            return {"namedtuple": name, "fields": list(value._fields), "defaults": defaults}
        is_agent = value in self._classes or issubclass(value, pdrsim.Vertex | pdrsim.Edge)
        return self._packed_class(value) if is_agent else None

    def _is_installed(self, helper: FunctionType) -> bool:
        """Another package's function is stored by its name, and one's own by its source."""
        homes = (self.items[0], *self._classes, helper)
        *own, package = (str(item.__module__).partition(".")[0] for item in homes)
        is_foreign = package not in (*own, "pdrsim")
        return is_foreign and helper.__code__.co_filename.startswith(INSTALLED)

    def _packed_part(self, value: Any, reads: Reads, depth: int) -> Any:
        """The value cut down to what is read of it, if that is known."""
        attributes = reads.only(ATTRIBUTE)
        if attributes is None and isinstance(value, ModuleType):
            attributes = {name: WHOLE for name in self._names if name in vars(value) and depth < 3}
        if attributes is not None:
            found = {name: getattr(value, name) for name in attributes if hasattr(value, name)}
            is_bound = any(getattr(item, "__self__", None) is value for item in found.values())
            if isinstance(value, ModuleType) or not is_bound:
                return {
                    "module": {n: self.pack(v, attributes[n], depth + 1) for n, v in found.items()}
                }
        return self._packed_items(value, items) if (items := reads.only(ITEM)) else None

    def _packed_items(self, value: Any, items: Mapping[Any, Reads]) -> Any:
        """A mapping or a sequence, cut down to these items."""
        if isinstance(value, Mapping) and not hasattr(value, "__missing__"):
            return {
                "mapping": [[k, self.pack(value[k], r)] for k, r in items.items() if k in value]
            }
        if type(value) in (tuple, list) and all(type(k) is int for k in items):
            wanted = {key % max(len(value), 1) for key in items}
            return [self.pack(item) if n in wanted else None for n, item in enumerate(value)]
        return None

    def _packed_collection(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {"mapping": [[self.pack(key), self.pack(item)] for key, item in value.items()]}
        items = [self.pack(item) for item in value]
        if isinstance(value, set | frozenset):
            return {"set": sorted(items, key=repr)}
        return {"list": items} if isinstance(value, list) else items


def capture(function: FunctionType) -> Recipe:
    return Capture(function).recipe()


def _is_bare(kind: type) -> bool:
    """Whether a named tuple has no methods of the user's."""
    own = (m for base in kind.__mro__[:-2] for name, m in vars(base).items() if name[0] != "_")
    return not any(isinstance(member, (FunctionType, property, *WRAPPERS)) for member in own)


def _packed_numbers(value: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype != np.uint64:
        return value.item()
    return {"array": value.tolist(), "type": value.dtype.name}


def _bytecode(code: CodeType) -> dict[str, Any]:
    """For a function typed at a prompt, which has no source to find."""

    def nameless(code: CodeType) -> CodeType:
        constants = tuple(nameless(c) if isinstance(c, CodeType) else c for c in code.co_consts)
        return code.replace(co_filename="<prompt>", co_consts=constants)

    packed = base64.b64encode(marshal.dumps(nameless(code), 2)).decode()
    return {"bytecode": packed, "python": sys.implementation.cache_tag, "line": code.co_firstlineno}


def _pickled(value: Any) -> dict[str, Any]:
    """Such as SciPy's functions. Like all of a recipe, it is loaded on trust."""
    try:
        data = pickle.dumps(value, 3)
        named = (str(name) for code, name, _ in pickletools.genops(data) if code.name == "GLOBAL")
        needs = {name.split()[0].partition(".")[0] for name in named}
    except Exception:  # Pickling runs the object's own code.
        needs = {"__main__"}
    if any(name == "__main__" or name.startswith("pdrsim_user") for name in needs):
        UNSTORED[key := f"{PROCESS} {id(value)}"] = value
        return {"lost": type(value).__name__, "key": key}
    needs -= {"numpy", *sys.stdlib_module_names}
    return {"pickle": base64.b64encode(data).decode(), "needs": sorted(needs)}


def _foreign(value: Any) -> list[dict[str, Any]]:
    if isinstance(value, dict) and isinstance(value.get("pickle", value.get("lost")), str):
        return [value]
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [found for item in items for found in _foreign(item)]


def replay_needs(recipe: Recipe) -> str:
    """A sentence, if the function uses anything that no compiler could read."""
    if not (found := _foreign(recipe)):
        return ""
    if lost := [item["lost"] for item in found if "lost" in item]:
        return (
            f"Its {lost[0]} cannot be stored, so a replay will show only the stored rounds. To "
            "keep them all, set record.every: 1."
        )
    packages = sorted({name for item in found for name in item["needs"]})
    return f"A replay will need {' and '.join([*packages, '--trust'])}."


def essence(recipe: Recipe | None, passes_all: bool = True) -> Any:
    """The recipe without the parts that do not affect its compiled code.

    If the caller `passes_all` arguments of the first function, that includes their defaults.
    """
    entries = [entry | {"line": 0} for entry in recipe or ()]
    if entries and passes_all:
        entries[0] |= {"defaults": 0, "keyword_defaults": 0}
    return entries

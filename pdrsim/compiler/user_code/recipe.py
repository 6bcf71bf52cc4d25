"""A user's code as JSON data: its functions' source, its classes, and the values that they read.

Runs always use the code rebuilt from its recipe, so a replay runs exactly what was recorded, and a
kernel's name in the disk cache changes with any edit. docs/trajectory.md describes the entries.
"""

import base64
import io
import marshal
import pickle
import pickletools
import pkgutil
import sys
import sysconfig
import uuid
from collections.abc import Mapping
from itertools import islice
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias, TypeGuard

import numpy as np

import pdrsim
from pdrsim.compiler.linker import names_used, source_function
from pdrsim.compiler.user_code import reading
from pdrsim.compiler.user_code.reading import ATTRIBUTE, ITEM, OUTER, Use

Recipe: TypeAlias = list[dict[str, Any]]  # One entry for each function or class.
LIBRARIES = ("math", "numpy", "builtins")
INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
WRAPPERS = (staticmethod, classmethod)
WHOLE: list[Use] = [()]  # The uses of a value that is read as it is.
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
        self.mentions = {"step"}
        self._attributes: list[Use] = []  # The uses that begin at any dot in the code.
        self._names: list[str] = []  # A module that is read as a whole keeps these attributes.

    def recipe(self) -> Recipe:
        """Describe the functions first, since a class keeps only the members that they name.

        Those members may bring further functions, so the two steps repeat.
        """
        entries: Recipe = []
        while len(entries) < len(self.items):
            for item in islice(self.items, len(entries), None):  # The list grows meanwhile.
                entries.append(self._function(item) if isinstance(item, FunctionType) else {})
            for place, item in enumerate(self.items[: len(entries)]):
                if isinstance(item, type):
                    entries[place] = self._class(item)
        return entries

    def _function(self, function: FunctionType) -> dict[str, Any]:
        code, scope = function.__code__, reading.scope_of(function)
        uses = [use for use, _ in reading.uses_in(code)]
        self._attributes += [use[start:] for use in uses for start in range(len(use))]
        outer = _parts(uses, OUTER)
        outer |= {name: WHOLE for name in code.co_freevars if name not in outer}
        self._names = sorted(set(names_used(code)))
        self.mentions.update(self._names)
        self.names_all |= not self.mentions.isdisjoint(BY_NAME)
        file = code.co_filename.replace("\\", "/").rpartition("/")[2]
        text = reading.source_of(code) or _bytecode(code)
        PATHS[file, text.get("source", "")] = code.co_filename
        keywords = function.__kwdefaults__ or {}
        return {
            "name": function.__name__,
            "file": file,
            **text,
            "owner": reading.owner_of(code),
            "names": {n: self.pack(scope[n], read) for n, read in outer.items() if n in scope},
            "defaults": [self.pack(value) for value in function.__defaults__ or ()],
            "keyword_only": list(code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]),
            "keyword_defaults": {name: self.pack(value) for name, value in keywords.items()},
        }

    def _class(self, kind: type) -> dict[str, Any]:
        overridden: set[str] = set()
        if kind in self._classes and self.mentions.isdisjoint(("super", kind.__name__)):
            bases = self.items[0].__mro__
            overridden = {name for base in bases[: bases.index(kind)] for name in vars(base)}

        def is_kept(name: str, member: Any) -> bool:
            if name.endswith("__"):
                return isinstance(member, FunctionType) and not name.startswith("__annotate")
            is_named = (self.names_all or name in self.mentions) and name not in overridden
            return is_named and type(member).__module__ != "pdrsim.agents.declaration"

        reads = {} if self.names_all else _parts(self._attributes, ATTRIBUTE)
        kept = {name: member for name, member in vars(kind).items() if is_kept(name, member)}
        self._names = sorted(self.mentions)
        return {
            "class": kind.__name__,
            "bases": [self._packed_class(base) for base in kind.__bases__ if base is not object],
            "members": {n: self.pack(member, reads.get(n, WHOLE)) for n, member in kept.items()},
        }

    def _listed(self, item: Any) -> dict[str, int]:
        if item not in self.items:
            self.items.append(item)
        return {"function": self.items.index(item)}

    def _packed_class(self, kind: type) -> Any:
        is_ours = kind.__module__ == "pdrsim.agents.agent"
        return {"library": "pdrsim", "name": kind.__name__} if is_ours else self._listed(kind)

    def pack(self, value: Any, reads: list[Use] = WHOLE, depth: int = 0) -> Any:
        value = source_function(value)  # A helper that the user compiled.
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biuf":
            if isinstance(value, np.generic) and value.dtype != np.uint64:
                return value.item()
            return {"array": value.tolist(), "type": value.dtype.name}
        if (code := self._packed_code(value)) is not None:
            return code
        if depth < 8 and (part := self._packed_part(value, reads, depth)) is not None:
            return part
        if _is_record(type(value)):
            return self._packed_code(type(value)) | {"items": list(map(self.pack, value))}
        return self._packed_whole(value)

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
            return self._listed(value)
        if not isinstance(value, type):
            return None
        if _is_record(value):
            defaults = list(map(self.pack, value._field_defaults.values()))
            return {"namedtuple": name, "fields": list(value._fields), "defaults": defaults}
        is_agent = value in self._classes or issubclass(value, pdrsim.Vertex | pdrsim.Edge)
        return self._packed_class(value) if is_agent else None

    def _is_installed(self, helper: FunctionType) -> bool:
        """Another package's function is stored by its name, and one's own by its source."""
        homes = (self.items[0], *self._classes, helper)
        *own, package = (str(item.__module__).partition(".")[0] for item in homes)
        is_foreign = package not in (*own, "pdrsim")
        return is_foreign and helper.__code__.co_filename.startswith(INSTALLED)

    def _packed_part(self, value: Any, reads: list[Use], depth: int) -> Any:
        """The value cut down to what is read of it, if that is known."""
        kinds = {use[0][0] if use else None for use in reads}
        if kinds == {ITEM}:
            return self._packed_items(value, _parts(reads, ITEM))
        if kinds == {ATTRIBUTE}:
            wanted = _parts(reads, ATTRIBUTE)
        elif isinstance(value, ModuleType):
            wanted = {name: WHOLE for name in self._names if name in vars(value) and depth < 3}
        else:
            return None
        found = {name: getattr(value, name) for name in wanted if hasattr(value, name)}
        has_methods = any(getattr(item, "__self__", None) is value for item in found.values())
        if has_methods and not isinstance(value, ModuleType):
            return None
        return {"module": {n: self.pack(item, wanted[n], depth + 1) for n, item in found.items()}}

    def _packed_items(self, value: Any, keys: dict[Any, list[Use]]) -> Any:
        """A mapping or a sequence, cut down to these items."""
        if isinstance(value, Mapping) and not hasattr(value, "__missing__"):
            return {"mapping": [[k, self.pack(value[k], r)] for k, r in keys.items() if k in value]}
        if type(value) in (tuple, list) and all(type(key) is int for key in keys):
            wanted = {key % max(len(value), 1) for key in keys}
            return [self.pack(item) if n in wanted else None for n, item in enumerate(value)]
        return None

    def _packed_whole(self, value: Any) -> Any:
        if type(value) is dict:
            return {"mapping": [[self.pack(key), self.pack(item)] for key, item in value.items()]}
        if type(value) not in (tuple, list, set, frozenset, range):
            return _pickled(value)
        items = [self.pack(item) for item in value]
        if isinstance(value, set | frozenset):
            return {"set": sorted(items, key=repr)}
        return {"list": items} if isinstance(value, list) else items


def capture(function: FunctionType) -> Recipe:
    return Capture(function).recipe()


def _parts(uses: list[Use], kind: str) -> dict[Any, list[Use]]:
    """Group the uses by the attribute or item that they read first, and drop that first step.

    `kind` says which of the two is wanted. So `x.a.b` and `x.a[0]` give {"a": [`.b`, `[0]`]}.
    """
    found: dict[Any, list[Use]] = {}
    for use in uses:
        if use[0][0] == kind:
            found.setdefault(use[0][1], []).append(use[1:])
    return found


def _is_record(kind: type) -> TypeGuard[Any]:
    """Whether the class is a named tuple with no methods of the user's."""
    own = (m for base in kind.__mro__[:-2] for name, m in vars(base).items() if name[0] != "_")
    has_methods = any(isinstance(member, (FunctionType, property, *WRAPPERS)) for member in own)
    return issubclass(kind, tuple) and hasattr(kind, "_fields") and not has_methods


def _bytecode(code: CodeType) -> dict[str, Any]:
    """For a function typed at a prompt, which has no source to find."""

    def nameless(code: CodeType) -> CodeType:
        constants = tuple(nameless(c) if isinstance(c, CodeType) else c for c in code.co_consts)
        return code.replace(co_filename="<prompt>", co_consts=constants)

    packed = base64.b64encode(marshal.dumps(nameless(code), 2)).decode()
    return {"bytecode": packed, "python": sys.implementation.cache_tag, "line": code.co_firstlineno}


class _UfuncPickler(pickle.Pickler):
    """SciPy's ufuncs name no module, so pickle takes the first that has one, perhaps the user's."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 3)
        self.homes: list[str] = []

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, np.ufunc):
            return NotImplemented
        name = value.__name__
        for home in sorted(sys.modules, key=len):
            members = getattr(sys.modules.get(home), "__dict__", {})
            is_installed = str(members.get("__file__")).startswith(INSTALLED)
            if is_installed and members.get(name) is value:
                self.homes.append(home)
                return pkgutil.resolve_name, (f"{home}:{name}",)
        return NotImplemented


def _pickled(value: Any) -> dict[str, Any]:
    """Pickle a value with no plainer form, such as a SciPy function. It is loaded on trust."""
    try:
        (pickler := _UfuncPickler(file := io.BytesIO())).dump(value)
        data = file.getvalue()
        named = (str(name) for code, name, _ in pickletools.genops(data) if code.name == "GLOBAL")
        needs = {name.split()[0].partition(".")[0] for name in (*named, *pickler.homes)}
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

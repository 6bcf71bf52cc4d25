"""A user's function as plain data: its source, its helpers and the constants that they read.

Runs always use the function rebuilt from its recipe, so a replay runs exactly what was recorded,
and a kernel's name in the disk cache changes with any edit.
"""

import ast
import base64
import builtins
import dis
import importlib
import marshal
import pickle
import pickletools
import sys
import sysconfig
from collections.abc import Callable, Iterator
from enum import Enum
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from pdrsim.compiler.linker import Function, Helpers, names_used, source_function
from pdrsim.model.scalars import ON_ARRAYS, SCALARS
from pdrsim.model.text import compiled, source_of
from pdrsim.support.errors import InputError

Recipe: TypeAlias = list[dict[str, Any]]  # One entry for each function, the user's own first.
LIBRARIES = ("math", "numpy", "builtins")
INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})

_unstored: dict[int, Any] = {}  # What a function uses that cannot be written down.


class Form(Enum):
    """What a function is rebuilt for."""

    COMPILED = "the compiler"
    ON_ARRAYS = "Python, where it may be given whole arrays in the place of numbers"
    AS_WRITTEN = "Python"


def capture(function: FunctionType) -> Recipe:
    functions, recipe = [function], []
    for found in functions:  # The list grows as helpers turn up.
        code, scope = found.__code__, found.__globals__
        cells = zip(code.co_freevars, found.__closure__ or (), strict=True)
        visible = {name: scope[name] for name in names_used(code) if name in scope}
        recipe.append(describe(found, functions, visible | {n: c.cell_contents for n, c in cells}))
    return recipe


def describe(
    function: FunctionType, functions: list[FunctionType], visible: dict[str, Any]
) -> dict[str, Any]:
    """One entry of a recipe. Any helper among the `visible` values is added to `functions`."""
    code = function.__code__
    used, loaded = list(dict.fromkeys(names_used(code))), {*_globals_read(code), *code.co_freevars}
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return {
        "name": function.__name__,
        "file": code.co_filename.replace("\\", "/").rpartition("/")[2],
        **(source_of(code) or _bytecode(code)),
        "names": {
            name: pack(value, used, functions, needed=name in loaded)
            for name, value in visible.items()
        },
        "defaults": [pack(value, used, functions) for value in defaults],
    }


def _globals_read(code: CodeType) -> Iterator[str]:
    """Other names are only attributes, which a global may happen to share."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _globals_read(instruction.argval)


def _bytecode(code: CodeType) -> dict[str, Any]:
    """For a function typed at a prompt, which has no source to find."""
    packed = marshal.dumps(code.replace(co_filename="<prompt>", co_firstlineno=1), 2)
    return {"bytecode": base64.b64encode(packed).decode(), "python": sys.implementation.cache_tag}


def pack(
    value: Any, used: list[str], functions: list[FunctionType], depth: int = 0, needed: bool = True
) -> Any:
    value = source_function(value)  # A helper that the user compiled.
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [pack(item, used, functions, depth) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": value.tolist()}
    if isinstance(value, ModuleType) and depth < 3:
        found = {name: vars(value)[name] for name in used if name in vars(value)}
        return {"module": {n: pack(item, used, functions, depth + 1) for n, item in found.items()}}
    name = getattr(value, "__name__", "")
    for library in LIBRARIES:
        if getattr(sys.modules[library], name, None) is value:
            return {"library": library, "name": name}
    if isinstance(value, FunctionType) and not _is_installed_beside(value, (*functions, value)[0]):
        if value not in functions:
            functions.append(value)
        return {"function": functions.index(value)}
    return _pickled(value) if needed else {"unusable": type(value).__name__}


def _is_installed_beside(helper: FunctionType, function: FunctionType) -> bool:
    """Another package's function is stored by its name, and one's own by its source."""
    packages = {str(item.__module__).partition(".")[0] for item in (helper, function)}
    return len(packages - {"pdrsim"}) > 1 and helper.__code__.co_filename.startswith(INSTALLED)


def _pickled(value: Any) -> dict[str, Any]:
    """Such as SciPy's functions, or a dictionary. Like all of a recipe, it is loaded on trust."""
    try:
        data = pickle.dumps(value, 3)
        named = (str(name) for code, name, _ in pickletools.genops(data) if code.name == "GLOBAL")
        needs = {name.split()[0].partition(".")[0] for name in named}
    except Exception:  # Pickling runs the object's own code.
        needs = {"__main__"}
    if any(name == "__main__" or name.startswith("pdrsim_user") for name in needs):
        _unstored[id(value)] = value
        return {"lost": type(value).__name__, "key": id(value)}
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


def essence(recipe: Recipe | None) -> Any:
    """Without what may change and leave the compiled code as it was."""
    return recipe and [
        {**recipe[0], "defaults": 0, "line": 0},
        *({**e, "line": 0} for e in recipe[1:]),
    ]


def rebuild(recipe: Recipe, plain: bool = False) -> Function:
    """A `plain` function is for Python to call, and any other for the compiler."""
    first: dict[str, Any] = recipe[0] | {"defaults": []}  # Its parameters are all passed.
    return rebuild_all([first, *recipe[1:]], Form.ON_ARRAYS if plain else Form.COMPILED)[0]


def rebuild_all(
    recipe: Recipe, form: Form, rewrite: Callable[[Any], Any] = lambda tree: tree
) -> list[FunctionType]:
    functions = [_blank(entry, rewrite) for entry in recipe]
    for function, entry in zip(functions, recipe, strict=True):
        names = {name: unpack(value, functions, form) for name, value in entry["names"].items()}
        extremes = {"max": ON_ARRAYS[max], "min": ON_ARRAYS[min]}
        function.__globals__.update((extremes if form is Form.ON_ARRAYS else {}) | names)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            cell.cell_contents = names[name]
        function.__defaults__ = unpack(entry["defaults"], functions, form) or None
    return functions


def _blank(entry: dict[str, Any], rewrite: Callable[[Any], Any]) -> FunctionType:
    if "source" in entry:
        tree = ast.increment_lineno(ast.parse(entry["source"]), entry["line"] - 1)
        code = compiled(rewrite(tree), entry["file"])
    elif entry["python"] == sys.implementation.cache_tag:
        code = marshal.loads(base64.b64decode(entry["bytecode"]))
    else:
        raise InputError(
            f"The function {entry['name']} had no source file, so it was stored for "
            f"{entry['python']} alone. Replay it with that version of Python."
        )
    count = code.co_argcount + code.co_kwonlyargcount
    code = code.replace(co_argcount=count, co_kwonlyargcount=0, co_posonlyargcount=0)
    cells = tuple(CellType() for _ in code.co_freevars)
    # Numba's cache imports the module that a function names.
    namespace = {"__name__": "pdrsim", "__builtins__": builtins}
    return FunctionType(code, namespace, entry["name"], None, cells)


def unpack(value: Any, functions: list[FunctionType], form: Form) -> Any:
    if isinstance(value, list):
        return tuple(unpack(item, functions, form) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"])
    if "function" in value:
        return functions[value["function"]]
    if "library" in value:
        found = getattr(importlib.import_module(value["library"]), value["name"])
        if form is Form.COMPILED:
            return SCALARS.get(value["name"], found)
        return ON_ARRAYS.get(found, found) if form is Form.ON_ARRAYS else found
    if "module" in value:
        module = Helpers("helpers")
        vars(module).update({n: unpack(v, functions, form) for n, v in value["module"].items()})
        return module
    if "unusable" in value:
        return object()
    if "lost" in value:
        if value.get("key") in _unstored:
            return _unstored[value["key"]]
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

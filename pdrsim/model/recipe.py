"""A user's function as plain data: its source, its helpers and the constants that they read.

Runs always use the function rebuilt from its recipe, so a replay runs exactly what was recorded,
and a kernel's name in the disk cache changes with any edit.
"""

import ast
import base64
import builtins
import importlib
import marshal
import sys
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from pdrsim.compiler.linker import Function, Helpers, names_used, source_function
from pdrsim.model.scalars import SCALARS
from pdrsim.model.text import compiled, source_of
from pdrsim.support.errors import InputError

Recipe: TypeAlias = list[dict[str, Any]]  # One entry for each function, the user's own first.
LIBRARIES = ("math", "numpy", "builtins")


def capture(function: FunctionType) -> Recipe:
    functions, recipe = [function], []
    for found in functions:  # The list grows as helpers turn up.
        code = found.__code__
        cells = zip(code.co_freevars, found.__closure__ or (), strict=True)
        used = list(dict.fromkeys(names_used(code)))
        visible = {name: found.__globals__[name] for name in used if name in found.__globals__}
        visible |= {name: cell.cell_contents for name, cell in cells}
        defaults = [*(found.__defaults__ or ()), *(found.__kwdefaults__ or {}).values()]
        source = source_of(code)
        recipe.append(
            {
                "name": found.__name__,
                "file": code.co_filename.replace("\\", "/").rpartition("/")[2],
                **(source or _bytecode(code)),
                "names": {name: _pack(value, used, functions) for name, value in visible.items()},
                "defaults": [_pack(value, used, functions) for value in defaults],
            }
        )
    return recipe


def _bytecode(code: CodeType) -> dict[str, Any]:
    """For a function typed at a prompt, which has no source to find."""
    packed = marshal.dumps(code.replace(co_filename="<prompt>", co_firstlineno=1), 2)
    return {"bytecode": base64.b64encode(packed).decode(), "python": sys.implementation.cache_tag}


def _pack(value: Any, used: list[str], functions: list[FunctionType], depth: int = 0) -> Any:
    value = source_function(value)  # A helper that the user compiled.
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_pack(item, used, functions, depth) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": value.tolist()}
    if isinstance(value, ModuleType) and depth < 3:
        found = {name: vars(value)[name] for name in used if name in vars(value)}
        return {"module": {n: _pack(item, used, functions, depth + 1) for n, item in found.items()}}
    name = getattr(value, "__name__", "")
    for library in LIBRARIES:
        if getattr(sys.modules[library], name, None) is value:
            return {"library": library, "name": name}
    if isinstance(value, FunctionType):
        if value not in functions:
            functions.append(value)
        return {"function": functions.index(value)}
    return {"unusable": type(value).__name__}  # The compiler names the line that uses it.


def rebuild(recipe: Recipe) -> Function:
    functions = [_blank(entry) for entry in recipe]
    for function, entry in zip(functions, recipe, strict=True):
        names = {name: _unpack(value, functions) for name, value in entry["names"].items()}
        function.__globals__.update(names)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            cell.cell_contents = names[name]
        if function is not functions[0]:  # The first one's parameters are all passed.
            function.__defaults__ = _unpack(entry["defaults"], functions) or None
    return functions[0]


def _blank(entry: dict[str, Any]) -> FunctionType:
    if "source" in entry:
        tree = ast.increment_lineno(ast.parse(entry["source"]), entry["line"] - 1)
        code = compiled(tree, entry["file"])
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


def _unpack(value: Any, functions: list[FunctionType]) -> Any:
    if isinstance(value, list):
        return tuple(_unpack(item, functions) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"])
    if "function" in value:
        return functions[value["function"]]
    if "library" in value:
        library = importlib.import_module(value["library"])
        return SCALARS.get(value["name"]) or getattr(library, value["name"])
    if "module" in value:
        module = Helpers("helpers")
        vars(module).update({n: _unpack(item, functions) for n, item in value["module"].items()})
        return module
    return object()

"""Turn what a scenario names, or a callable, into a curve."""

import functools
import importlib.util
import inspect
import linecache
import math
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pdrsim.compiler.linker import source_function
from pdrsim.model.families import FAMILIES
from pdrsim.model.model import ARGUMENTS, Curve
from pdrsim.model.recipe import capture
from pdrsim.support.errors import InputError, quote, suggest

_importing = threading.RLock()


def load_curve(role: str, name: Any, given: Mapping[str, Any], folder: Path) -> Curve:
    if isinstance(name, str) and ":" not in name:
        return _built_in(role, name, given)
    function: Any = find_object(name, folder) if isinstance(name, str) else name
    if isinstance(function, functools.partial) and not function.args:
        given, function = {**function.keywords, **given}, function.func
    function = source_function(function)
    label = name if isinstance(name, str) else getattr(function, "__name__", "the function")
    if not isinstance(function, FunctionType):
        raise InputError(f"{label} is not a plain function. Write it as {_shape(role)}")
    return Curve(role, label, _parameters(role, label, function, given), capture(function))


def _shape(role: str) -> str:
    return f"def {role}({', '.join(ARGUMENTS[role])}), with any parameters after that."


def _built_in(role: str, name: str, given: Mapping[str, Any]) -> Curve:
    if name not in FAMILIES[role]:
        raise InputError(
            f"no {role} is called {quote(name)}. {suggest(name, FAMILIES[role])} "
            "Name your own as file.py:function."
        )
    defaults = FAMILIES[role][name].defaults
    refuse_unknown(name, given, defaults)
    for key, value in given.items():
        if type(value) not in (int, float) or not 0 < value < math.inf:
            raise InputError(f"{key} of {name} is {quote(value)}. Give a number above 0.")
    return Curve(role, name, {key: float(given.get(key, defaults[key])) for key in defaults})


def refuse_unknown(label: str, given: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"{label} has no parameter {quote(key)}. {suggest(key, known)}")


def _parameters(
    role: str, label: str, function: FunctionType, given: Mapping[str, Any]
) -> dict[str, Any]:
    signature = inspect.signature(function, follow_wrapped=False)
    file = "" if ":" in label else f" in {Path(function.__code__.co_filename).name}"
    where = f"{label}{file}, line {function.__code__.co_firstlineno},"
    starred = function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    if function.__code__.co_argcount < len(ARGUMENTS[role]) or starred:
        raise InputError(f"{where} takes the arguments {signature}. Write it as {_shape(role)}")
    values = {
        item.name: item.default
        for item in list(signature.parameters.values())[len(ARGUMENTS[role]) :]
    }
    refuse_unknown(label, given, values)
    for key, value in (values | dict(given)).items():
        if value is inspect.Parameter.empty:
            raise InputError(
                f"{where} needs a value for its argument {key}. Set it beside name: in the "
                f"scenario, or write the function as {_shape(role)}"
            )
        values[key] = value.item() if isinstance(value, np.generic) else value
        if not isinstance(values[key], bool | int | float | None):
            raise InputError(f"{key} of {label} is {quote(value)}. Give a number, true or false.")
    return values


def find_object(reference: str, folder: Path, kind: type = FunctionType) -> Any:
    """What file.py:name or module:name stands for. `kind` is what to suggest if it is absent."""
    source, _, name = reference.rpartition(":")
    path = folder / source.replace("\\", "/") if source.endswith(".py") else None
    if path is not None and not path.is_file():
        raise InputError(f"{path} does not exist. Paths are relative to the scenario file.")
    try:
        with _fresh_imports(folder if path is None else path.parent):
            module = _execute(path or _locate(source), source)
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"
        ]
        line = lines[0] if lines else getattr(error, "lineno", None)
        if isinstance(error, InputError):
            raise InputError(f"{source}, line {line}: {error}" if line else str(error)) from None
        raise InputError(
            f"{source}{f', line {line},' if line else ''} failed to load with "
            f"{type(error).__name__}: {error}. Correct it, and check that Python can import it."
        ) from None
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if isinstance(value, kind)]
        noun = kind.__name__
        raise InputError(f"{source} has no {noun} {quote(name)}. {suggest(name, known)}")
    return getattr(module, name)


def _locate(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise InputError(f"no Python module is called {quote(name)}. For a file, write {name}.py.")
    return Path(str(spec.origin))


class _FreshLoader(SourceFileLoader):
    """Compiles the source every time. A .pyc file misses an edit made within a second."""

    def get_code(self, fullname: str) -> CodeType:
        linecache.cache.pop(self.path, None)
        return self.source_to_code(self.get_data(self.path), self.path)


def _execute(path: Path, source: str) -> ModuleType:
    name = f"pdrsim_user_{path.stem}" if source.endswith(".py") else source
    spec = importlib.util.spec_from_file_location(name, path, loader=_FreshLoader(name, str(path)))
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(name, module)
    spec.loader.exec_module(module)
    return module


@contextmanager
def _fresh_imports(folder: Path) -> Iterator[None]:
    """Let the file import its neighbours, and forget them afterwards so that edits take effect."""
    home = str(folder.resolve())

    def finder(entry: str) -> FileFinder:
        if not entry.startswith(home) or "site-packages" in entry[len(home) :]:
            raise ImportError
        return FileFinder(entry, (_FreshLoader, [".py"]))

    with _importing:
        known, finders = set(sys.modules), dict(sys.path_importer_cache)
        sys.path.insert(0, home)
        sys.path_hooks.insert(0, finder)
        sys.path_importer_cache.pop(home, None)
        try:
            yield
        finally:
            sys.path.remove(home)
            sys.path_hooks.remove(finder)
            sys.path_importer_cache.clear()
            sys.path_importer_cache.update(finders)
            for name in set(sys.modules) - known:
                if isinstance(getattr(sys.modules[name], "__loader__", None), _FreshLoader):
                    del sys.modules[name]

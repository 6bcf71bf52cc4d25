"""Turn what a scenario names, or a callable, into a curve."""

import functools
import importlib.util
import inspect
import linecache
import math
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.families import FAMILIES
from pdrsim.agents.model.model import ARGUMENTS, Curve
from pdrsim.compiler.linker import source_function
from pdrsim.compiler.user_code.recipe import capture
from pdrsim.support.errors import InputError, quote, suggest, warn

CLOCKS = ("round", "rounds", "iteration", "tick")
IDENTITIES = ("vertex", "node", "edge", "link", "name")

_importing = threading.RLock()


def load_curve(role: str, name: Any, given: Mapping[str, Any], folder: Path) -> Curve:
    if isinstance(name, Curve):  # One from a trajectory.
        return replace(name, parameters=with_values(name.name, name.parameters, given))
    if isinstance(name, str) and ":" not in name:
        return _built_in(role, name, given)
    function: Any = find_object(name, folder) if isinstance(name, str) else name
    if isinstance(function, functools.partial) and not function.args:
        given, function = {**function.keywords, **given}, function.func
    function = source_function(function)
    label = (
        without_folders(name)
        if isinstance(name, str)
        else getattr(function, "__name__", "the function")
    )
    if not isinstance(function, FunctionType):
        raise InputError(f"{label} is not a plain function. Write it as {_shape(role)}")
    curve = Curve(role, label, _parameters(role, label, function, given), capture(function))
    return curve if len(ARGUMENTS[role]) == 1 else with_floats(curve, _try_once)


def without_folders(reference: str) -> str:
    """file.py:name as a trajectory may have it, which is with no folder of the user's."""
    return reference.replace("\\", "/").rpartition("/")[2]


def _try_once(curve: Curve) -> None:
    own = [np.full(1, 2.0)] * (len(ARGUMENTS[curve.role]) - 1)
    evaluate(curve, np.ones(1), curve.arguments(np.zeros(1, int), *own))


def with_floats(curve: Curve, trial: Callable[[Curve], object]) -> Curve:
    """Whole numbers become floats, so that all values share one compiled function, unless the
    function counts with them, as in range(n)."""

    def widened(value: Any) -> Any:
        return (
            list(map(widened, value))
            if type(value) is list
            else float(value)
            if type(value) is int
            else value
        )

    for key, value in curve.parameters.items():
        if repr(wider := widened(value)) != repr(value):
            with suppress(InputError):
                trial(other := replace(curve, parameters={**curve.parameters, key: wider}))
                curve = other
    return curve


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
    given = _with_defaults(name, given, defaults)
    for key, value in given.items():
        for item in value if isinstance(value, list) else [value]:
            if type(item) not in (int, float) or not 0 < item < math.inf:
                raise InputError(f"{key} of {name} is {quote(item)}. Give a number above 0.")
    values = {key: np.array(given.get(key, defaults[key]), float).tolist() for key in defaults}
    return Curve(role, name, values)


def _with_defaults(
    label: str, given: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """In a list by agent, NaN stands for the function's own default."""
    filled = dict(given)
    for key, values in given.items():
        if isinstance(values, list):
            values = [defaults[key] if value != value else value for value in values]
            if inspect.Parameter.empty in values or None in values:
                raise InputError(
                    f"{key} of {label} has no value for some agents. Add a default: beside them."
                )
            filled[key] = np.array(values).tolist()
    return filled


def with_values(label: str, stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A stored function's parameters, with some changed. A float stays a float."""
    refuse_unknown(label, given, stored)
    usual = {key: None if isinstance(value, list) else value for key, value in stored.items()}
    values = {**stored, **_with_defaults(label, given, usual)}
    for key, value in values.items():
        _require_numbers(label, key, value if isinstance(value, list) else [value])
        if np.asarray(stored[key]).dtype.kind == "f" and value is not None:
            values[key] = np.asarray(value, float).tolist()
    return values


def _require_numbers(label: str, key: str, items: list[Any]) -> None:
    for item in items:
        if not isinstance(item, bool | int | float | None):
            raise InputError(f"{key} of {label} is {quote(item)}. Give a number, true or false.")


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
    given = _with_defaults(label, given, values)
    for key, value in (values | dict(given)).items():
        if advice := key not in given and _misunderstanding(role, key):
            if value is inspect.Parameter.empty:
                raise InputError(f"{where} has the argument {key}, but {advice}")
            warn(f"{where} has the argument {key}, which stays {value}, because {advice}")
        if value is inspect.Parameter.empty:
            raise InputError(
                f"{where} needs a value for its argument {key}. Set it beside name: in the "
                f"scenario, or write the function as {_shape(role)}"
            )
        values[key] = value.item() if isinstance(value, np.generic) else value
        listed = isinstance(value, list) and key in given
        _require_numbers(label, key, value if listed else [values[key]])
    return values


def _misunderstanding(role: str, key: str) -> str:
    if len(ARGUMENTS[role]) == 1:
        return ""
    if key.lower() in CLOCKS:
        return (
            f"a {role} is not told the round. For behaviour that changes with the rounds, write a "
            "pdrsim.Rule, whose vertex and edge know theirs."
        )
    if key.lower() not in IDENTITIES:
        return ""
    agent = "vertices: {Denver: 5}" if role == "height" else "edges: [[Denver, Houston, 5]]"
    return (
        f"a {role} is not told whose it is. Give it a parameter that differs by agent instead, "
        f"as in gain: {{default: 1, {agent}}}."
    )


def find_object(reference: str, folder: Path, kind: type = FunctionType) -> Any:
    """What file.py:name or module:name stands for. `kind` is what to suggest if it is absent."""
    source, _, name = reference.rpartition(":")
    path = folder / source.replace("\\", "/") if source.endswith(".py") else None
    if path is not None and not path.is_file():
        start = "the working folder" if folder == Path() else "the scenario file"
        raise InputError(f"{path} does not exist. Paths are relative to {start}.")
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

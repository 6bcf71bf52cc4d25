"""Turn what a scenario names, or a callable, into a curve, and import a user's file afresh."""

import importlib.util
import inspect
import linecache
import math
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import ARGUMENTS, FAMILIES, Curve
from pdrsim.compiler.linker import source_function
from pdrsim.compiler.user_code.recipe import capture
from pdrsim.support.errors import InputError, warn
from pdrsim.support.wording import quote, suggest

CLOCKS = ("round", "rounds", "iteration", "tick")
IDENTITIES = ("vertex", "node", "edge", "link", "name")

_importing = threading.RLock()


def load_curve(role: str, name: Any, given: Mapping[str, Any], folder: Path) -> Curve:
    if isinstance(name, Curve):  # The curve comes from a trajectory.
        return replace(name, parameters=with_values(name.name, name.parameters, given))
    if not isinstance(name, str):
        return function_curve(role, name, given, _try_once)
    if ":" not in name:
        return _built_in(role, name, given)
    return function_curve(role, find_object(name, folder), given, _try_once, without_folders(name))


def without_folders(reference: str) -> str:
    """file.py:name as a trajectory may have it, which is with no folder of the user's."""
    return reference.replace("\\", "/").rpartition("/")[2]


def _built_in(role: str, name: str, given: Mapping[str, Any]) -> Curve:
    if name not in FAMILIES[role]:
        raise InputError(
            f"no {role} is called {quote(name)}. {suggest(name, FAMILIES[role])} "
            "Name your own as file.py:function."
        )
    values = _overridden(name, FAMILIES[role][name].defaults, given)
    for key, value in values.items():
        for item in as_list(value):
            if type(item) not in (int, float) or not 0 < item < math.inf:
                raise InputError(f"{key} of {name} is {quote(item)}. Give a number above 0.")
    return Curve(role, name, {key: np.array(item, float).tolist() for key, item in values.items()})


def function_curve(
    role: str, function: Any, given: Mapping[str, Any], trial: Callable[..., Any], label: str = ""
) -> Curve:
    """Make a curve of a user's function. `trial` raises an InputError if a curve does not work."""
    if isinstance(function, partial) and not function.args:
        given, function = {**function.keywords, **given}, function.func
    function = source_function(function)
    label = label or getattr(function, "__name__", "the function")
    curve = Curve(role, label, _parameters(role, label, function, given), capture(function))
    # Whole numbers become floats, so that all values share one compiled function, unless the
    # function counts with them, as in range(n).
    for key, value in curve.parameters.items():
        if any(type(item) is int for item in as_list(value)):
            with suppress(InputError):
                floats = {key: np.array(value, float).tolist()}
                trial(widened := replace(curve, parameters=curve.parameters | floats))
                curve = widened
    return curve


def _try_once(curve: Curve) -> None:
    own = [np.full(1, 2.0)] * (len(ARGUMENTS[curve.role]) - 1)
    evaluate(curve, np.ones(1), curve.arguments(np.zeros(1, int), *own))


def _parameters(role: str, label: str, function: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    shape = f"def {role}({', '.join(ARGUMENTS[role])}), with any parameters after that."
    if not isinstance(function, FunctionType):
        raise InputError(f"{label} is not a plain function. Write it as {shape}")
    signature, code = inspect.signature(function, follow_wrapped=False), function.__code__
    file = "" if ":" in label else f" in {Path(code.co_filename).name}"
    where = f"{label}{file}, line {code.co_firstlineno},"
    is_starred = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    if code.co_argcount < len(ARGUMENTS[role]) or is_starred:
        raise InputError(f"{where} takes the arguments {signature}. Write it as {shape}")
    further = list(signature.parameters.values())[len(ARGUMENTS[role]) :]
    values = _overridden(label, {item.name: item.default for item in further}, given)
    for key, value in values.items():
        if advice := key not in given and _misunderstanding(role, key):
            if value is inspect.Parameter.empty:
                raise InputError(f"{where} has the argument {key}, but {advice}")
            warn(f"{where} has the argument {key}, which stays {value}, because {advice}")
        if value is inspect.Parameter.empty:
            raise InputError(
                f"{where} needs a value for its argument {key}. Set it beside name: in the "
                f"scenario, or write the function as {shape}"
            )
        values[key] = value = value.item() if isinstance(value, np.generic) else value
        _require_numbers(label, key, as_list(value) if key in given else [value])
    return values


def _misunderstanding(role: str, key: str) -> str:
    if role in ("vertex", "edge") or key.lower() not in (*CLOCKS, *IDENTITIES):
        return ""
    if key.lower() in CLOCKS:
        return (
            f"a {role} is not told the round. For behaviour that changes with the rounds, write a "
            "pdrsim.Rule, whose vertex and edge know theirs."
        )
    agent = "vertices: {Denver: 5}" if role == "height" else "edges: [[Denver, Houston, 5]]"
    return (
        f"a {role} is not told whose it is. Give it a parameter that differs by agent instead, "
        f"as in gain: {{default: 1, {agent}}}."
    )


def with_values(label: str, stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A stored function's parameters, with some changed. A float stays a float."""
    values = _overridden(label, stored, given)
    for key, value in values.items():
        _require_numbers(label, key, as_list(value))
        if np.asarray(stored[key]).dtype.kind == "f" and value is not None:
            values[key] = np.asarray(value, float).tolist()
    return values


def _overridden(label: str, usual: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Put the given values in the place of the usual ones. In a list by agent, NaN keeps those."""
    refuse_unknown(label, given, usual)
    values = {**usual, **given}
    for key in (key for key in given if isinstance(given[key], list)):
        default = None if isinstance(usual[key], list) else usual[key]
        items = [default if item != item else item for item in given[key]]
        if inspect.Parameter.empty in items or None in items:
            raise InputError(
                f"{key} of {label} has no value for some agents. Add a default: beside them."
            )
        values[key] = np.array(items).tolist()
    return values


def as_list(value: Any) -> list[Any]:
    """A parameter is one value, or a list with a value for each agent."""
    return value if isinstance(value, list) else [value]


def _require_numbers(label: str, key: str, items: list[Any]) -> None:
    for item in items:
        if not isinstance(item, bool | int | float | None):
            raise InputError(f"{key} of {label} is {quote(item)}. Give a number, true or false.")


def refuse_unknown(label: str, given: Iterable[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"{label} has no parameter {quote(key)}. {suggest(key, known)}")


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
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.name == "<module>"]
        line = lines[0] if lines else getattr(error, "lineno", None)
        if isinstance(error, InputError):
            raise InputError(f"{source}, line {line}: {error}" if line else str(error)) from None
        raise InputError(
            f"{source}{f', line {line},' if line else ''} failed to load with "
            f"{type(error).__name__}: {error}. Correct it, and check that Python can import it."
        ) from None
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if isinstance(value, kind)]
        raise InputError(f"{source} has no {kind.__name__} {quote(name)}. {suggest(name, known)}")
    return getattr(module, name)


def _locate(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise InputError(f"no Python module is called {quote(name)}. For a file, write {name}.py.")
    return Path(str(spec.origin))


class _FreshLoader(SourceFileLoader):
    """Compile the source every time, because a .pyc file misses an edit made within a second."""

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

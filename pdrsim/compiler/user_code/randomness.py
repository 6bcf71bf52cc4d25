"""Find where a user's code draws random numbers that a replay could not draw again."""

import dis
import random
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pdrsim.compiler.linker import source_function

RANDOM_MODULES = ("random", "_random", "numpy.random", "secrets", "uuid", "scipy.stats")
RANDOM_NAMES = ("urandom", "getrandom")
GENERATORS = random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator


def chains(code: CodeType) -> Iterator[tuple[list[str], int]]:
    """Each outer name that is read or imported, with the attributes that follow, and its line."""
    chain: list[str] = []
    line = code.co_firstlineno
    for instruction in dis.get_instructions(code):
        kind, value = instruction.opname, instruction.argval
        if chain and kind in ("LOAD_ATTR", "LOAD_METHOD"):
            chain.append(value)
        elif kind != "EXTENDED_ARG":
            if chain:
                yield chain, line
            chain = [value] * (kind in ("LOAD_GLOBAL", "LOAD_DEREF"))
            line = (instruction.positions and instruction.positions.lineno) or line
            if kind == "IMPORT_NAME":
                yield ["import", value], line
            if isinstance(value, CodeType):
                yield from chains(value)


def is_random(value: Any) -> bool:
    value = source_function(value)
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return (
        isinstance(getattr(value, "__self__", value), GENERATORS)
        or f"{home}.".startswith(tuple(f"{module}." for module in RANDOM_MODULES))
        or (home in ("posix", "nt") and getattr(value, "__name__", "") in RANDOM_NAMES)
    )


def scope_of(function: FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return function.__globals__ | {name: cell.cell_contents for name, cell in cells}


def first_draw(function: FunctionType) -> str:
    """The text says where the function itself uses a source of random numbers, or else is empty."""
    code, scope = function.__code__, scope_of(function)
    for chain, line in chains(code):
        value = scope.get(chain[0])
        for name in chain[1:]:
            value = getattr(value, name, value) if isinstance(value, ModuleType | type) else value
        imported = chain[0] == "import" and chain[1].startswith(RANDOM_MODULES)
        if imported or is_random(value):
            place = f"{function.__qualname__} ({Path(code.co_filename).name}, line {line})"
            return f"{place} uses {'.'.join(chain[imported:])}"
    return ""

"""Read a user's function: its text, what it uses from outside, and what it would change there."""

import ast
import dis
import io
import linecache
import random
import tokenize
from collections.abc import Iterator
from itertools import pairwise, takewhile
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from pdrsim.compiler.linker import source_function
from pdrsim.compiler.origin import code_of, first_line, parsed

# A use is a way to a value: `TERMS["steep"].real` is an OUTER name, an ITEM and an ATTRIBUTE. An
# attribute of a local variable begins with ATTRIBUTE.
Use: TypeAlias = tuple[tuple[str, Any], ...]
OUTER, IMPORT, ATTRIBUTE, ITEM = "outer", "import", "attribute", "item"
LOADS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
LOADS_CONSTANT = ("LOAD_CONST", "LOAD_SMALL_INT")
TELLING = {*dis.hasconst, *dis.hasname, *dis.haslocal, *dis.hasfree, *dis.hascompare}
RANDOM_MODULES = ("random", "_random", "numpy.random", "secrets", "uuid", "scipy.stats")
RANDOM_NAMES = ("urandom", "getrandom")
GENERATORS = random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator
CHANGING_METHODS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault", "fill"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear", "sort", "reverse"),
}


def uses_in(code: CodeType, local: tuple[str, ...] = ()) -> Iterator[tuple[Use, int]]:
    """Each use with its line. This goes by bytecode, since a function may have no source."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    local, line, place = local + code.co_cellvars, code.co_firstlineno, 0
    use: Use = ()  # The way to the value on top of the stack.
    while place < len(steps):
        step, (key, length) = steps[place], _constant_item(steps[place : place + 5])
        if use and (step.is_jump_target or not (length or step.opname in LOADS_ATTRIBUTE)):
            yield use, line
            use = ()
        if not use:
            line = (step.positions and step.positions.lineno) or line
        is_from_closure = step.opname == "LOAD_DEREF" and step.argval not in local
        if use and length:
            use, place = (*use, (ITEM, key)), place + length - 1
        elif step.opname in LOADS_ATTRIBUTE:
            use = (*use, (ATTRIBUTE, step.argval))
        elif step.opname == "LOAD_GLOBAL" or is_from_closure:
            use = ((OUTER, step.argval),)
        elif step.opname == "IMPORT_NAME":
            use = ((IMPORT, step.argval),)
        elif isinstance(step.argval, CodeType):
            yield from uses_in(step.argval, local)
        place += 1


def _constant_item(steps: list[dis.Instruction]) -> tuple[Any, int]:
    """The key of `[key]` or `.get(key)`, and its instructions' count, if they begin with that."""
    names = ["CONSTANT" if step.opname in LOADS_CONSTANT else step.opname for step in steps]
    names += [""] * 4
    if names[0] == "CONSTANT" and (names[1] == "BINARY_SUBSCR" or steps[1].argrepr == "[]"):
        return steps[0].argval, 2 if isinstance(steps[0].argval, str | int) else 0
    if names[0] in LOADS_ATTRIBUTE and steps[0].argval == "get" and names[1] == "CONSTANT":
        call = 3 if names[2] == "CONSTANT" else 2
        if names[call] in ("PRECALL", "CALL") and steps[call].arg == call - 1:
            return steps[1].argval, call + 1 + (names[call] == "PRECALL")
    return None, 0


def scope_of(function: FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return function.__globals__ | {name: cell.cell_contents for name, cell in cells}


def is_random(value: Any) -> bool:
    value = source_function(value)
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return (
        isinstance(getattr(value, "__self__", value), GENERATORS)
        or f"{home}.".startswith(tuple(f"{module}." for module in RANDOM_MODULES))
        or (home in ("posix", "nt") and getattr(value, "__name__", "") in RANDOM_NAMES)
    )


def first_draw(function: FunctionType) -> str:
    """Say where the function uses random numbers that a replay could not draw again, if it does."""
    code, scope = function.__code__, scope_of(function)
    for ((kind, first), *rest), line in uses_in(code):
        names = [name for _, name in takewhile(lambda step: step[0] == ATTRIBUTE, rest)]
        value = scope.get(first) if kind == OUTER else None
        for name in names:
            value = getattr(value, name, value) if isinstance(value, ModuleType | type) else value
        if is_random(value) or (kind == IMPORT and first.startswith(RANDOM_MODULES)):
            place = f"{function.__qualname__} ({Path(code.co_filename).name}, line {line})"
            return f"{place} uses {'.'.join([first, *names])}"
    return ""


def outer_writes(code: CodeType, tree: ast.AST | None) -> Iterator[tuple[str, int]]:
    """Each name from outside the function that it can be seen to change, with the line."""
    for step in dis.get_instructions(code):
        of_closure = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        if of_closure or step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            yield step.argval, (step.positions and step.positions.lineno) or code.co_firstlineno
    nodes = list(ast.walk(tree)) if tree else []
    own = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own |= {node.arg for node in nodes if isinstance(node, ast.arg)} | set(code.co_varnames)
    for node in nodes:
        match node:
            case ast.Subscript(changed, _, ctx) | ast.Attribute(changed, _, ctx):
                changes = not isinstance(ctx, ast.Load)
            case ast.Expr(ast.Call(ast.Attribute(changed, method))):
                changes = method in CHANGING_METHODS
            case _:
                continue
        if changes and (name := _root_of(changed)) and name not in own:
            yield name, node.lineno


def _root_of(node: ast.AST) -> str:
    match node:
        case ast.Attribute(attr="__class__") | ast.Call(ast.Name("type")):
            return "its class"
        case ast.Attribute(owner) | ast.Subscript(owner):
            return _root_of(owner)
    return getattr(node, "id", "")


def source_of(code: CodeType) -> dict[str, Any] | None:
    """The function's text and first line. A file that was edited since its import has neither."""
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    try:
        tree = parsed(text)
    except (SyntaxError, ValueError):
        return None
    for node in ast.walk(tree):
        if not isinstance(node, ast.FunctionDef | ast.Lambda):
            continue
        if first_line(node) != code.co_firstlineno:
            continue
        # The user's own text keeps its line numbers, where it stands alone.
        for source in (ast.get_source_segment(text, node) or "", ast.unparse(node)):
            try:
                candidate = code_of(parsed(source), code.co_filename, owner_of(code))
            except SyntaxError:
                continue
            if list(_outline(candidate)) == list(_outline(code)):
                return {"source": _without_remarks(source), "line": node.lineno}
    return None


def owner_of(code: CodeType) -> str:
    """The name of the innermost class in which the function was written, if there is one."""
    parts = code.co_qualname.split(".")
    classes = [part for part, following in pairwise(parts) if "<locals>" not in (part, following)]
    return classes[-1] if classes and classes[-1].isidentifier() else ""


def _without_remarks(source: str) -> str:
    """Comments and docstrings do not run, so a trajectory has neither. Lines keep their place."""
    lines = source.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            lines[token.start[0] - 1] = lines[token.start[0] - 1][: token.start[1]].rstrip()
    for node in ast.walk(parsed(source)):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            text = node.body[0]
            first, last = text.lineno - 1, (text.end_lineno or text.lineno) - 1
            before = lines[first].encode()[: text.col_offset].decode()
            after = lines[last].encode()[text.end_col_offset :].decode()
            lines[first : last + 1] = [f"{before}pass{after}", *[""] * (last - first)]
    return "\n".join(lines)


def _outline(code: CodeType) -> Iterator[Any]:
    """What a function does, whether its outer names are globals or come from a closure."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _outline(instruction.argval)
        elif instruction.opcode in TELLING and instruction.opname != "LOAD_CLOSURE":
            yield repr(instruction.argval)
        elif instruction.opname.startswith(("BINARY", "UNARY", "LOAD_SMALL", "LOAD_COMMON")):
            yield instruction.opname, instruction.arg

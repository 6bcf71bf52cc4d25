"""Find the source text that a code object was really compiled from."""

import ast
import dis
import linecache
from collections.abc import Iterator
from types import CodeType
from typing import Any

TELLING = {*dis.hasconst, *dis.hasname, *dis.haslocal, *dis.hasfree, *dis.hascompare}


def source_of(code: CodeType) -> dict[str, Any] | None:
    """The function's text and first line. A file that was edited since its import has neither."""
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return None
    for node in ast.walk(tree):
        if not isinstance(node, ast.FunctionDef | ast.Lambda):
            continue
        first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
        if first != code.co_firstlineno:
            continue
        # The user's own text keeps its comments and line numbers, where it stands alone.
        for source in (ast.get_source_segment(text, node) or "", ast.unparse(node)):
            try:
                candidate = _in_its_place(ast.parse(source), code)
            except SyntaxError:
                continue
            if list(_outline(candidate)) == list(_outline(code)):
                return {"source": source, "line": node.lineno}
    return None


def _in_its_place(tree: ast.Module, code: CodeType) -> CodeType:
    """A method that calls super() compiles to the same code only within a class."""
    if "__class__" not in code.co_freevars:
        return compiled(tree, code.co_filename)
    holder = ast.parse("class Holder: pass")
    holder.body[0].body = tree.body  # type: ignore[attr-defined]
    return _last_code(compiled(holder, code.co_filename))


def _last_code(code: CodeType) -> CodeType:
    return [item for item in code.co_consts if isinstance(item, CodeType)][-1]


def compiled(tree: ast.Module, file: str) -> CodeType:
    """The code of the function that `tree` defines. Nothing is executed."""
    return _last_code(compile(tree, file, "exec", dont_inherit=True))


def _outline(code: CodeType) -> Iterator[Any]:
    """What a function does, whether its outer names are globals or come from a closure."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _outline(instruction.argval)
        elif instruction.opcode in TELLING and instruction.opname != "LOAD_CLOSURE":
            yield repr(instruction.argval)
        elif instruction.opname.startswith(("BINARY", "UNARY", "LOAD_SMALL", "LOAD_COMMON")):
            yield instruction.opname, instruction.arg

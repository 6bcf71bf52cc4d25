"""Find the source text that a code object was really compiled from."""

import ast
import dis
import io
import linecache
import tokenize
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType
from typing import Any

from pdrsim.compiler.origin import code_of, parsed

TELLING = {*dis.hasconst, *dis.hasname, *dis.haslocal, *dis.hasfree, *dis.hascompare}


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
        first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
        if first != code.co_firstlineno:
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

"""Recognise what a loop over commodities gathers, and whether it can swap with loops over edges."""

import ast
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeGuard


def is_commodity_loop(node: ast.AST) -> TypeGuard[ast.For]:
    return isinstance(node, ast.For) and getattr(node.iter, "attr", "") == "commodities"


def is_edge_loop(node: ast.AST) -> TypeGuard[ast.For]:
    return isinstance(node, ast.For) and getattr(node.iter, "attr", "") == "edges"


def assigned_in(node: ast.AST) -> Counter[str]:
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return Counter(name.id for name in names if isinstance(name.ctx, ast.Store))


def _mentioned_in(*trees: ast.AST) -> Counter[str]:
    nodes = (node for tree in trees for node in ast.walk(tree))
    return Counter(ast.unparse(n) for n in nodes if isinstance(n, ast.Name | ast.Attribute))


def assignments(*statements: ast.AST) -> list[tuple[ast.expr, ast.expr]]:
    """Each target with its value, if the statements are all such as `a = x` or `a, b = x, y`."""
    pairs: list[tuple[ast.expr, ast.expr]] = []
    for node in statements:
        if not isinstance(node, ast.Assign) or len(node.targets) > 1:
            return []
        targets, values = (getattr(side, "elts", [side]) for side in (node.targets[0], node.value))
        if len(targets) != len(values):
            return []
        pairs += zip(targets, values, strict=True)
    return pairs


class Reduction(NamedTuple):
    """Such as `total += x`, `top = max(top, x)`, or the search `if x > top: top, best = x, k`."""

    target: ast.expr
    kind: str  # The kind is "sum", "max" or "min".
    term: ast.expr
    best: ast.expr | None = None  # This variable gets the first k that has the maximum or minimum.

    @property
    def variables(self) -> dict[str, ast.expr]:
        return {ast.unparse(item): item for item in (self.target, self.best) if item}


def reductions_of(loop: ast.For) -> dict[ast.AST, Reduction]:
    """The statements that gather variables which the loop does not otherwise mention."""
    found = dict(_candidates(loop.body, ast.unparse(loop.target)))
    mentions, assigned = _mentioned_in(loop), assigned_in(loop)

    def is_gathered(name: str) -> bool:
        owner, _, attribute = name.rpartition(".")  # A variable, or state as in `self.total`.
        if not f"{owner}{attribute}".isidentifier() or owner in assigned:
            return False
        own = {node: item for node, item in found.items() if name in item.variables}
        ways = {node if item.best else item.kind for node, item in own.items()}  # Searches differ.
        in_terms = _mentioned_in(*(item.term for item in own.values()))[name]
        return len(ways) == 1 and not in_terms and _mentioned_in(*own)[name] == mentions[name]

    return {node: item for node, item in found.items() if all(map(is_gathered, item.variables))}


def _candidates(statements: list[ast.stmt], k: str) -> Iterator[tuple[ast.AST, Reduction]]:
    """Within an inner loop `k` is empty, because one commodity then has several terms."""
    for node in statements:
        if item := _as_search(node, k) or _as_update(node):
            yield node, item
        elif isinstance(node, ast.If | ast.For | ast.While):
            yield from _candidates(node.body + node.orelse, k if isinstance(node, ast.If) else "")


def _as_update(node: ast.stmt) -> Reduction | None:
    match node:
        case ast.AugAssign(target, ast.Add(), term):
            return Reduction(target, "sum", term)
        case ast.AugAssign(target, ast.Sub(), term):
            return Reduction(target, "sum", ast.UnaryOp(ast.USub(), term))
        case ast.Assign([target], ast.BinOp(first, ast.Add(), second)):
            kind = "sum"
        case ast.Assign([target], ast.Call(ast.Name("max" | "min" as kind), [first, second], [])):
            pass
        case _:
            return None
    terms = [item for item in (first, second) if ast.unparse(item) != ast.unparse(target)]
    return Reduction(target, kind, terms[0]) if len(terms) == 1 else None


def _as_search(node: ast.stmt, k: str) -> Reduction | None:
    """`if x > top:`, followed by `top = x` and perhaps by `best = k`, or the same with `<`."""
    match node:
        case ast.If(ast.Compare(larger, [ast.Gt()], [smaller]), body, []):
            pairs = assignments(*body)
        case ast.If(ast.Compare(smaller, [ast.Lt()], [larger]), body, []):
            pairs = assignments(*body)
        case _:
            return None
    # A search works out its term only once, where Python would twice, so it may call nothing else.
    if any(isinstance(n, ast.Call) and ast.unparse(n.func) != "abs" for n in ast.walk(node.test)):
        return None
    best = [target for target, value in pairs if ast.unparse(value) == k][:1]
    others = [(ast.unparse(t), ast.unparse(value)) for t, value in pairs if t not in best]
    for kind, target, term in (("max", smaller, larger), ("min", larger, smaller)):
        if others == [(ast.unparse(target), ast.unparse(term))]:
            return Reduction(target, kind, term, *best)
    return None


class Split(NamedTuple):
    """A loop's body in pieces, of which each gets a loop over commodities that can vectorise.

    A piece that is a loop over edges gets that loop inside it. The commodities are independent, and
    each still sees its statements in the order written.
    """

    pieces: list[list[ast.stmt]]
    carried: list[str]  # These floats go from one piece to a later one, so each needs a row.


def split_of(loop: ast.For, rows: Collection[str]) -> Split | None:
    """The loop must be one that lanes could share. `rows` names the attributes that are rows."""
    if not any(map(is_edge_loop, loop.body)) or any(map(_leaves, loop.body)):
        return None
    pieces: list[list[ast.stmt]] = []
    for statement in loop.body:
        if not pieces or is_edge_loop(statement) or is_edge_loop(pieces[-1][0]):
            pieces.append([])
        pieces[-1].append(statement)
    gathered = reductions_of(loop).values()
    shared = {ast.unparse(loop.target), *(ast.unparse(item.target) for item in gathered)}
    uses = Counter(name for piece in pieces for name in _variables_of(piece))
    carried = sorted(name for name in assigned_in(loop).keys() - shared if uses[name] > 1)
    if any(item.best for item in gathered) or not all(_is_float(loop, n, rows) for n in carried):
        return None
    return Split(pieces, carried)


def _leaves(statement: ast.stmt) -> bool:
    """Whether the statement may skip the rest of a commodity's statements, or of its edges."""
    kinds = set(map(type, ast.walk(statement)))
    if is_edge_loop(statement):
        return ast.Break in kinds or bool(statement.orelse)
    return ast.Continue in kinds


def _variables_of(piece: list[ast.stmt]) -> set[str]:
    """A loop over edges has its own variable, whatever another piece calls its own."""
    own = assigned_in(first.target) if is_edge_loop(first := piece[0]) else ()
    return _mentioned_in(*piece).keys() - own


def _is_float(loop: ast.For, name: str, rows: Collection[str]) -> bool:
    """Whether all that the variable is given is 0, or arithmetic on rows and floats."""
    pairs = [pair for node in ast.walk(loop) for pair in assignments(node)]
    pairs += [(n.target, n.value) for n in ast.walk(loop) if isinstance(n, ast.AugAssign)]
    given = [value for target, value in pairs if ast.unparse(target) == name]
    floats = [_gives_float(value, rows) for value in given if ast.unparse(value) != "0"]
    return len(given) == assigned_in(loop)[name] and bool(floats) and all(floats)


def _gives_float(node: ast.expr, rows: Collection[str]) -> bool:
    match node:
        case ast.BinOp(op=ast.Div()) | ast.Constant(float()):
            return True
        case ast.BinOp(first, _, second) | ast.IfExp(_, first, second):
            return _gives_float(first, rows) or _gives_float(second, rows)
        case ast.UnaryOp(ast.USub(), operand):
            return _gives_float(operand, rows)
        case ast.Call(ast.Name("abs" | "min" | "max"), arguments):
            return any(_gives_float(argument, rows) for argument in arguments)
        case ast.Subscript(ast.Attribute(attr=name)):
            return name in rows
    return ast.unparse(node) == "math.inf"

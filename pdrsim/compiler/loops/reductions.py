"""Recognise how a loop over commodities gathers a sum, a maximum or a minimum."""

import ast
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple


class Reduction(NamedTuple):
    """Such as `total += x`, `top = max(top, x)`, or `if x > top: top, best = x, k`."""

    target: ast.expr
    kind: str  # The kind is "sum", "max" or "min".
    term: ast.expr
    best: ast.expr | None = None  # This variable gets the first k that has the maximum or minimum.

    @property
    def variables(self) -> list[ast.expr]:
        return [self.target, self.best] if self.best else [self.target]


def is_commodity_loop(node: ast.AST) -> bool:
    return isinstance(node, ast.For) and getattr(node.iter, "attr", "") == "commodities"


def assigned_in(node: ast.AST) -> set[str]:
    return {
        n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }


def reductions_of(loop: ast.For) -> dict[ast.AST, Reduction]:
    """The statements that gather variables which the loop does not otherwise mention."""
    found = dict(_candidates(loop.body, ast.unparse(loop.target)))
    mentions, kinds = _mentions(loop), dict[str, list[str]]()
    # Each candidate's mentions of its own variables are taken off, so that only other uses are
    # left. A search is a kind of its own, because it shares its variables with no other statement.
    for statement, item in found.items():
        own = _mentions(statement) - _mentions(item.term)
        for name in map(ast.unparse, item.variables):
            mentions[name] -= own[name] - (_mentions(item.term)[name] if item.best else 0)
            kinds.setdefault(name, []).append(str(id(statement)) if item.best else item.kind)

    def is_gathered(variable: ast.expr) -> bool:
        owner, name = getattr(variable, "value", None), ast.unparse(variable)
        is_state = isinstance(owner, ast.Name) and owner.id not in assigned_in(loop)
        is_plain = isinstance(variable, ast.Name) or (
            isinstance(variable, ast.Attribute) and is_state
        )
        return is_plain and not mentions[name] and len(set(kinds[name])) == 1

    return {node: item for node, item in found.items() if all(map(is_gathered, item.variables))}


def _mentions(tree: ast.AST) -> Counter[str]:
    return Counter(
        ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Name | ast.Attribute)
    )


def _candidates(statements: list[ast.stmt], k: str) -> Iterator[tuple[ast.AST, Reduction]]:
    """Within an inner loop `k` is empty, because one commodity then has several terms."""
    for node in statements:
        if item := _as_search(node, k) if isinstance(node, ast.If) else _as_update(node):
            yield node, item
        elif isinstance(node, ast.If | ast.For | ast.While):
            yield from _candidates(node.body + node.orelse, k if isinstance(node, ast.If) else "")


def _as_update(node: ast.stmt) -> Reduction | None:
    if isinstance(node, ast.AugAssign) and isinstance(node.op, ast.Add | ast.Sub):
        term = node.value if isinstance(node.op, ast.Add) else ast.UnaryOp(ast.USub(), node.value)
        return Reduction(node.target, "sum", term)
    if not (isinstance(node, ast.Assign) and len(node.targets) == 1):
        return None
    target, value, kind, operands = node.targets[0], node.value, "", []
    if isinstance(value, ast.BinOp) and isinstance(value.op, ast.Add):
        kind, operands = "sum", [value.left, value.right]
    elif isinstance(value, ast.Call) and ast.unparse(value.func) in ("max", "min"):
        kind, operands = ast.unparse(value.func), [] if value.keywords else value.args
    terms = [item for item in operands if ast.unparse(item) != ast.unparse(target)]
    return Reduction(target, kind, terms[0]) if (len(operands), len(terms)) == (2, 1) else None


def _as_search(node: ast.If, k: str) -> Reduction | None:
    """`if x > top:`, followed by `top = x` and perhaps by `best = k`, or the same with `<`."""
    test, pairs = node.test, assignments(node.body)
    if node.orelse or not isinstance(test, ast.Compare) or any(map(_may_act, ast.walk(test))):
        return None
    if [type(op) for op in test.ops] not in ([ast.Gt], [ast.Lt]):
        return None
    left, right = test.left, test.comparators[0]
    smaller, larger = (left, right) if isinstance(test.ops[0], ast.Lt) else (right, left)
    best = [target for target, value in pairs if ast.unparse(value) == k][:1]
    others = [(ast.unparse(t), ast.unparse(value)) for t, value in pairs if t not in best]
    for kind, target, term in (("max", smaller, larger), ("min", larger, smaller)):
        if others == [(ast.unparse(target), ast.unparse(term))]:
            return Reduction(target, kind, term, *best)
    return None


def _may_act(node: ast.AST) -> bool:
    """A search works out its term only once, where Python would twice."""
    return isinstance(node, ast.Call) and ast.unparse(node.func) != "abs"


def assignments(statements: list[ast.stmt]) -> list[tuple[ast.expr, ast.expr]]:
    """Each target with its value, if the statements are all plain assignments."""
    pairs: list[tuple[ast.expr, ast.expr]] = []
    for node in statements:
        if not isinstance(node, ast.Assign) or len(node.targets) > 1:
            return []
        targets, values = (getattr(side, "elts", [side]) for side in (node.targets[0], node.value))
        if len(targets) != len(values):
            return []
        pairs += zip(targets, values, strict=True)
    return pairs

"""The methods of a user's class as a recipe, which recipe.py explains.

A method differs from a function in three ways. It may call one of a base class, its numbers take
the run's precision, and it must draw no random numbers but its agent's own.
"""

import ast
from types import FunctionType, ModuleType
from typing import Any

from pdrsim.compiler.linker import names_used
from pdrsim.compiler.literals import IN_USERS_CLASS, WholeNumber
from pdrsim.model.randomness import chains, first_draw, is_random, scope_of
from pdrsim.model.recipe import Form, Recipe, describe, pack, rebuild_all, unpack
from pdrsim.support.errors import InputError

SMALL = 1 << 15  # A whole number below this does not widen a float32 that it stands beside.


def capture_methods(
    methods: list[FunctionType], constants: dict[str, Any], agent: type
) -> tuple[Recipe, dict[str, Any]]:
    """The recipe begins with the methods, in their order. The constants come back packed."""
    functions, recipe = list(methods), []
    for name, value in constants.items():
        if is_random(value):
            raise _foreign_randomness(f"The class {agent.__name__} uses {name}")
    packed = {name: pack(value, [], functions) for name, value in constants.items()}
    for function in functions:  # The list grows as helpers turn up.
        entry = describe(function, functions, _visible(function, agent))
        if "super" in entry["names"] and "source" not in entry:
            raise InputError(
                f"The method {function.__name__} calls super(), and its source cannot be found. "
                f"Name the base class instead, as in Base.{function.__name__}(self)."
            )
        recipe.append(entry | {"mentions": sorted(set(names_used(function.__code__)))})
    return recipe, packed


def _nothing(agent: Any) -> None:
    """It stands for the step of pdrsim.Vertex or pdrsim.Edge."""


def _visible(function: FunctionType, agent: type) -> dict[str, Any]:
    """What the function uses. A module or a class is cut down to the attributes that it reads."""
    code = function.__code__
    visible: dict[str, Any] = {}
    scope = scope_of(function)
    if draw := first_draw(function):
        raise _foreign_randomness(draw)
    for chain, _ in chains(code):
        if chain[0] in scope and chain[0] != "__class__":
            _keep(visible, chain, scope[chain[0]])
    if "__class__" in code.co_freevars:
        bases = agent.__mro__[agent.__mro__.index(scope["__class__"]) + 1 :]
        visible["__class__"], visible["super"] = None, ModuleType("super")
        for base in bases[::-1]:
            inherited = {n: _own(vars(base)[n]) for n in code.co_names if n in vars(base)}
            vars(visible["super"]).update({n: f for n, f in inherited.items() if callable(f)})
    return visible


def _keep(visible: dict[str, Any], chain: list[str], value: Any) -> None:
    """Add what the chain leads to."""
    name, rest = chain[0], chain[1:]
    if rest and isinstance(value, ModuleType | type) and hasattr(value, rest[0]):
        holder = visible.setdefault(name, ModuleType(name))
        if holder is not value:
            _keep(vars(holder), rest, getattr(value, rest[0]))
            return
    visible[name] = _own(value)


def _own(value: Any) -> Any:
    """The only method of ours that a class may override is `step`, which does nothing."""
    if getattr(value, "__module__", None) == "pdrsim.agents.agent":
        return _nothing if getattr(value, "__name__", "") == "step" else None
    return value


def _foreign_randomness(draw: str) -> InputError:
    return InputError(
        f"{draw}, whose numbers a replay could not draw again. Call self.random(), "
        "which is uniform in [0, 1) and follows the scenario's seed."
    )


class _Rewriter(ast.NodeTransformer):
    """It turns `super().step()` into `super.step(self)`, and gives small whole numbers names."""

    def __init__(self, numbers: dict[str, WholeNumber]) -> None:
        self._numbers, self._self = numbers, ""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self._self = self._self or next((argument.arg for argument in node.args.args), "")
        node.body = [self.visit(statement) for statement in node.body]
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        owner = getattr(node.func, "value", None)
        if isinstance(owner, ast.Call) and getattr(owner.func, "id", "") == "super":
            node.func.value = owner.func  # type: ignore[attr-defined]
            node.args.insert(0, ast.copy_location(ast.Name(self._self, ast.Load()), node))
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if type(node.value) is not int or node.value >= SMALL:
            return node
        self._numbers[name := f"<{node.value}>"] = WholeNumber(node.value)
        return ast.copy_location(ast.Name(name, ast.Load()), node)

    # Numba needs an index, an exponent and the items of a tuple as they were written.

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        node.value = self.visit(node.value)
        node.slice = node.slice if isinstance(node.slice, ast.Constant) else self.visit(node.slice)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not (isinstance(node.op, ast.Pow) and isinstance(node.right, ast.Constant)):
            return self.generic_visit(node)
        node.left = self.visit(node.left)
        return node

    def visit_Tuple(self, node: ast.Tuple) -> ast.AST:
        node.elts = [i if isinstance(i, ast.Constant) else self.visit(i) for i in node.elts]
        return node

    def visit_MatchValue(self, node: ast.MatchValue) -> ast.AST:
        return node


def rebuild_methods(
    recipe: Recipe, constants: dict[str, Any], plain: bool
) -> tuple[list[FunctionType], dict[str, Any]]:
    numbers: dict[str, WholeNumber] = {}
    form = Form.AS_WRITTEN if plain else Form.COMPILED
    functions = rebuild_all(recipe, form, lambda tree: _Rewriter(numbers).visit(tree))
    for function in functions:
        function.__globals__.update(numbers, **{IN_USERS_CLASS: True})
    return functions, {name: unpack(value, functions, form) for name, value in constants.items()}

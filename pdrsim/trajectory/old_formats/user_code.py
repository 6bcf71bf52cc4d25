"""A user's code as formats 2 to 4 stored it, brought to the form of format 5. None of it is run.

Those formats kept a class as one flat list of methods, whether or not anything called them.
"""

import ast
from collections.abc import Collection, Iterator
from typing import Any

from pdrsim.agents.declaration import Parameter, StateDeclaration
from pdrsim.compiler.origin import parsed
from pdrsim.rules.rule import SIDES


def newest_rule(rule: dict[str, Any]) -> dict[str, Any]:
    if "source" not in rule:
        return rule
    source = rule["source"] | {"is_strict": False}
    for side in SIDES:
        if "class" in (source[side] or {}):
            source[side] = _newest_class(side, source[side])
    return rule | {"source": source}


def _newest_class(side: str, stored: dict[str, Any]) -> dict[str, Any]:
    members = dict(stored["constants"])
    for place, (name, kind) in enumerate(stored["methods"].items()):
        method = {"function": place}
        wrapped = {"property": {"property": [method, None]}, "staticmethod": {kind: method}}
        members[name] = wrapped.get(kind, method)
    bases = [{"library": "pdrsim", "name": side.title()}]
    recipe = list(map(_without_super_calls, stored["recipe"]))
    return {
        **{key: stored[key] for key in ("class", "state", "parameters", "kinds")},
        "is_link": False,
        "starts": {name: list(StateDeclaration()) for name in stored["state"]},
        "scratch": [],
        "limits": {name: [*Parameter()[1:3], []] for name in stored["kinds"]},
        "attributes": {name: name for name in stored["kinds"]},
        "mentions": sorted({name for entry in recipe for name in entry["mentions"]}),
        "recipe": [*recipe, {"class": stored["class"], "bases": bases, "members": members}],
        "entry": len(recipe),
    }


def _without_super_calls(entry: dict[str, Any]) -> dict[str, Any]:
    """Inherited methods were stored under the name `super`, to be called as super.step(self)."""
    if "module" not in (entry["names"].get("super") or {}):
        return entry
    tree = parsed(entry["source"])
    instance = tree.body[0].args.args[0].arg  # type: ignore[attr-defined]
    for node in ast.walk(tree):
        owner = getattr(getattr(node, "func", None), "value", None)
        if isinstance(owner, ast.Call) and getattr(owner.func, "id", "") == "super":
            node.func.value = owner.func  # type: ignore[attr-defined]
            node.args.insert(0, ast.Name(instance, ast.Load()))  # type: ignore[attr-defined]
    return entry | {"source": ast.unparse(tree), "as_written": entry["source"]}


def is_same_code(newest: Any, old: Any) -> bool:
    """Whether a rule's or a function's description says the same as one from an old format.

    The old one may have more, because it kept code and values that nothing read.
    """
    return set(_facts(newest)) <= set(_facts(old)) and _settings(newest) == _settings(old)


def _settings(value: Any) -> list[Any]:
    if not isinstance(value, dict):
        return []
    own = [value[key] for key in ("share", "state", "parameters") if key in value]
    return own + [_settings(value[key]) for key in ("source", *SIDES) if key in value]


def _facts(value: Any, parameters: Collection[str] = ()) -> Iterator[Any]:
    """Each function's statements, and each number or text that it reads, or that a class holds."""
    if isinstance(value, list):
        for item in value:
            yield from _facts(item, parameters)
    elif isinstance(value, dict) and "recipe" in value:
        yield from _facts(value["recipe"], value["parameters"])
    elif isinstance(value, dict) and "names" in value:
        yield _statements(value.get("as_written") or value.get("source", ""))
        yield from _constants(value["names"])
    elif isinstance(value, dict) and "members" in value:
        yield from _constants({n: v for n, v in value["members"].items() if n not in parameters})
    elif isinstance(value, dict):
        yield from _facts(list(value.values()))


def _statements(source: str) -> str:
    """Format 5 has `pass` in the place of a docstring."""
    tree = parsed(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            node.body[0] = ast.Pass()
    return ast.dump(tree)


def _constants(names: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in names.items():
        if isinstance(value, dict):
            value = value.get("array", value.get("list"))
        if value is not None and "None" not in (text := repr(value)) and "{" not in text:
            yield name, text

"""The package keeps to the layout that docs/architecture.md describes."""

import ast
import re
import sys
from collections import defaultdict

import pytest

from tests.helpers import ROOT, SCENARIOS, process

SOURCES = sorted(ROOT.glob("pdrsim/*/**/*.py"))
DOOR = "pdrsim.planning.door"


def package_of(path):
    return path.relative_to(ROOT).parts[1]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_follow_the_architecture_page():
    layers = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    assert set(layers) == {path.parent.name for path in ROOT.glob("pdrsim/*/__init__.py")}
    for path in SOURCES:
        for name in imports_of(path):
            top, used, *_ = f"{name}.".split(".")
            if top == "pdrsim" and used in layers and not f"{name}.".startswith(f"{DOOR}."):
                assert layers.index(used) <= layers.index(package_of(path)), (path, name)


@pytest.mark.parametrize("scenario", ["default.yaml", "detour.yaml", "custom.yaml"])
def test_a_run_from_zero_imports_neither_the_planner_nor_old_formats(scenario):
    program = (
        "import atexit, sys; from pdrsim.cli import main; "
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    result = process(sys.executable, "-c", program, "run", SCENARIOS / scenario)
    modules = result.stdout.splitlines()[-1].split()
    assert "pdrsim.rules.wave" in modules
    assert not [name for name in modules if name.startswith("pdrsim.planning")]
    assert not [name for name in modules if name.startswith("pdrsim.trajectory.old_formats")]


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path)
    assert not {name: paths for name, paths in homes.items() if len(paths) > 1}


def test_numba_and_the_rules_stay_in_their_packages():
    for path in SOURCES:
        text, package = path.read_text(), package_of(path)
        assert package != "support" or "import numba" not in text, path
        assert package == "compiler" or not re.search(r"numba\.(core|extending)|llvmlite", text), (
            path
        )
        if not {"rules", "formats", "old_formats", "starter"} & set(path.relative_to(ROOT).parts):
            assert not re.search(
                r"\b(accelerated|eso|agd|gdm|momentum|velocity)\b|\"wave\"", text
            ), path

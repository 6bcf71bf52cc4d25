"""The benchmark of everything must keep up with the product. Nothing is timed here."""

import inspect
import re
import shlex
from pathlib import Path

import pytest

import pdrsim
from benchmarks.everything.entries import CALLS, COMMANDS, RULES
from pdrsim.cli import main
from pdrsim.simulation.summary import Summary
from pdrsim.trajectory.frames import Frame
from pdrsim.views.trajectory import Trajectory

ROOT = Path(__file__).parents[2]
LINES = [shlex.split(entry.text)[1:] for entry in COMMANDS]
PYTHON = "\n".join(entry.text for entry in CALLS)
# These do no work until a rule that is made of them runs, as those in RULES do.
PARTS_OF_RULES = {"Rule", "Vertex", "Edge", "Link", "Port", "Conditions"}
PARTS_OF_RULES |= {"Array", "Row", "Scratch", "parameter", "state"}
OBJECTS = {"simulation": pdrsim.Simulation, "trajectory": Trajectory, "frame": Frame}


def is_timed(name):
    return re.search(rf"\b{re.escape(name)}\b", PYTHON)


def test_every_command_has_an_entry():
    assert {line[0] for line in LINES} - {"--help"} == set(main.commands)


def test_every_table_of_export_has_an_entry():
    options = {option.opts[0] for option in main.commands["export"].params}
    assert options - {word for line in LINES if line[0] == "export" for word in line} == {
        "--trust",
        "run",
    }


def test_every_public_name_has_an_entry():
    names = {name for name in pdrsim.__all__ if not re.search("Error|Warning|__", name)}
    assert [name for name in names - PARTS_OF_RULES if not is_timed(f"pdrsim.{name}")] == []
    rules = (ROOT / "scenarios/rules.py").read_text()
    assert all(f"\n{rule} = pdrsim.Rule(" in rules and is_timed(rule) for rule in RULES)


@pytest.mark.parametrize("name", OBJECTS)
def test_all_that_an_object_is_documented_to_have_has_an_entry(name):
    documented = set(re.findall(r"\w+", (ROOT / "docs/python.md").read_text()))
    members = {*dir(OBJECTS[name]), *inspect.get_annotations(OBJECTS[name])} & documented
    assert [m for m in members - {"index", "count"} if not is_timed(f"{name}.{m}")] == []


def test_every_method_of_a_result_has_an_entry():
    methods = [name for name in vars(Summary) if name.endswith(("_table", "_dict"))]
    assert methods
    assert [name for name in methods if not is_timed(f"result.{name}")] == []

"""Every link in the manual leads somewhere, and every example runs and prints what it shows."""

import contextlib
import glob
import re
import shlex
import shutil
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import pytest
from ruamel.yaml import YAML

import pdrsim
from tests.helpers import PDRSIM, ROOT, SCENARIOS, cli, process, write

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
# CI runs the commands that install, and tests/engine has those that need a GPU or MPI.
RUN_ELSEWHERE = re.compile(r"venv|pip install|python -m|mpiexec|srun|backend=cuda|pdrsim gpu")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", FENCED.sub("", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", FENCED.sub("", page.read_text())):
        if not link.startswith("https://"):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors_of(target), link


def test_the_manual_and_the_comments_name_only_files_that_exist():
    folders = ("pdrsim", "tests", "benchmarks", "scenarios", "docs")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    missing = [
        (path.name, name)
        for path in (*PAGES, *ROOT.glob("pdrsim/**/*.py"))
        for name in re.findall(r"(?:\w+/)+\w+\.py\b", path.read_text())
        if not any(file.as_posix().endswith(f"/{name}") for file in files)
    ]
    assert not missing


def test_the_architecture_page_quotes_the_source_as_it_is():
    sources = [path.read_text() for path in ROOT.glob("pdrsim/**/*.py")]
    quotes = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text())
    assert quotes
    for quote in quotes:
        forms = quote, textwrap.indent(quote, "    ")
        assert any(form in source for form in forms for source in sources), quote


def run_command(line):
    """Return what a line of shell prints."""
    printed = ""
    for command in line.split(" && "):
        words = shlex.split(command, comments=True)
        start = words.index("pdrsim")
        arguments = [name for word in words[start + 1 :] for name in glob.glob(word) or [word]]
        if environment := dict(word.split("=") for word in words[:start]):
            printed += process(*PDRSIM, *arguments, **environment).stdout
        else:
            printed += cli(*arguments).stdout
    return printed


def without_last_digits(text):
    """Rounding differs between processors, so only a fraction's first two places are compared."""
    return re.sub(r" +", " ", re.sub(r"(\.\d\d)\d+", r"\1", text))


def run_session(block):
    """Run each command after a `$`, and look for the lines below it, where ... is any text."""
    for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block):
        printed = without_last_digits(run_command(command))
        for part in re.split(r"\.\.\.|\n", without_last_digits(shown)):
            assert part.strip() in printed, command


def run_script(block):
    for line in block.replace("\\\n", " ").splitlines():
        if "pdrsim " in line and not RUN_ELSEWHERE.search(line):
            run_command(line)


def run_python(block, module, number):
    """Each block has a file of its own, because pdrsim reads the source of a user's code."""
    named = re.match(r"# (\w+\.py)\n", block)
    path = Path("scenarios", named[1] if named else f"example_{number}.py").resolve()
    path.write_text(block)
    module.__file__ = str(path)
    exec(compile(block, path, "exec"), vars(module))


def run_keys(block):
    """Keys that are no whole scenario are added to the default one."""
    load = YAML(typ="safe").load
    scenario = load(SCENARIOS / "default.yaml") | load(block)
    cli("check", write(scenario, "scenarios/example.yaml"))


@pytest.fixture
def clone(monkeypatch):
    """The files that the examples name, and a module for their Python."""
    shutil.copytree(SCENARIOS, "scenarios")
    for folder in (".", "scenarios"):
        shutil.copytree(ROOT / "docs/study", folder, dirs_exist_ok=True)
    Path("outputs").mkdir()
    shutil.copy("scenarios/abilene/links.csv", "scenarios/links.csv")
    shutil.copy("scenarios/abilene/synthetic_traffic.csv", "scenarios/traffic.csv")
    monkeypatch.setitem(sys.modules, "examples", ModuleType("examples"))
    return sys.modules["examples"]


@pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.stem != "architecture"], ids=lambda p: p.name
)
def test_examples_run_in_their_order(page, clone):
    for number, (language, block) in enumerate(FENCED.findall(page.read_text())):
        if block.startswith("$ "):
            run_session(block)
        elif language == "sh":
            run_script(block)
        elif language == "python":
            run_python(block, clone, number)
        elif language == "yaml":
            run_keys(block)


def example_files():
    blocks = FENCED.findall((ROOT / "docs/formats.md").read_text())
    return [
        block
        for language, block in blocks
        if language != "python" and not block.startswith(("Read ", "Error: "))
    ]


@pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
@pytest.mark.parametrize("content", example_files(), ids=lambda content: content[:24])
def test_each_example_file_is_a_network_or_its_traffic(content):
    Path("example.txt").write_text(content)
    pairs = ("Denver", "Houston"), ("Oslo", "Bergen"), ("1", "2")
    network = {"edges": [[*pair, 1000] for pair in pairs], "links": "duplex"}
    readings = (
        {"network": {"file": "example.txt"}, "demands": {"generator": "gravity"}},
        {"network": network, "demands": {"file": "example.txt"}},
    )
    simulations = []
    for scenario in readings:
        with contextlib.suppress(pdrsim.InputError):
            simulations.append(pdrsim.Simulation(scenario))
    assert simulations
    assert all(name in content for name in simulations[0].commodity_names)

"""A step means what it means in Python, or is refused with its line."""

import gc
import math
import sys
import textwrap
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from pdrsim.compiler.origin import parsed
from tests.helpers import PDRSIM, cli, inline, process, rounds, write

LINE = inline([["a", "b", 2], ["b", "c", 3]], [["a", "c", 1]], precision="float64")
IN_PYTHON = "self.y += sum(0 for _ in ())"  # Numba cannot compile a generator.


def rule_file(step, above="", declared=""):
    """The step begins on line 10, after whatever is on lines 3 and 8."""
    Path("own.py").write_text(
        f"import collections, enum, math, numpy as np, pdrsim\n\n{above}\n\n"
        f"class E(pdrsim.Edge):\n    y: float\n    n: int\n    {declared}\n    def step(self):\n"
        f"{textwrap.indent(step, ' ' * 8)}\nrule = pdrsim.Rule(edge=E)\n"
    )
    return LINE | {"rule": "own.py:rule"}


def state_after(scenario, count=3, name="y"):
    simulation = pdrsim.Simulation(scenario)
    simulation.step(count)
    return simulation.edge_state[name]


def either_way(scenario, *arguments):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*runs as plain Python")
        return state_after(scenario, *arguments)


EXPRESSIONS = [
    *("10 ** -3", "r ** -1", "2 ** -r + 1", "1 / 2 ** (r + 61)", "3 ** (r + 30) % 7", "(-2) ** r"),
    *(
        "2 ** r // 3",
        "float(2 ** r > 7)",
        "max(2 ** -r, 0)",
        "abs(-(2 ** r))",
        "1 / (2 ** (r * 30) + 1)",
    ),
    *("np.multiply(300, 300)", "np.power(2.0, -r)", "np.floor(-x)", "np.maximum(x, 1)"),
    *("(x > 0) + (x > 1)", "-(x > 0)", "~(x > 0)", "(x > 0) << r", "-7 // r", "-7 % r", "-x // 2"),
    *("round(2.5) + round(x)", "math.floor(-x)", "int(-x)", "divmod(-7, r)[1]", "-1 >> (r * 30)"),
    *("1 * math.isnan(min(math.nan, x))", "max(x, math.nan)", "math.log(r) + math.sqrt(r)"),
    *("mix(1.0, c=r)", "total(1, x, 4)", "total(*(x, r), weight=3)", "TUNING.rate * TUNING[1]"),
    *("LIST[-1] + TABLE[-1, r - 3]", "Pace.FAST.value", "len(range(2 ** r))"),
]
HELPERS = """
def mix(a, b=2.0, *, c): return a + 10 * b + 100 * c
def total(*terms, weight=2.0):
    result = 0
    for term in (terms[0], terms[1] * 1.0)[1:]: result += weight * term
    return result + len(terms)
TUNING = collections.namedtuple("Tuning", "rate floor")(0.5, 4)
LIST, TABLE = [1.0, 0.5], np.array([[1, 2], [3, 4]])
class Pace(enum.Enum): FAST = 0.25
"""


@pytest.mark.parametrize("plain", [False, True], ids=["compiled", "plain"])
def test_expressions_have_pythons_values(plain):
    lines = [f"self.found[{place}] = {text}" for place, text in enumerate(EXPRESSIONS)]
    step = "\n".join(
        ["r, x = self.round, self.capacity + 0.25", *lines, IN_PYTHON if plain else ""]
    )
    declared = f"found: pdrsim.Array = pdrsim.state(length={len(lines)})"
    found = (either_way if plain else state_after)(rule_file(step, HELPERS, declared), 3, "found")
    scope = {"r": 3, "x": 2.25}
    exec("import collections, enum, math, numpy as np\n" + HELPERS, scope)
    with warnings.catch_warnings(action="ignore"):  # Python 3.12 frowns on ~True.
        expected = {text: pytest.approx(eval(text, scope), rel=1e-14) for text in EXPRESSIONS}
    assert dict(zip(EXPRESSIONS, found[0], strict=True)) == expected


FAULTS = [
    ("self.y = 7 // (2 - self.round)", "ZeroDivisionError"),
    ("self.y = 7 % (2 - self.round)", "ZeroDivisionError"),
    ("for k in self.commodities: self.y += self.flow[k] / (2.0 - self.round)", "ZeroDivisionError"),
    ("self.y = math.sqrt(1.5 - self.round)", "ValueError"),
    ("self.n = 2**62 * self.round", "OverflowError"),
    ("self.y = PACE[self.round]", "IndexError"),
    ("self.y = (1.0, 2.0)[self.round]", "IndexError"),
    ("assert self.round < 2, 'too late'", "AssertionError"),
    ("for late in range(2 - self.round): pass\nself.y = late", "UnboundLocalError"),
]


@pytest.mark.parametrize("plain", [False, True], ids=["compiled", "plain"])
@pytest.mark.parametrize(("step", "error"), FAULTS)
def test_what_python_raises_ends_the_run_with_the_round_the_agent_and_the_line(step, error, plain):
    scenario = rule_file(f"{step}\n{IN_PYTHON if plain else ''}", "PACE = np.array([0.5, 0.4])")
    words = (
        rf"Round 2 failed at the edge a → b.*{error} \(own.py, line {10 + step.count(chr(10))}\)"
    )
    with pytest.raises(pdrsim.RunError, match=words):
        (either_way if plain else state_after)(scenario)


class Root(pdrsim.Edge):
    mark: float
    credit: float
    BONUS = 0.5

    def __half(self):
        return 0.5

    @property
    def twice(self):
        return 2 * self.credit

    @twice.setter
    def twice(self, value):
        self.credit = value * self.__half()

    def step(self):
        super().step()
        self.mark += 1
        self.twice = self.twice + 2


class Stem(Root):
    def step(self):
        super().step()
        self.mark += 10


class Leaf(Stem):
    credit = 50.0

    def step(self):
        super(Stem, self).step()
        self.mark += 100 + Root.BONUS


def test_inheritance_setters_and_private_names_are_pythons():
    scenario = LINE | {"rule": pdrsim.Rule(edge=Leaf)}
    assert (state_after(scenario, 1, "mark")[0], state_after(scenario, 3, "credit")[0]) == (
        101.5,
        53,
    )


@pytest.mark.parametrize(
    "step",
    [
        "self.y = (LIST + [0.5])[1]",
        "self.y = type(self).HALF",
        "try: self.y = 1 / (self.round * 0)\nexcept ZeroDivisionError: self.y = 0.5",
        "self.y = (lambda **named: named['a'])(a=0.5)",
        "self.y = 2**70 / 2**71 * (10**30 // 10**30)",
    ],
)
def test_valid_python_runs_whether_or_not_it_compiles(step):
    assert either_way(rule_file(step, "LIST = [1.0]", "HALF = 0.5"))[0] == 0.5


@pytest.mark.parametrize(
    "step",
    [
        "VISITS[self.number] += 1",
        "LOG.append(self.round)",
        "global COUNT; COUNT += 1",
        "type(self).SEEN = 1",
        "self.KEPT.append(1)",
        "log = LOG; log += [1]",
        "visits = VISITS; visits[0] = 1",
    ],
)
def test_a_step_may_not_change_what_all_agents_share(step):
    scenario = rule_file(step, "VISITS, LOG, COUNT = np.zeros(3), [], 0", "KEPT = []")
    with pytest.raises(pdrsim.InputError, match=r"own.py, line 10.*declare"):
        pdrsim.Simulation(scenario)


class Counter(pdrsim.Vertex):
    packets: int = pdrsim.state(2**62)

    def step(self):
        self.packets += 1


class Listener(pdrsim.Edge):
    heard: int

    def step(self):
        self.heard = -self.tail.packets


def test_an_int_is_exact_in_float32_in_messages_and_in_a_trajectory():
    keys = {"rule": pdrsim.Rule(vertex=Counter, edge=Listener), "precision": "float32"}
    keys |= {"messages": {"delay": 1, "distortion": 0.5}, "stop": rounds(9)}
    pdrsim.run(LINE | keys | {"record": {"file": "run.h5", "every": 4}})
    with pdrsim.open("run.h5", trust=True) as run:
        assert (run.history("packets", vertex="a") - 2**62).tolist() == list(range(1, 11))
        assert (-run[7].edge_state["heard"] - 2**62).tolist() in (
            [a, b] for a in (6, 7) for b in (6, 7)
        )


def steps_by_thresholds(x, degree, *, low=1):
    return x * (1 + (abs(x) > 0.01) + (abs(x) > 0.02)) * 2**-low


def steps_written_out(x, degree):
    return x * (1.5 if abs(x) > 0.02 else 1.0 if abs(x) > 0.01 else 0.5)


@pytest.mark.parametrize("rule", ["wave", "eso"])
def test_a_height_means_what_it_means_in_python(rule):
    runs = [
        pdrsim.Simulation(LINE | {"rule": rule, "model": {"height": height}})
        for height in (steps_by_thresholds, steps_written_out)
    ]
    for simulation in runs:
        simulation.step(6)
    np.testing.assert_allclose(runs[0].flow, runs[1].flow, rtol=1e-9)


def test_a_trajectory_has_only_the_code_that_runs_and_the_values_that_it_reads(tmp_path):
    (folder := tmp_path / "SECRET_folder").mkdir()
    (folder / "own.py").write_text(
        "import pdrsim, types\n"
        "TERMS = {'steep': 2.0, 'discount': 'SECRET'}\n"
        "SETUP, PAIR = types.SimpleNamespace(rate=0.5, key='SECRET'), (1.0, 'SECRET')\n"
        "def queue(overload, capacity):\n"
        "    '''SECRET'''\n"
        "    return overload * TERMS['steep']  # SECRET\n"
        "class E(pdrsim.Edge):\n"
        "    OWNER = 'SECRET'\n"
        "    def unused(self): return 'SECRET'\n"
        "    def step(self):\n"
        "        for k in self.commodities:\n"
        "            self.flow[k] += SETUP.rate * PAIR[0] * self.tail.height[k]\n"
        "rule = pdrsim.Rule(edge=E)\n"
    )
    keys = {"rule": f"{folder}/own.py:rule", "model": {"congestion": f"{folder}/own.py:queue"}}
    scenario = write(LINE | keys | {"stop": rounds(4), "record": {"every": 3}}, folder / "s.yaml")
    cli("run", scenario, "--out", folder / "run.h5")
    cli("replay", folder / "run.h5", "--html", "run.html", "--trust")
    assert b"SECRET" not in (folder / "run.h5").read_bytes() + Path("run.html").read_bytes()
    with h5py.File(folder / "run.h5") as file:
        assert "pickle" not in str(dict(file.attrs)) + str(file.get("settings", [""])[()])


def test_a_loop_that_unpacks_its_items_compiles_beside_a_loop_over_commodities():
    step = "for a, (b, self.n) in ((1.0, (2.0, 3)), (4.0, (5.0, 6))): self.y += a * b + self.n\n"
    step += "for k in self.commodities: self.flow[k] = 0"
    assert state_after(rule_file(step), 1)[0] == 31


def test_a_global_is_not_stored_for_having_the_name_of_a_local_variable():
    step = "key, rng = 0.5, 2\nself.y = (lambda: key * rng)()"
    scenario = rule_file(step, "key, rng = 'SECRET', np.random.default_rng()")
    pdrsim.run(scenario | {"stop": rounds(2), "record": {"file": "run.h5"}})
    assert b"SECRET" not in Path("run.h5").read_bytes()


def test_a_compiled_step_prints_and_a_damaged_cache_is_compiled_again():
    step = "n = self.round\nif self.number == 0: print('load', self.load, n, n > 1, 2**-n)"
    step += "\nself.y = math.gamma(n) + math.expm1(n) + n**0.3 + n % 0.7 + round(n / 3, 1)"
    scenario = write(rule_file(step) | {"stop": rounds(2)})
    for damaged in ("", "*.nbc", "*.nbi", ""):  # The second run loads the cache as it is.
        result = process(*PDRSIM, "run", scenario, NUMBA_CACHE_DIR="cache")
        assert "load 0.0 1 False 0.5\nload 0.0 2 True 0.25\n" in result.stdout
        assert "plain Python" not in result.stderr
        for path in Path("cache").glob(f"**/*step_alone{damaged}") if damaged else ():
            path.write_bytes(path.read_bytes()[:20])


def test_under_disable_jit_a_debugger_can_read_every_field():
    scenario = write(
        rule_file("if self.round == 2 and self.number == 0:\n    breakpoint()\nself.y = 1.0")
        | {"stop": rounds(3)}
    )
    commands = "p self.tail.height[0], self.head.imbalance[0]\nlist\ncontinue\n"
    script = f"import io, sys, pdrsim.cli; sys.stdin = io.StringIO({commands!r}); pdrsim.cli.main()"
    result = process(sys.executable, "-c", script, "run", scenario, NUMBA_DISABLE_JIT="1")
    assert "(1.0, 0.0)" in result.stdout and "self.y = 1.0" in result.stdout
    assert not result.stderr.count("plain Python")


@pytest.mark.parametrize("keys", [{}, {"rule": "gdm", "model": {"height": "asinh"}}], ids=str)
def test_under_disable_jit_a_built_in_rule_reaches_the_same_verdict(keys):
    result = process(*PDRSIM, "run", write(LINE | keys), "--json", NUMBA_DISABLE_JIT="1")
    assert f'"rounds": {pdrsim.run(LINE | keys).rounds},' in result.stdout


def test_infinite_state_is_no_fault():
    assert (
        state_after(rule_file("self.y = math.inf * self.round + np.log(self.round - 1.0) ** 2"))[0]
        == math.inf
    )


def test_threads_may_parse_at_once():
    """A collection within the parser lets another thread in, as this callback makes sure."""
    source = "x = " + "[" * 20 + "1, " * 300 + "]" * 20

    def let_others_run(*_):
        time.sleep(1e-4)

    gc.callbacks.append(let_others_run)
    try:
        with ThreadPoolExecutor(4) as pool:
            trees = list(pool.map(lambda line: parsed(source, line), range(1, 60)))
    finally:
        gc.callbacks.remove(let_others_run)
    assert [tree.body[0].lineno for tree in trees] == list(range(1, 60))

"""Steps generated from ordinary Python give Python's own results, compiled or not."""

import math
import random
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pdrsim
from tests.helpers import inline

ROUNDS, RESULTS, COMMODITIES = 4, 10, 3
PRELUDE = """
import math
import pdrsim

PRIMES, RATE, SHIFT = (2, 3, 5, 7), 0.375, 3


def blend(a, b=2, *, weight=0.5):
    return a * weight + b * (1 - weight)


def count(*items, start=0):
    return start + len(items) + items[0]


def halvings(n, /, limit=20):
    steps = 0
    while n > 1 and steps < limit:
        n, steps = n // 2, steps + 1
    return steps


class Base(pdrsim.Edge):
    found: pdrsim.Array = pdrsim.state(length={results})
    whole: int = pdrsim.state(5)
    gain: float = 1.5
    OFFSET = 4

    def scaled(self, value, by=1):
        return self.gain * value * by

    @property
    def parity(self):
        return self.round % 2 == 1


class Middle(Base):
    def scaled(self, value, by=2):
        return super().scaled(value, by=by) + self.OFFSET


class Generated(Middle):
    OFFSET = -2

    def step(self):
        n, x = self.round, self.capacity / 3
"""


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def fill(self, templates, depth):
        text = self.random.choice(templates)
        for mark, write in (("I", self.whole), ("F", self.real), ("B", self.flag)):
            while f"<{mark}>" in text:
                text = text.replace(f"<{mark}>", f"({write(depth - 1)})", 1)
        return text

    def whole(self, depth):
        if depth <= 0:
            return self.random.choice(["n", "self.whole", "SHIFT", "self.OFFSET", "7", "-3", "300"])
        templates = [
            "<I> + <I>",
            "<I> - <I>",
            "<I> * <I>",
            "<I> // (abs(<I>) + 1)",
            "<I> % 5",
            "-<I>",
        ]
        templates += [
            "<I> ** 2",
            "3 ** (<I> % 9)",
            "<I> << n",
            "<I> >> 1",
            "<I> ^ <I>",
            "<B> + <B>",
        ]
        templates += ["min(<I>, <I>)", "<I> if <B> else <I>", "PRIMES[n - 3]", "halvings(<I>)"]
        templates += ["count(<I>, 1, start=<I>)", "round(<I> / 4)", "math.floor(<I> / 8)"]
        return self.fill(templates, depth)

    def real(self, depth):
        if depth <= 0:
            return self.random.choice(["x", "RATE", "self.gain", "2.5", "-0.75", "self.cost"])
        templates = ["<F> + <I>", "<F> - <F>", "<F> * <F>", "<I> / (abs(<I>) + 1)", "<F> ** 2"]
        templates += ["2 ** -n", "(abs(<I>) + 1) ** -2", "abs(<F>) ** 0.5", "2 ** (n - 3) * <F>"]
        templates += ["max(<F>, <I>)", "<F> if <B> else <I>", "math.tanh(<F>)", "<B> * <F>"]
        templates += ["blend(<F>)", "blend(<I>, weight=<F>, b=<F>)", "self.scaled(<F>)"]
        templates += ["super().scaled(<I>, by=3)", "Base.scaled(self, <F>)", "<I> % 2.5"]
        return self.fill(templates, depth)

    def flag(self, depth):
        if depth <= 0:
            return self.random.choice(["self.parity", "n > 2", "True"])
        templates = [
            "<I> < <I>",
            "<I> == <I>",
            "0 <= <I> < 9",
            "not <B>",
            "<B> and <B>",
            "<B> | <B>",
        ]
        return self.fill(templates, depth)

    def statement(self, place):
        template = self.random.choice(
            [
                *("self.found[#] = <F>", "self.found[#] = <I>", "self.found[#] += <F>"),
                "self.whole = <I> % 1000\nself.found[#] = self.whole",
                "t# = 0\nfor i in range(n):\n    t# += <F> * i\nself.found[#] = t#",
                "t# = <I>\nfor k in self.commodities:\n    t# = max(t#, <I> - k)\n"
                "self.found[#] = t#",
                "for k in self.commodities:\n    if k != 1:\n        self.found[#] -= <F>",
                "t# = 0.0\nfor k in self.commodities:\n    t# += k + <I>\nself.found[#] = t#",
                "if <B>:\n    self.found[#] = <I>\nelif <B>:\n    self.found[#] = <F>",
            ]
        )
        return self.fill([template.replace("#", str(place))], 3).splitlines()


def in_python(source):
    """The same class on an ordinary object, with nothing of pdrsim's."""
    stand_in = SimpleNamespace(Edge=object, Array=list, state=lambda first=0, length=0: first)
    scope = {"pdrsim": stand_in}
    exec(source.replace("import pdrsim", ""), scope)
    edge = scope["Generated"]()
    edge.found, edge.capacity, edge.cost = [0.0] * RESULTS, 7.0, 1.0
    edge.commodities = range(COMMODITIES)
    for edge.round in range(1, ROUNDS + 1):
        edge.step()
    return [*edge.found, edge.whole]


def in_pdrsim(source):
    Path("generated.py").write_text(source + "\nrule = pdrsim.Rule(edge=Generated)\n")
    edges, demands = [[v, "z", 7] for v in "abc"], [[v, "z", 1] for v in "abc"]
    with warnings.catch_warnings(record=True, action="always") as said:
        scenario = inline(edges, demands, rule="generated.py:rule", precision="float64")
        (simulation := pdrsim.Simulation(scenario)).step(ROUNDS)
    state = simulation.edge_state
    return [*state["found"][0], state["whole"][0]], "plain Python" in str([w.message for w in said])


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_step_the_plain_one_and_python_agree(seed):
    writer = Writer(seed)
    lines = [line for place in range(RESULTS) for line in writer.statement(place)]
    source = PRELUDE.format(results=RESULTS) + "".join(f"        {line}\n" for line in lines)
    expected = in_python(source)
    assert all(map(math.isfinite, expected)) and len(set(expected)) > RESULTS / 2
    compiled, was_plain = in_pdrsim(source)
    assert not was_plain, source
    np.testing.assert_allclose(compiled, expected, rtol=1e-12, atol=1e-12, err_msg=source)
    plain, was_plain = in_pdrsim(source + "        sum(0 for _ in ())\n")
    assert was_plain
    np.testing.assert_allclose(plain, expected, rtol=1e-12, atol=1e-12, err_msg=source)

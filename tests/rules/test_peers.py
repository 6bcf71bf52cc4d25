"""The benchmark's rules in NumPy must do the same work as pdrsim, or its ratios mean nothing."""

from pathlib import Path

import numpy as np
import pytest

import pdrsim
from benchmarks.peers.in_numpy import RULES
from benchmarks.peers.plain_rule import arrays_of

ABILENE = Path(__file__).parents[2] / "scenarios/default.yaml"


@pytest.mark.parametrize("rule", RULES)
def test_a_peer_in_numpy_gives_the_flow_of_pdrsim_on_an_overloaded_network(rule):
    ours = pdrsim.Simulation(ABILENE, set={"rule": f"rules.py:{rule}", "demands.scale": 3})
    theirs = RULES[rule](arrays_of(ours))
    for side in (ours, theirs):
        side.step(30)
    assert (ours.load > 0.95 * ours.capacity).any()  # Back-pressure only ever comes near it.
    for name in ("flow", "imbalance"):
        expected = getattr(ours, name)
        np.testing.assert_allclose(getattr(theirs, name), expected, atol=1e-4 * ours.flow.max())

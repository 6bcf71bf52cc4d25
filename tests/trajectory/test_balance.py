"""An imbalance has the same bits from the live engine as from a frame's flow."""

import numpy as np
import pytest

import pdrsim


@pytest.mark.parametrize("links", ["duplex", "shared"])
@pytest.mark.parametrize("rule", ["eso", "wave"])
def test_a_simulation_shows_the_imbalance_of_its_recorded_frames(tmp_path, rule, links):
    edges = [["a", "b", 3], ["b", "c", 1], ["a", "c", 2], ["c", "d", 9]]
    simulation = pdrsim.Simulation(
        {
            "network": {"edges": edges, "links": links},
            "demands": {"list": [["a", "d", 2.3], ["d", "b", 1.7]]},
            "events": [{"round": 3, "scale": 0.7}],
            "rule": rule,
        }
    )
    seen = [simulation.imbalance]
    for _ in range(6):
        simulation.step()
        seen.append(simulation.imbalance)
    simulation.save(tmp_path / "run.h5")
    with pdrsim.open(tmp_path / "run.h5") as run:
        np.testing.assert_array_equal(seen, [frame.imbalance for frame in run])
    assert not seen[-1].flags.writeable

"""The check of memory counts all that the engine goes on to allocate for the agents."""

import pdrsim
from pdrsim.engine.choice import state_bytes
from pdrsim.engine.engine import Engine
from pdrsim.inputs.scenario.reader import RawScenario
from tests.helpers import grid


class Diary(pdrsim.Vertex):
    days: pdrsim.Array = pdrsim.state(0.0, length=16)


class Rolling(pdrsim.Link):
    speed: pdrsim.Row

    def step(self):
        for k in self.commodities:
            self.flow[k] += self.speed[k]


def test_both_directions_of_a_link_count_and_so_do_arrays():
    scenario = grid(4, 20, merge="none", rule=pdrsim.Rule(vertex=Diary, edge=Rolling))
    experiment = RawScenario(scenario).settle().experiment
    engine = Engine(experiment.problem, experiment.algorithm)
    keys = "flow", "imbalance", "edge/speed", "vertex/days"
    allocated = sum(engine.arrays.on_device(key).nbytes for key in keys)
    assert state_bytes(engine.region, engine.algorithm, engine.commodities) == allocated

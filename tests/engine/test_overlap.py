"""Rounds that overlap must give the bits of rounds that follow one another."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdrsim
from pdrsim.engine import schedule as overlap
from pdrsim.engine.engine import Engine
from pdrsim.engine.schedule import wavefront
from pdrsim.inputs.scenario.reader import RawScenario
from tests.helpers import VARIANTS, assert_same_frames, grid, inline, random_problem, record, rounds


def overlapping(count):
    return mock.patch("pdrsim.engine.cpu.rounds_at_once", return_value=count)


def engine_of(scenario):
    experiment = RawScenario(scenario).settle().experiment
    return Engine(experiment.problem, experiment.algorithm)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 5), st.booleans())
def test_each_step_follows_all_that_it_hears_from(seed, threads, count, on_grid):
    region = engine_of(grid(9) if on_grid else inline(*random_problem(seed))).region
    schedule, made = wavefront(region, threads, count), {}
    for stage, bounds in enumerate(schedule.bounds):
        for thread in range(threads):
            for step in range(bounds[thread], bounds[thread + 1]):
                half_round = 2 * int(schedule.ahead[step]) + int(schedule.kernel[step])
                for agent in schedule.agents[schedule.start[step] : schedule.start[step + 1]]:
                    assert (half_round, agent) not in made
                    made[half_round, agent] = stage, thread, step
    assert len(made) == count * (len(region.links) + len(region.vertices))

    def follows(later, earlier):
        same_thread = later[:2] == earlier[:2] and later[2] > earlier[2]
        return later[0] > earlier[0] or same_thread

    for link, ends in enumerate(zip(region.tails, region.heads, strict=True)):
        for vertex in ends:
            chain = [made[half, vertex if half % 2 else link] for half in range(2 * count)]
            assert all(map(follows, chain[1:], chain))


@pytest.mark.parametrize("keys", [keys for keys in VARIANTS if keys != {"rule": "accelerated"}])
def test_a_recording_is_the_same_whether_or_not_rounds_overlap(keys):
    events = [{"round": 6, "fail": [0, 1]}, {"round": 13, "scale": 0.8}]
    scenario = grid(9, 300, merge="none", stop=rounds(23), events=events, **keys)
    record(scenario, "apart.h5", every=11)
    watched = mock.patch.object(
        overlap.OverlappingRound,
        "set_clock",
        autospec=True,
        side_effect=overlap.OverlappingRound.set_clock,
    )
    with overlapping(4), watched as set_clock:
        record(scenario, "overlapping.h5", every=11)
        assert set_clock.called
        assert_same_frames("apart.h5", "overlapping.h5", trust=True)
    with pdrsim.open("apart.h5") as apart, pdrsim.open("overlapping.h5") as other:
        np.testing.assert_array_equal(apart.objective, other.objective)
        for edge in (0, 100):
            np.testing.assert_array_equal(
                apart.history("load", edge=edge), other.history("load", edge=edge)
            )


class FaultyEdge(pdrsim.Edge):
    raises: float = 0.0

    def step(self):
        if self.number == 200 and self.round == 7:
            self.flow[int(1000 * self.raises)] = np.nan


@pytest.mark.parametrize("raises", [0.0, 1.0])
def test_a_fault_is_named_by_its_own_round_and_agent(raises):
    scenario, messages = grid(9, 300, merge="none", rule=pdrsim.Rule(edge=FaultyEdge)), set()
    for count in (1, 4):
        with overlapping(count), pytest.raises(pdrsim.RunError, match="Round 7 ") as caught:
            pdrsim.Simulation(scenario, set={"rule.raises": raises}).step(12)
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_rounds_overlap_only_where_that_is_right_and_pays(monkeypatch):
    def at_once(scenario):
        return engine_of(scenario).device.overlap

    assert at_once(grid(30)) == 1
    monkeypatch.setattr(overlap, "SMALLEST_OVERLAPPED", 0)
    assert at_once(grid(30)) > 1
    assert at_once(grid(30, rule="accelerated")) == 1
    star = [["hub", leaf, 1] for leaf in range(50)]
    assert at_once(inline(star, [[0, 1, 1]], "duplex")) == 1

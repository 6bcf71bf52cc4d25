import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pdrsim
from tests.helpers import cli, grid, inline, random_problem, record, rounds
from tests.oracles import highs_limit


@given(
    st.integers(0, 10**6),
    st.sampled_from(["directed", "duplex", "shared"]),
    st.sampled_from(["zero", "routed"]),
)
def test_the_verdict_is_about_the_final_network(seed, links, start):
    (edges, demands), random = random_problem(seed, odd=False), np.random.default_rng(seed)
    rated, failed, scale, events = [edge[2] for edge in edges], set(), 1.0, []
    for round in sorted(random.integers(0, 40, 5).tolist()):
        link = int(random.integers(len(edges)))
        kind = random.choice(["fail", "restore", "capacity", "scale"])
        value = random.uniform(0.2, 3)
        chosen = {"edge": link * (1 if links == "directed" else 2)}
        if kind == "scale":
            scale = value
        elif kind == "capacity":
            rated[link] = value
        else:
            (failed.add if kind == "fail" else failed.discard)(link)
        what = {"scale": value, "capacity": [*edges[link][:2], value]}.get(kind, edges[link][:2])
        events.append({"round": round, str(kind): what, **chosen})
    final = [[a, b, 0 if link in failed else rated[link]] for link, (a, b, _) in enumerate(edges)]
    limit = highs_limit(final, demands, links)
    assume(abs(limit / scale - 1) > 0.005)

    summary = record(inline(edges, demands, links, events=events, start=start))
    assert (
        summary.verdict == ("feasible" if scale < limit else "infeasible")
        and summary.rounds > round
    )
    assert summary.recovery_rounds == (summary.rounds - round if scale < limit else None)
    with pdrsim.open("run.h5") as trajectory:
        assert not trajectory[-1].load.reshape(len(edges), -1)[list(failed)].any()
    cli("verify", "run.h5")


def test_an_event_acts_after_the_frame_of_its_round():
    simulation = pdrsim.Simulation(
        inline(
            [["a", "b", 5], ["a", "c", 5], ["c", "b", 5]],
            [["a", "b", 2]],
            events=[{"round": 5, "fail": ["a", "b"]}],
        )
    )
    simulation.step(5)
    assert simulation.load[0] > 0
    simulation.step(1)
    assert simulation.load[0] == 0


@pytest.mark.parametrize("links", ["duplex", "shared"])
@pytest.mark.parametrize("merges", [("origin", "origin"), ("none", "origin"), ("none", "none")])
def test_an_earlier_flow_is_matched_by_name(links, merges):
    edges = [["a", "b", 9], ["b", "c", 9], ["c", "a", 9]]
    demands = [["a", "c", 3], ["b", "a", 2], ["a", "b", 1]]
    record(inline(edges, demands, links, merge=merges[0], stop=rounds(600)))
    summary = pdrsim.run(
        inline(
            [[b, a, u] for a, b, u in edges[::-1]],
            demands[::-1],
            links,
            merge=merges[1],
            start="run.h5",
        )
    )
    assert (summary.verdict, summary.rounds) == ("feasible", 0) and summary.objective < 1e-8


def test_an_earlier_run_of_another_network_is_refused():
    record(inline([["a", "b", 1]], [["a", "b", 1]]))
    with pytest.raises(pdrsim.InputError, match="shares no edge"):
        pdrsim.run(grid(start="run.h5"))


@pytest.mark.parametrize("merge", ["origin", "none"])
def test_a_routed_start_meets_every_demand_and_replays(merge):
    record(grid(links="shared", merge=merge, start="routed", stop=rounds(10)), every=100)
    with pdrsim.open("run.h5") as trajectory:
        assert (
            trajectory.worst_imbalance[0] < 1e-4
            and trajectory[0].flow.any()
            and trajectory[6].drift == 0
        )


def test_max_seconds_stops_a_run():
    assert (
        pdrsim.run(grid(stop={"when": "rounds", "max_rounds": 10**12, "max_seconds": 0.05})).stopped
        == "max_seconds"
    )

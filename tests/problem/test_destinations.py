"""Commodities by destination, against a linear program with one commodity for each demand."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pdrsim
from tests.engine.test_mpi import needs_mpi, on_ranks
from tests.helpers import (
    ROUGH,
    RULES,
    SCENARIOS,
    assert_same_frames,
    cli,
    grid,
    inline,
    record,
    rounds,
    write,
)
from tests.oracles import arcs_of, check_exports
from tests.proofs.test_verdicts import assert_right, link_kinds, seeds
from tests.simulation.test_splits import check_splits

pytestmark = pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
starts = st.sampled_from(["zero", "routed"])


class Drawn:
    """A one-way ring with chords, and up to three more vertices that no route may cross."""

    def __init__(self, seed, links):
        random = np.random.default_rng(seed)
        self.links, self.zones = links, int(random.choice([0, 2, 3]))
        self.count = self.zones + int(random.integers(3, 6))
        ring = list(range(self.zones + 1, self.count + 1))
        ends = list(zip(ring, ring[1:] + ring[:1], strict=True))
        for zone in range(1, self.zones + 1):
            ends += [(zone, random.choice(ring)), (random.choice(ring), zone)]

        def pair():
            return tuple((1 + random.choice(self.count, 2, replace=False)).tolist())

        ends += [pair() for _ in range(random.integers(1, 6))]
        self.edges = [[int(a), int(b), float(random.uniform(1, 10))] for a, b in ends]
        self.costs = random.integers(1, 9, len(ends))
        pairs = dict.fromkeys(pair() for _ in range(random.integers(2, 10)))
        self.demands = [[a, b, float(random.uniform(0.5, 4))] for a, b in pairs]
        self.values = random.integers(1, 4, len(pairs)).tolist()

    def scenario(self, scale, goal="fit", merge="destination", **keys):
        lines = [f"<NUMBER OF NODES> {self.count}", f"<FIRST THRU NODE> {self.zones + 1}"]
        lines += [f"<NUMBER OF LINKS> {len(self.edges)}", "<END OF METADATA>"]
        for (a, b, capacity), cost in zip(self.edges, self.costs, strict=True):
            lines.append(f"{a} {b} {capacity!r} 1 {cost} 0.15 4 1 0 1 ;")
        Path("drawn_net.tntp").write_text("\n".join(lines))
        demands = self.demands
        if goal == "most":
            demands = [[*row, value] for row, value in zip(demands, self.values, strict=True)]
        network = {"file": "drawn_net.tntp", "links": self.links, "through_zones": False}
        network["columns"] = {"direction": False}  # Opposite rows are parallel links.
        return {
            **inline([], demands, scale=scale, merge=merge, goal=goal, **keys),
            "network": network,
        }

    def best(self, goal, scale=1.0):
        """The variables are each demand's flows, each demand's amount, and one common scale."""
        arcs, capacities = arcs_of(self.edges, self.links)
        tails, heads, resources = np.array(arcs).T
        sources, targets, amounts = np.array(self.demands).T
        count, flows = len(amounts), len(amounts) * len(arcs)
        unit = np.eye(self.count + 1)
        ends = unit[sources.astype(int)] - unit[targets.astype(int)]
        supplies = (np.eye(count)[:, np.newaxis, :] * ends[:, :, np.newaxis]).reshape(-1, count)
        inflows = np.kron(np.eye(count), unit[:, heads] - unit[:, tails])
        balance = np.hstack([inflows, supplies, np.zeros((len(supplies), 1))])
        if goal != "most":
            alike = np.hstack([np.zeros((count, flows)), np.eye(count), -amounts[:, np.newaxis]])
            balance = np.vstack([balance, alike])
        loads = np.pad(
            np.tile(np.eye(len(capacities))[:, resources], count), ((0, 0), (0, count + 1))
        )
        crosses = (tails <= self.zones) & (tails != sources[:, np.newaxis])
        bounds = [(0, 0 if closed else None) for closed in crosses.ravel()]
        bounds += [(0, scale * amount if goal == "most" else None) for amount in amounts]
        bounds += [(0, None) if goal == "fit" else (scale, scale)]
        cost = np.zeros(flows + count + 1)
        if goal == "cheapest":
            cost[:flows] = np.tile(np.repeat(self.costs, len(arcs) // len(self.edges)), count)
        elif goal == "most":
            cost[flows:-1] = np.negative(self.values)
        else:
            cost[-1] = -1
        return abs(linprog(cost, loads, capacities, balance, np.zeros(len(balance)), bounds).fun)


def assert_between(limits, best, gap):
    assert limits.lower <= best * (1 + 1e-6) and best <= limits.upper * (1 + 1e-6)
    assert limits.lower >= limits.upper * (1 - gap)


@settings(max_examples=60)
@given(seeds, link_kinds, starts, st.sampled_from([0.6, 0.98, 1.02]))
def test_verdicts_and_margins(seed, links, start, share):
    drawn = Drawn(seed, links)
    scenario = drawn.scenario(share * drawn.best("fit"), start=start)
    assert_right(result := record(scenario), share)
    assert result.commodities == len({target for _, target, _ in drawn.demands})
    cli("verify", "run.h5")
    check_splits(result, set(map(str, range(1, drawn.zones + 1))))
    assert_between(pdrsim.margin(scenario).bounds, 1 / share, 1e-3)


@settings(max_examples=30)
@given(seeds, link_kinds, starts, st.sampled_from([0.9, 1.05]))
def test_the_cheapest_flow(seed, links, start, share):
    drawn = Drawn(seed, links)
    scale = share * drawn.best("fit")
    assert_right(result := record(drawn.scenario(scale, "cheapest", start=start)), share)
    if share < 1:
        assert_between(result.cost, drawn.best("cheapest", scale), 1e-3)
    cli("verify", "run.h5")


@settings(max_examples=30)
@given(seeds, link_kinds, starts)
def test_the_most_that_can_be_carried(seed, links, start):
    drawn = Drawn(seed, links)
    scale = 2 * drawn.best("fit")
    result = record(drawn.scenario(scale, "most", start=start))
    assert result.verdict == "optimal"
    assert_between(result.carried, drawn.best("most", scale), 1e-3)
    assert np.dot(result.demand_table()["carried"], drawn.values) == pytest.approx(
        result.carried.lower
    )
    cli("verify", "run.h5")


@settings(max_examples=20)
@given(seeds, link_kinds, starts)
def test_an_equilibrium_is_that_of_commodities_by_origin(seed, links, start):
    drawn = Drawn(seed, links)
    scale = 1.5 * drawn.best("fit")
    usual = drawn.scenario(scale, "equilibrium", "origin", start="routed", stop={"gap": 1e-9})
    result = record(drawn.scenario(scale, "equilibrium", start=start))
    assert result.verdict == "equilibrium"
    assert_between(result.cost, pdrsim.run(usual).cost.upper, 1e-3)
    cli("verify", "run.h5")


@settings(max_examples=12)
@given(seeds, link_kinds, starts)
def test_exported_paths_run_from_source_to_target(seed, links, start):
    drawn = Drawn(seed, links)
    if drawn.zones:
        reject()
    edges, demands = (
        [[str(a), str(b), x] for a, b, x in rows] for rows in (drawn.edges, drawn.demands)
    )
    result = record(inline(edges, demands, links, merge="destination", start=start))
    cli("export", "run.h5", "--routing", "paths.csv", "--edges", "edges.csv", "--force")
    lower, upper = check_exports("paths.csv", "edges.csv", edges, demands, links)
    assert lower >= result.bounds.lower * (1 - 1e-9)
    assert upper <= (result.bounds.upper or math.inf) * (1 + 1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_moves_the_mirror_image_of_its_flow_by_origin(rule):
    drawn, stop = Drawn(4, "directed"), rounds(25)
    keys = {"rule": rule, "stop": stop, "precision": "float64"}
    turned = ([[b, a, x] for a, b, x in rows] for rows in (drawn.edges, drawn.demands))
    record(inline(*turned, **keys), "origin.h5")
    record(inline(drawn.edges, drawn.demands, merge="destination", **keys))
    with pdrsim.open("run.h5") as ours, pdrsim.open("origin.h5") as mirror:
        assert ours[-1].flow.max() > 1
        np.testing.assert_allclose(ours[-1].flow, mirror[-1].flow, atol=1e-9)


def test_a_commodity_is_named_for_its_target_and_a_zone_shows_its_own_end():
    drawn = next(d for seed in range(99) if (d := Drawn(seed, "directed")).zones == 3)
    drawn.demands = [[1, 3, 1.0], [2, 3, 2.0], [3, 1, 4.0]]
    record(drawn.scenario(1.0, stop=rounds(1)))
    with pdrsim.open("run.h5") as run:
        zones = [list(run.vertex_names).index(name) for name in "123"]
        assert list(run.commodity_names) == ["3", "1"]
        assert run[0].imbalance[zones].tolist() == [[1, -4], [2, 0], [-3, 4]]


def test_events_replay_and_resume():
    events = [{"round": 5, "fail": [0, 1]}, {"round": 9, "scale": 0.4}]
    scenario = grid(merge="destination", events=events, messages=ROUGH, stop=rounds(20))
    record(scenario, "whole.h5", every=1)
    record({**scenario, "stop": rounds(12)}, every=7)
    pdrsim.run({**scenario, "record": {"file": "run.h5", "every": 7}}, resume=True)
    assert_same_frames("whole.h5", "run.h5")
    cli("verify", "run.h5")


def test_a_stranded_demand_is_named_the_right_way_round():
    scenario = inline([["a", "b", 1]], [["a", "b", 1], ["b", "a", 1]], merge="destination")
    for start in ("zero", "routed"):
        assert pdrsim.run({**scenario, "start": start}).stranded == [["b", "a"]]


@pytest.mark.parametrize("earlier", ["origin", "destination", "none"])
@pytest.mark.parametrize("later", ["origin", "destination", "none"])
def test_a_start_from_any_other_merge_keeps_the_loads(earlier, later):
    record(grid(merge=earlier, scale=0.3), "earlier.h5")
    result = record(grid(merge=later, scale=0.3, start="earlier.h5", rule="eso"))
    assert result.verdict == "feasible"
    with pdrsim.open("earlier.h5") as before, pdrsim.open("run.h5") as after:
        np.testing.assert_allclose(after[0].flow.sum(1), before[-1].flow.sum(1), 1e-5, 1e-6)
        if later == earlier:
            np.testing.assert_array_equal(after[0].flow, before[-1].flow)


@pytest.mark.parametrize("name", ["day", "overloaded"])
def test_the_studies_give_what_they_do_by_origin(name):
    def answers(merge):
        path, keys = SCENARIOS / f"{name}.yaml", {"demands.merge": merge, "record": False}
        margin = pdrsim.margin(path, set=keys, ecmp=True)
        failures = pdrsim.sweep(path, set=keys, each_failure=True)
        plan = pdrsim.upgrade(path, set=keys | {"network.module": 5})
        lowest = [row.bounds.lower for row in failures]
        return [margin.bounds.lower, margin.ecmp_margin, plan.cost.upper, *lowest]

    assert answers("destination") == pytest.approx(answers("origin"), 3e-3)


def test_the_agents_follow_a_series():
    keys = {"demands.merge": "destination", "record.file": "run.h5"}
    result = pdrsim.run(SCENARIOS / "day.yaml", set=keys)
    assert [o.interval for o in result.intervals if o.verdict != "feasible"] == ["03:00"]
    cli("verify", "run.h5")


@needs_mpi
@pytest.mark.parametrize(("links", "rule"), [("shared", "wave"), ("directed", "eso")])
def test_two_ranks_give_what_one_does(links, rule):
    """Under eso the router completes the routing."""
    drawn = next(d for seed in range(99) if (d := Drawn(seed, links)).zones == 3)
    scenario = drawn.scenario(0.999 * drawn.best("fit"), rule=rule)
    alone = record(scenario, "alone.h5")
    on_ranks(2, "run", write({**scenario, "record": {"file": "run.h5"}}))
    with pdrsim.open("run.h5") as run:
        assert (run.summary.verdict, run.summary.rounds) == ("feasible", alone.rounds)
    cli("verify", "run.h5")

"""The greatest total of value × amount that the network can carry."""

from typing import Any

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.problem.problem import reachable_amounts
from pdrsim.proofs import verify
from pdrsim.proofs.goals.findings import Answer, Findings, JsonObject
from pdrsim.proofs.goals.fit import repaired
from pdrsim.proofs.goals.goal import Goal, StoredProof
from pdrsim.proofs.optimality import best_tolls, prove_carried, value_of
from pdrsim.proofs.proof import EXACT, Proof
from pdrsim.proofs.prover import Prover
from pdrsim.support.wording import amount, cost_range, listed, rounded

MOST_SHORT = 10  # A summary lists so many of the demands that go short.
NEARLY = 0.97  # Of the traffic. Once the agents deliver so much, a repair may find room for all.
# A run waits up to this many rounds for a routing of all the traffic, if the tolls allow one.
WHOLE_ROUNDS = 10_000


class Carried(Answer):
    quantity, is_total = "carried", True
    export = "--demands demands.csv, for what each carries"

    @property
    def limits(self) -> JsonObject:
        return self.found.carried or self.found.bounds

    def words(self) -> str:
        found = self.found
        if found.carried is None or found.asked is None:
            return "there was no time to prove anything"
        if found.carried.lower >= found.asked and not found.shortest:
            return "all of this traffic is carried"
        most = "the greatest value" if found.traffic else "the most"
        limits = cost_range(**found.carried)
        return f"{most} that can be carried is {limits}, which is {_share(found)}"

    def figures(self) -> dict[str, float | None]:
        return {"Carried": self.found.carried.lower if self.found.carried else None}

    def rank(self) -> float:
        return float(self.limits.lower or 0)

    def details(self) -> dict[str, str]:
        lines, intervals = {"Going shortest": self._going_short(4)}, self.found.intervals or ()
        short = [o for o in intervals if o.get("asked") and o.carried.lower < o.asked]
        if least := min(short, key=lambda o: o.carried.lower / o.asked, default=None):
            share = _share(Findings(**Findings.fields_in(least)))
            lines["Least carried"] = f"{share}, in {least.interval}"
        return lines

    def remark(self) -> str:
        return f"Shortest: {self._going_short(1)}" if self.found.shortest else ""

    def _going_short(self, count: int) -> str:
        demands = (self.found.shortest or [])[:count]
        return listed(
            [f"{d.source} → {d.target} ({amount(d.carried)} of {amount(d.asked)})" for d in demands]
        )


def _share(found: Findings) -> str:
    def percent(part: float, whole: float | None) -> str:
        return f"{rounded(100 * part / (whole or 1), 4, False)}%"

    assert found.carried is not None
    of_value = percent(found.carried.lower, found.asked)
    if found.traffic is None:
        return f"{of_value} of what is asked"
    of_traffic = percent(found.traffic.carried, found.traffic.asked)
    return f"{of_traffic} of the traffic, and {of_value} of its value"


class Most(Goal):
    name = agents_goal = "most"
    reads, optimises, carries_part = ("values",), True, True

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        graph, (load, tolls) = prover.graph, prover.loads_and_prices(engine)
        reachable = reachable_amounts(graph.problem)
        pricing, whole = best_tolls(graph, prover.scratch, tolls), value_of(graph, reachable)
        routing, carried = prover.trimmed(engine)
        may_fit = pricing.bound * EXACT >= whole
        if may_fit and value_of(graph, carried) >= NEARLY * whole:
            if (complete := repaired(prover, engine, load)[0]).worst <= EXACT:
                routing, carried = complete, reachable
            elif since is not None and since < WHOLE_ROUNDS:
                return None
        return prove_carried(graph, routing, carried, pricing)

    def is_reached(self, proof: Proof) -> bool:
        return proof.limits is not None and proof.limits.gap <= (self.gap or 0)

    def findings(self, proof: Proof) -> dict[str, Any]:
        found = {"verdict": "undecided", "bounds": Findings().bounds, "overloaded": []}
        if (limits := proof.limits) is None or limits.carried is None:
            return found
        problem, asked, carried = proof.graph.problem, proof.graph.problem.amounts, limits.carried
        names, demands, shortest = problem.network.vertex_names, problem.demands, []
        # What is missing within the gap may well be carried by the best routing.
        short = np.flatnonzero(asked - carried > (self.gap or 0) * asked)
        for d in short[np.argsort((carried - asked)[short], kind="stable")[:MOST_SHORT]]:
            ends = {"source": names[demands.sources[d]], "target": names[demands.targets[d]]}
            shortest.append(JsonObject(ends, asked=float(asked[d]), carried=float(carried[d])))
        if (demands.worth != 1).any():
            found["traffic"] = JsonObject(asked=float(asked.sum()), carried=float(carried.sum()))
        return found | {
            "verdict": "optimal" if self.is_reached(proof) else "undecided",
            "carried": JsonObject(lower=limits.lower, upper=limits.upper),
            "asked": value_of(proof.graph, asked),
            "gap": limits.gap,
            "shortest": shortest,
        }

    def claims(self, found: Findings, proof: StoredProof) -> dict[str, bool]:
        problem, tolls, claimed = proof.problem, proof.prices, found.carried
        if claimed is None:
            return {"the run has met its goal, yet it has no limits": found.verdict == "undecided"}
        verify.require_prices(problem, tolls)
        distances = verify.demand_distances(problem, tolls, problem.capacities > 0)
        priced = problem.network.counted_once(np.flatnonzero(tolls))
        gains = problem.amounts @ np.maximum(problem.demands.worth - distances, 0)
        upper = float(problem.capacities[priced] @ tolls[priced] + gains)
        lower = float(problem.demands.worth @ proof.carried)
        gap, close = 1 - lower / upper if upper else 0.0, 1 + verify.ROUNDING
        worst = verify.worst_utilisation(problem, proof.load)
        lower_holds, upper_holds = claimed.lower <= lower * close, upper <= claimed.upper * close
        is_within = found.verdict != "optimal" or gap <= (self.gap or 0) + verify.ROUNDING
        return {
            f"the routing fills an edge to {worst:.9g} of its capacity": worst <= close,
            f"the routing carries {lower:.12g}, not {claimed.lower}": lower_holds,
            f"the tolls prove an upper limit of {upper:.12g}, not {claimed.upper}": upper_holds,
            f"the gap is {gap:.3g}, not {found.gap}": (found.gap or 0) >= gap - verify.ROUNDING,
            f"the gap of {gap:.3g} is not within {self.gap}": is_within,
        }

    def answer(self, found: Findings) -> Carried:
        return Carried(found)

"""The greatest total of value × amount that the network can carry."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.planning.router.job import Job
from pdrsim.planning.router.most import MostRouter
from pdrsim.problem.problem import Problem
from pdrsim.problem.reach import reachable_amounts
from pdrsim.proofs import verify
from pdrsim.proofs.carried import best_tolls, prove_carried, value_of
from pdrsim.proofs.goals.findings import Answer, Findings, Numbers
from pdrsim.proofs.goals.fit import repaired
from pdrsim.proofs.goals.goal import Goal, StoredProof
from pdrsim.proofs.paths.arcs import ArcGraph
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
    def limits(self) -> Numbers:
        return self.found.carried or self.found.bounds

    def words(self) -> str:
        found = self.found
        if found.carried is None or found.asked is None:
            return "there was no time to prove anything"
        if found.carried.lower >= found.asked and not found.shortest:
            return "all of this traffic is carried"
        most = "the greatest value" if found.traffic else "the most"
        return (
            f"{most} that can be carried is {cost_range(**found.carried)}, which is {_share(found)}"
        )

    def figures(self) -> dict[str, float | None]:
        return {"Carried": self.found.carried.lower if self.found.carried else None}

    def rank(self) -> float:
        return float(self.limits.lower or 0)

    def details(self) -> dict[str, str]:
        lines, intervals = {"Going shortest": self._going_short(4)}, self.found.intervals or ()
        short = [o for o in intervals if o.get("asked") and o.carried.lower < o.asked]
        if least := min(short, key=lambda o: o.carried.lower / o.asked, default=None):
            lines["Least carried"] = (
                f"{_share(Findings(**Findings.fields_in(least)))}, in {least.interval}"
            )
        return lines

    def remark(self) -> str:
        return f"Shortest: {self._going_short(1)}" if self.found.shortest else ""

    def _going_short(self, count: int) -> str:
        return listed(
            [
                f"{d.source} → {d.target} ({amount(d.carried)} of {amount(d.asked)})"
                for d in (self.found.shortest or [])[:count]
            ]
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

    def route(self, job: Job) -> str | None:
        graph = ArcGraph(job.problem)
        fitting = replace(job, problem=_without_stranded(job.problem), router=None)
        reason = fitting.to_verdict(0.0)
        assert fitting.router is not None
        job.router = router = MostRouter(graph, job.team, self.gap or 0, fitting.router)
        return reason or (None if router.settled else job.to_gap(router))

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        graph, (load, tolls) = prover.graph, prover.loads_and_prices(engine)
        reachable = reachable_amounts(graph.problem)
        pricing, whole = best_tolls(graph, prover.workspace, tolls), value_of(graph, reachable)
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
        problem = proof.graph.problem
        names, demands = problem.network.vertex_names, problem.demands
        missing = problem.amounts - limits.carried
        # What is missing within the gap may well be carried by the best routing.
        short = np.flatnonzero(missing > (self.gap or 0) * problem.amounts)
        traffic = Numbers(asked=float(problem.amounts.sum()), carried=float(limits.carried.sum()))
        return found | {
            **({"traffic": traffic} if (demands.worth != 1).any() else {}),
            "verdict": "optimal" if self.is_reached(proof) else "undecided",
            "carried": Numbers(lower=limits.lower, upper=limits.upper),
            "asked": value_of(proof.graph, problem.amounts),
            "gap": limits.gap,
            "shortest": [
                Numbers(
                    source=names[demands.sources[d]],
                    target=names[demands.targets[d]],
                    asked=float(problem.amounts[d]),
                    carried=float(limits.carried[d]),
                )
                for d in short[np.argsort(-missing[short], kind="stable")[:MOST_SHORT]]
            ],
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
        gap, worst = (
            1 - lower / upper if upper else 0.0,
            verify.worst_utilisation(problem, proof.load),
        )
        close = 1 + verify.ROUNDING
        return {
            f"the routing fills an edge to {worst:.9g} of its capacity": worst <= close,
            f"the routing carries {lower:.12g}, not {claimed.lower}": claimed.lower
            <= lower * close,
            f"the tolls prove an upper limit of {upper:.12g}, not {claimed.upper}": upper
            <= claimed.upper * close,
            f"the gap is {gap:.3g}, not {found.gap}": (found.gap or 0) >= gap - verify.ROUNDING,
            f"the gap of {gap:.3g} is not within {self.gap}": (
                found.verdict != "optimal" or gap <= (self.gap or 0) + verify.ROUNDING
            ),
        }

    def answer(self, found: Findings) -> Carried:
        return Carried(found)


def _without_stranded(problem: Problem) -> Problem:
    kept = reachable_amounts(problem) == problem.amounts
    demands = replace(problem.demands, amounts=problem.demands.amounts * kept, series=None)
    return problem if kept.all() else problem.with_demands(demands)

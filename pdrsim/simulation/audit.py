"""Verify a stored run: its checksums, and its proof against its problem."""

import math

import numpy as np

from pdrsim.model.delays import beckmann, delay_terms, delays_at
from pdrsim.proofs import verify
from pdrsim.proofs.prices import INFEASIBLE_BELOW
from pdrsim.scenario.settings import Experiment
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun

CLOSE = 1e-9


def audit(stored: StoredRun, trust: bool = False) -> list[str]:
    """Everything that is wrong. With `trust`, a user's delay may run."""
    faults, delay = [], stored.experiment.dynamics.model.delay
    if delay.custom and stored.summary and not trust:
        raise InputError(
            f"{stored.path}: checking this equilibrium would run code from the file "
            f"({delay.name}). If you trust the file, pass --trust."
        )
    if stored.settings["cost_checksum"] not in (
        None,
        layout.checksum([stored.experiment.problem.network.cost_terms]),
    ):
        faults.append("the costs do not match their checksum")
    if (
        layout.checksum(layout.problem_arrays(stored.experiment.problem).values())
        != stored.settings["checksum"]
    ):
        faults.append("the problem does not match its checksum")
    frames = range(len(stored.frame_rounds))
    if broken := [
        stored.frame_rounds[frame] for frame in frames if not stored.frame_is_intact(frame)
    ]:
        faults.append(
            f"the frame of round {', '.join(map(str, broken[:10]))} does not match its checksum"
        )
    if stored.summary is not None:
        try:
            faults += _proof_faults(stored)
        except (ValueError, IndexError, TypeError) as error:
            faults.append(f"the proof does not hold: {error}")
        faults += [f"{name} does not match its checksum" for name in stored.altered_proof_parts()]
    return faults


def _proof_faults(stored: StoredRun) -> list[str]:
    problem, summary = stored.experiment.final_problem, stored_summary(stored)
    stranded = verify.stranded_demands(problem)
    load = verify.routed_load(problem, stored.routing(), stranded)
    worst = math.inf if stranded.any() else verify.worst_utilisation(problem, load)
    bound = verify.price_bound(problem, stored.read("proof/prices"))
    lower, upper = (summary.bounds[side] for side in ("lower", "upper"))
    claims = {
        "the stored load is not the routing's": np.allclose(
            load, stored.read("proof/load"), CLOSE, 0
        ),
        f"the routing's worst utilisation, {worst:.9g}, does not prove the bound {lower}": (
            not lower or lower * worst <= 1 + CLOSE
        ),
        f"the prices prove an upper bound of {bound:.9g}, not {upper}": (
            upper is None or bound <= upper * (1 + CLOSE)
        ),
        "the routing does not fit, yet the verdict is feasible": (
            summary.verdict != "feasible" or worst <= 1 + stored.settings["stop"]["slack"] + 1e-12
        ),
        "the prices do not rule the traffic out, yet the verdict is infeasible": (
            summary.verdict != "infeasible" or bound < INFEASIBLE_BELOW + 1e-12
        ),
    }
    goal = stored.experiment.dynamics.goal
    if goal != "fit" and summary.verdict != "infeasible":
        claims |= _cost_claims(stored, load, worst)
    return [fault for fault, holds in claims.items() if not holds]


def _cost_claims(stored: StoredRun, load: Array, worst: float) -> dict[str, bool]:
    experiment, summary, stop = stored.experiment, stored_summary(stored), stored.settings["stop"]
    problem, prices = experiment.final_problem, stored.read("proof/prices")
    finished = summary.stopped == "verdict" or summary.verdict == "equilibrium"
    if summary.cost is None:
        return {"the run has met its goal, yet it has no limits on the cost": not finished}
    if experiment.dynamics.goal == "cheapest":
        lower, upper = verify.cheapest_limits(problem, load, prices)
        upper = upper if worst <= 1 + stop["slack"] + 1e-12 else math.inf
        gap, claims = 1 - lower / upper if upper else 0.0, {}
    else:
        delays, upper = _delays(experiment, load)
        routed = float(delays @ load)
        gain = routed - verify.cost_on_shortest_paths(problem, delays)
        lower, gap = max(upper - gain, 0), gain / (routed or 1)
        claims = {"the stored delays are not the routing's": np.allclose(delays, prices, 1e-7, 0)}
        claims["a demand has no path"] = math.isfinite(worst)
    claimed = summary.cost
    return claims | {
        f"the lower limit on the cost is {lower:.12g}, not {claimed.lower}": claimed.lower
        <= lower * (1 + CLOSE),
        f"the upper limit on the cost is {upper:.12g}, not {claimed.upper}": claimed.upper is None
        or claimed.upper >= upper * (1 - CLOSE),
        f"the gap is {gap:.3g}, not {summary.gap}": summary.gap is None
        or summary.gap >= gap - CLOSE,
        f"the gap of {gap:.3g} is not within {stop['gap']}": not finished
        or gap <= stop["gap"] + CLOSE,
    }


def _delays(experiment: Experiment, load: Array) -> tuple[Array, float]:
    problem, delay = experiment.final_problem, experiment.dynamics.model.delay
    if not delay.custom:
        return verify.bpr_delays(problem, load, delay.parameters["alpha"], delay.parameters["beta"])
    terms, load = delay_terms(problem, delay), problem.network.pooled(load)
    links = problem.network.counted_once(np.arange(len(load)))
    return delays_at(delay, load, terms), beckmann(delay, load[links], terms[:, links])

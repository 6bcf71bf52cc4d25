"""Verify a stored run: its checksums, and its proof against its problem."""

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import INTERVAL
from pdrsim.proofs import verify
from pdrsim.proofs.goals.findings import Findings, combined
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover, flows_by_origin
from pdrsim.support.errors import InputError, warn
from pdrsim.support.wording import counted
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Replay


def audit(stored: StoredRun, trust: bool = False) -> list[str]:
    """Everything that is wrong. With `trust`, a user's delay may run."""
    faults, delay = [], stored.experiment.algorithm.model.delay
    if delay.custom and stored.summary and not trust:
        raise InputError(
            f"{stored.path}: checking this equilibrium would run code from the file "
            f"({delay.name}). If you trust the file, pass --trust."
        )
    problem, settings = stored.experiment.problem, stored.settings
    if settings["cost_checksum"] not in (None, layout.checksum([problem.network.cost_terms])):
        faults.append("the costs do not match their checksum")
    if settings["checksum"] != layout.checksum(layout.problem_arrays(problem).values()):
        faults.append("the problem does not match its checksum")
    if broken := list(map(str, stored.frame_rounds[~stored.intact_frames()])):
        faults.append(f"the frame of round {', '.join(broken[:10])} does not match its checksum")
    if stored.summary is not None:
        try:
            faults += _proof_faults(stored)
            faults += _series_faults(Replay(stored, trust)) if settings["follows"] else []
        except (ValueError, IndexError, TypeError) as error:
            faults.append(f"the proof does not hold: {error}")
        faults += [f"{name} does not match its checksum" for name in stored.altered_parts()]
    return faults


def _proof_faults(stored: StoredRun) -> list[str]:
    problem, goal = stored.proved_problem, stored.experiment.goal_within(stored.stop)
    found = stored.outcomes[-1] if stored.settings["follows"] else stored.findings
    proof = goal.checked(problem, stored.routing, stored.read("proof/prices"))
    load, tolerance = stored.read("proof/load"), 1e-13 * problem.amounts.sum()
    same = np.allclose(proof.load, load, verify.ROUNDING, tolerance)
    claims = {"the stored load is not the routing's": same}
    claims |= goal.claims(Findings(**Findings.fields_in(found)), proof)
    return [fault for fault, holds in claims.items() if not holds]


def _series_faults(replay: Replay) -> list[str]:
    """Only the last interval's proof is stored. The others are found again, and then checked."""
    stored, goal = replay.stored, replay.stored.experiment.goal_within(replay.stored.stop)
    whole = combined(stored.outcomes, len(stored.experiment.problem.demands.series or ()))
    faults = [
        f"the summary's {key} is not that of its intervals"
        for key in ("verdict", "bounds", "intervals")
        if stored.findings[key] != whole[key]
    ]
    ends = [event.round for event in stored.experiment.events if event.kind == INTERVAL]
    rerouted = 0
    for number, (outcome, end) in enumerate(zip(stored.outcomes, ends, strict=False)):
        stepper = replay.seek(end) if replay.may_recompute else None
        if stepper is None or replay.drift:
            cause = "its rounds drift here" if stepper else "that would run its code (see --trust)"
            left = counted(len(ends) - number, "interval")
            warn(f"{stored.path}: the proofs of {left} were not checked, because {cause}.")
            break
        since = end - (stepper.round_of_last_event_before(end) or 0) if outcome.early else None
        found = Findings(**Findings.fields_in(outcome))
        claims, needed_router = _proved_again(goal, found, stepper, since)
        rerouted += needed_router
        place = f"in interval {outcome.interval}"
        faults += [f"{place}, {fault}" for fault, holds in claims.items() if not holds]
    if rerouted:
        warn(
            f"{stored.path}: the bounds of {counted(rerouted, 'interval')} were confirmed by the "
            "centralised router, because the agents' flow gives other proofs here than it did."
        )
    return faults


def _proved_again(
    goal: Goal, found: Findings, stepper: Stepper, since: int | None
) -> tuple[dict[str, bool], bool]:
    """Return whether each claim holds, and whether it took the router to confirm them all."""
    prover = Prover(stepper.problem, goal.slack, True)
    proof = goal.prove(prover, stepper.engine, since) or goal.prove(prover, stepper.engine)
    assert proof is not None
    claims = _claims(goal, found, proof, stepper.engine)
    if all(claims.values()) or goal.optimises:
        return claims, False
    from pdrsim.planning.door import tightest_proof

    # Another release or back end may have completed the same flow to a better routing.
    again = _claims(goal, found, tightest_proof(stepper.problem, goal.slack), None).values()
    claims = {text: claims[text] or ok for text, ok in zip(claims, again, strict=True)}
    return claims, all(claims.values())


def _claims(goal: Goal, found: Findings, proof: Proof, engine: Engine | None) -> dict[str, bool]:
    flows = flows_by_origin(proof, engine)
    return goal.claims(found, goal.checked(proof.graph.problem, flows, proof.edge_prices))

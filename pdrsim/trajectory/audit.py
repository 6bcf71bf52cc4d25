"""Verify a stored run: its checksums, and its proof against its problem."""

import math

import numpy as np

from pdrsim.goals.goal import Findings, StoredProof
from pdrsim.problem.network import utilisation
from pdrsim.problem.reach import pathless
from pdrsim.proofs import verify
from pdrsim.support.errors import InputError
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun


def audit(stored: StoredRun, trust: bool = False) -> list[str]:
    """Everything that is wrong. With `trust`, a user's delay may run."""
    faults, delay = [], stored.experiment.dynamics.model.delay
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
    frames = enumerate(stored.frame_rounds)
    if broken := [str(round) for frame, round in frames if not stored.frame_is_intact(frame)]:
        faults.append(f"the frame of round {', '.join(broken[:10])} does not match its checksum")
    if stored.summary is not None:
        try:
            faults += _proof_faults(stored)
        except (ValueError, IndexError, TypeError) as error:
            faults.append(f"the proof does not hold: {error}")
        faults += [f"{name} does not match its checksum" for name in stored.altered_parts()]
    return faults


def _proof_faults(stored: StoredRun) -> list[str]:
    problem, stop = stored.experiment.final_problem, stored.settings["stop"]
    stranded = np.isin(np.arange(len(problem.demands)), pathless(problem)) & (problem.amounts > 0)
    load = verify.routed_load(problem, stored.routing(), stranded)
    shares = utilisation(problem.network.pooled(load), problem.capacities)
    worst = math.inf if stranded.any() else float(shares.max(initial=0))
    claims = stored.experiment.goal_within(stop["gap"], stop["slack"]).claims(
        Findings(**stored.findings), StoredProof(problem, load, worst, stored.read("proof/prices"))
    )
    same = np.allclose(
        load, stored.read("proof/load"), verify.ROUNDING, 1e-13 * problem.amounts.sum()
    )
    claims = {"the stored load is not the routing's": same, **claims}
    return [fault for fault, holds in claims.items() if not holds]

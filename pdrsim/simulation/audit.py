"""Verify a stored run: its checksums, and its proof against its problem."""

import math

import numpy as np

from pdrsim.proofs import verify
from pdrsim.proofs.prices import INFEASIBLE_BELOW
from pdrsim.simulation.summary import stored_summary
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun

CLOSE = 1e-9


def audit(stored: StoredRun) -> list[str]:
    """Everything that is wrong."""
    faults = []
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
    return [fault for fault, holds in claims.items() if not holds]

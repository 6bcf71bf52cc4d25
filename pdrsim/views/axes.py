"""The axes of all that has a history. State that is an array has a last axis of its own."""

from pdrsim.trajectory.history import named_state, quantities
from pdrsim.trajectory.reader import StoredRun


def axes_of(stored: StoredRun) -> dict[str, dict[str, int]]:
    """For each quantity, the length of each axis by its name, in order."""
    problem, algorithm = stored.experiment.problem, stored.experiment.algorithm
    lengths = {
        "round": stored.length,
        "vertex": problem.network.vertex_count,
        "edge": problem.network.edge_count,
        "commodity": problem.demands.commodity_count,
    }
    found = {
        name: {axis: lengths[axis] for axis in ("round", *axes)}
        for name, axes in quantities(algorithm).items()
    }
    for name, piece in named_state(algorithm).items():
        if piece.length:
            found[name][f"{name}_entry"] = piece.length
    return found

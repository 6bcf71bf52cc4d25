"""What is timed, and the yardstick of each entry.

A yardstick is another entry, or a peer, and how many of it would be a fair price.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    text: str  # A command line, or Python in which the names of calls.py stand ready.
    yardstick: str
    times: float = 1

    @property
    def is_command(self) -> bool:
        return self.text.startswith(("pdrsim ", "python "))


def _entries(yardstick: str, *texts: str, times: float = 1) -> list[Entry]:
    return [Entry(text, yardstick, times) for text in texts]


GOALS = ("most", "cheapest", "equilibrium")
RULES = ("gossip", "back_pressure", "two_hops")
MARGINS_FOR_FAILURES = 100

# The fields in braces are filled in by timing.Checkout.
RUN = "pdrsim run scenario.yaml --set record.file=run.h5 --force"
MARGIN = "pdrsim margin scenario.yaml"
SWEEP = "pdrsim sweep scenario.yaml --vary seed=1..3 --out cases.csv --force"
INSPECT = "pdrsim inspect run.h5 --edge-number 0 --round {furthest}"
PLAYER = "pdrsim replay run.h5 --html run.html --force"
EXPORT = "pdrsim export run.h5 --{} out.csv --force"
VERIFY = "pdrsim verify run.h5"
START = "python -c 'import click'"
READ_TABLES = "python {calls} read_tables"
READ_RUN = "python {calls} read_run"
NUMPY_RUN = "python {calls} numpy_rounds {rounds}"
TABLES = ("routing", "splits", "edges", "demands", "rounds", "loads")

COMMANDS = [
    Entry(RUN, NUMPY_RUN),
    *_entries(START, "pdrsim --help", "pdrsim init starter --force"),
    Entry("pdrsim check scenario.yaml", READ_TABLES),
    *_entries(READ_RUN, "pdrsim info run.h5", VERIFY),
    *_entries(
        RUN,
        "pdrsim run overloaded.yaml",
        *(f"pdrsim run scenario.yaml --set goal={goal}" for goal in GOALS[1:]),
        "pdrsim run overloaded.yaml --set goal=most",
        MARGIN,
        f"{MARGIN} --ecmp --set network.columns.metric=cost",
        *map(EXPORT.format, TABLES),
        INSPECT,
        "pdrsim inspect run.h5 --vertex 'site 0'",
        "pdrsim replay run.h5",
        "pdrsim replay run.h5 --round {furthest} --json",
        PLAYER,
        f"{PLAYER} {{commodities}}",
        "pdrsim replay run.h5 --gif run.gif --force",
        "pdrsim plot run.h5 --out run.png --force",
        "pdrsim gpu scenario.yaml",
    ),
    *_entries(RUN, SWEEP, "pdrsim run day.yaml", times=3),
    Entry("pdrsim sweep day.yaml --each-interval", MARGIN, 3),
    Entry("pdrsim upgrade overloaded.yaml --out bought.csv --force", MARGIN),
    *_entries(
        MARGIN,
        "pdrsim sweep scenario.yaml --each-failure",
        "pdrsim upgrade scenario.yaml --each-failure",
        "pdrsim report scenario.yaml --out report.html --force",
        times=MARGINS_FOR_FAILURES,
    ),
]

RUN_CALL = "pdrsim.run(scenario, set={'record': {'file': 'run.h5'}}, force=True)"
MARGIN_CALL = "pdrsim.margin(scenario)"
NUMPY_STEPS = "numpy_rounds(100)"
NAMES = ("vertex_names", "edge_ends", "commodity_names")
STATE = ("round", "flow", "height", "imbalance", "load", "capacity", "congestion", "objective")
STATE += ("delivered", "vertex_state", "edge_state", *NAMES)
SCALARS = ("objective", "worst_imbalance", "worst_overload", "delivered")


def _reading(name: str, *attributes: str) -> str:
    return ", ".join(f"{name}.{attribute}" for attribute in attributes)


CALLS = [
    Entry(RUN_CALL, "numpy_rounds({rounds})"),
    Entry("pdrsim.Simulation(scenario)", "read_tables()"),
    *_entries(
        "read_run()",
        "pdrsim.open('run.h5').close()",
        _reading("trajectory", "summary", "stored_rounds", *SCALARS, *NAMES),
        "trajectory.history('load')",
        "trajectory.history('congestion')",
        "trajectory.close()",
        _reading("frame", *STATE, "asked", "stored", "drift"),
    ),
    *_entries(
        NUMPY_STEPS,
        "simulation.step(100)",
        "for _ in range(100): simulation.step(); simulation.imbalance",
        *(f"{rule}.step(100)" for rule in RULES),
        "for n in range(10): simulation.apply({'fail': links[n]}); simulation.step(10)",
    ),
    *_entries(
        NUMPY_STEPS,
        _reading("simulation", *STATE, "residual"),
        "copy.deepcopy(simulation)",
        "pickle.loads(pickle.dumps(simulation))",
        times=0.1,
    ),
    *_entries(
        RUN_CALL,
        *(f"pdrsim.run(scenario, set={{'goal': '{goal}'}})" for goal in GOALS[1:]),
        "pdrsim.run('overloaded.yaml', set={'goal': 'most'})",
        MARGIN_CALL,
        "result.as_dict()",
        *(f"result.{table}_table()" for table in ("edge", "path", "split", "demand")),
        "simulation.prove()",
        "simulation.save('saved.h5', force=True)",
        "trajectory[{furthest}].flow",
        "for each in trajectory: each.flow",
        "trajectory.residual",
        "trajectory.history('height', vertex='site 0')",
        "trajectory.history('flow', commodity='site 0')",
        "trajectory.to_xarray()['flow'].sel(commodity='site 0', round={furthest}).values",
        "trajectory.fork({furthest})",
        "trajectory.plot().savefig('run.png')",
        "trajectory._repr_html_()",
        "pdrsim.plot(cases).savefig('cases.png')",
    ),
    Entry("pdrsim.sweep(scenario, vary={'seed': range(3)})", RUN_CALL, 3),
    Entry("pdrsim.sweep('day.yaml', each_interval=True)", MARGIN_CALL, 3),
    Entry("pdrsim.upgrade('overloaded.yaml').as_dict()", MARGIN_CALL),
    Entry("pdrsim.sweep(scenario, each_failure=True)", MARGIN_CALL, MARGINS_FOR_FAILURES),
]

ENTRIES = [*COMMANDS, *CALLS]

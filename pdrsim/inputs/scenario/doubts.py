"""Once the inputs are read: what is in doubt between them, and the keys with no effect."""

from collections.abc import Sequence

import numpy as np

from pdrsim.inputs.formats.directions import mirrored
from pdrsim.inputs.formats.source import Source, plain_title
from pdrsim.inputs.scenario.fields import Field
from pdrsim.problem.problem import Problem
from pdrsim.problem.reach import pathless
from pdrsim.support.errors import counted, quote, warn

# Where the busiest vertex sends a share of its capacity within these bounds, the two are in one
# unit. Data rates go up in steps of 1,000.
LIKELY_LOADS = (0.003, 10)
# An answer would be wrong if the scenario named a column for one of these, and nothing read it.
BINDING_ROLES = ("status", "max_utilisation", "lanes", "direction", "capacity", "demand")
BINARY = ("xlsx", "omx", "parquet")
# Each value is the reason that the user is given when no reader has used that key.
READERS_KEYS = {
    "capacity": "no link lacks one",
    "use": "no column lists uses",
    "names": "no node table has zones",
    "dates": "no label is a date such as 03/04/2025",
    "order": "this is no matrix without labels",
    "unit": "no input states a unit",
    "through_zones": "the network has no zones",
    "module": "every link has a module of its own",
}


def doubt_units(links: Source, traffic: Source, problem: Problem, keys: Field) -> None:
    """`keys` are those of the demands."""
    units = links.units
    is_off = any(source.keys.columns.get("unit", "") is None for source in (links, traffic))
    if is_off or not len(problem.demands):
        return
    is_scaled = keys["scale"].given or keys["of_limit"].given
    has_heading = "demand" in traffic.log.used
    cause, choices = units.doubt(is_scaled or not has_heading or _are_alike(problem))
    if cause:
        traffic.doubt(cause, choices)
    elif units.target and not units.chosen and len(units.found) == 1:
        lacking = traffic if "capacity" in units.found else links
        lacking.log.assume(f"the numbers state no unit, and are taken to be in {units.target.name}")


def _are_alike(problem: Problem) -> bool:
    count = problem.network.vertex_count
    sent = np.bincount(problem.demands.sources, problem.amounts, count)
    room = np.bincount(problem.network.tails, problem.capacities, count)
    busiest = (sent[room > 0] / room[room > 0]).max(initial=0)
    return not busiest or LIKELY_LOADS[0] <= busiest <= LIKELY_LOADS[1]


def doubt_one_way_links(links: Source, problem: Problem) -> None:
    """For a table that states no direction. It may list each two-way link once."""
    network, demands = problem.network, problem.demands
    if mirrored(np.column_stack([network.tails, network.heads])).any():
        return
    both_ways = mirrored(np.column_stack([demands.sources, demands.targets]))
    if both_ways.any():
        ends = (side[both_ways.argmax()] for side in (demands.sources, demands.targets))
        links.doubt(
            "no link runs both ways, but the traffic does, as between "
            f"{' and '.join(quote(network.vertex_names[end]) for end in ends)}.",
            {
                "If each link has its capacity each way": {"links": "duplex"},
                "If it has it for both ways together": {"links": "shared"},
                "If each link is one-way": {"links": "directed"},
            },
        )
    elif stranded := len(pathless(problem)):
        count = counted(stranded, "demand")
        links.log.assume(
            f"the links are one-way, and leave {count} with no path (see network.links)"
        )


def check_keys(source: Source, field: Field, all_read: Sequence[Source]) -> None:
    """`field` has the scenario's keys for this input, if it has any."""
    for role in BINDING_ROLES:
        if source.keys.columns.get(role) and f"columns.{role}" not in source.log.heeded:
            source.doubt(f"columns.{role} cannot be applied to this input. Remove it.")
    logs = [other.log for other in all_read]
    titles = {plain_title(n) for log in logs for n in (*log.held, *log.labels, *log.used.values())}
    absent = [name for name in source.keys.ignore if plain_title(name) not in titles]
    faults = [f"{key} has no effect, because {why}." for key, why in _idle(source, field).items()]
    if absent and field["ignore"].given:
        faults.insert(0, f"ignore has {quote(absent[0])}, which names nothing here.")
    if faults and not source.refusal():
        sentences = (f"{source.keys.key}.{fault} Remove it." for fault in faults)
        warn(f"{source.place()}: {' '.join(sentences)}")


def _idle(source: Source, field: Field) -> dict[str, str]:
    """Each key that had no effect, with the reason."""
    idle = {key: cause for key, cause in READERS_KEYS.items() if key not in source.log.heeded}
    if not field["file"].given:
        idle |= dict.fromkeys(("format", "encoding"), "no file is read")
    elif source.format in BINARY:
        idle["encoding"] = "this is no text file"
    is_inline = field["edges"].given or field["list"].given
    if source.format in (None, "omx", "array") and not is_inline:
        idle["decimal"] = "no number is written as text"
    if source.format != "xlsx":
        idle["sheet"] = "this is no workbook"
    causes = {key: cause for key, cause in idle.items() if field[key].given}
    for role, name in source.keys.columns.items():
        if name and f"columns.{role}" not in source.log.heeded:
            causes[f"columns.{role}"] = f"nothing here reads a column for the {role}"
    return causes

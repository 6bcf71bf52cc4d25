"""Once the inputs are read: sort the columns that nothing has used, and compare the inputs.

A column that bears on capacity, demand, price or routes is a doubt, and the input is refused.
Numbers under any other heading are left out, as an assumption of the answer. The rest is harmless.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pdrsim.inputs.formats.chronology import is_moment
from pdrsim.inputs.formats.costs import cost_fit, term_of
from pdrsim.inputs.formats.directions import mirrored
from pdrsim.inputs.formats.numbers import any_number, is_number
from pdrsim.inputs.formats.repeats import ALTERNATIVES
from pdrsim.inputs.formats.source import Source, plain_title
from pdrsim.inputs.formats.status import DOWN, NO, UNSURE, UP, YES, names_status, status_word
from pdrsim.inputs.formats.table.headings import (
    AXES,
    REMARKS,
    UTILISATION,
    amount_fit,
    heading_of,
    word_set,
)
from pdrsim.inputs.formats.units import Choices, split_unit, unit_in
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.problem.problem import Problem, pathless
from pdrsim.support.wording import counted, listed, quote

MOST_NAMED = 12
# Where the busiest vertex sends a share of its capacity within these bounds, the two are in one
# unit. Data rates go up in steps of 1,000.
LIKELY_LOADS = (0.003, 10)
IDS = word_set(
    "id ids uid uuid fid osmid objectid # index idx seq row key ref code name label unnamed version"
)
# These are ids after one of the things below. After another word, they may count something.
NUMBERS = word_set("no nr num number")
NUMBERED = word_set(
    "link edge arc node row line record serial order item demand zone id circuit contract po ticket"
)
COORDINATES = word_set("z coord coordinates pos position geometry geom wkt elevation altitude")
COORDINATES |= {*AXES["x"], *AXES["y"]}
BESIDE_COORDINATES = word_set("from to source target src dst origin dest start end o d a b node")
RECORDS = REMARKS | word_set(
    "date year built installed commissioned created updated owner centre center"
)
# These describe a link's cost or a demand's worth, which only some questions use.
OF_COSTS = word_set("cost price toll length distance dist km speed maxspeed latency delay metric")
OF_COSTS |= word_set("eur usd gbp")
OF_VALUES = word_set("value cost price revenue length distance dist priority")
LIMITS = word_set("max maximum min minimum limit bound budget sla factor multiplier scale")
TWO_WAY = word_set("both bothways twoway bidirectional duplex symmetric")
INVENTORY = word_set("fibre fiber core strand splice fault traffic")  # As in fibre count.
AMOUNT = re.compile(r"[<>~=≤≥$€£ ]*[-+−]?\d[\d.,' ]*(?:%|[$€£]|[^\W\d][\w/]{0,6})?")


class Bearing(NamedTuple):
    """A heading with one of these words bears on the subject."""

    subject: str
    words: frozenset[str]
    role: str = ""  # The role that the scenario could give it.
    need: str = ""  # The column counts only where the goal reads this,
    question: str = ""  # or only in the studies that ask this.
    in_words: bool = False  # The column counts even if it holds no numbers.
    remedy: str = "Work it into the other columns."


MONEY = word_set("price prices tariff fee charge rent rental lease opex mrc eur usd gbp")
ON_ROUTES = Bearing(
    "the routes",
    word_set("via avoid exclude waypoint waypoints restriction restrictions hops pinned"),
    in_words=True,
    remedy="Traffic may take any path over the links that are listed.",
)
KEEP_ONE = "If they are alternatives, keep one of them."
AS_ALTERNATIVES = Bearing(
    "which rows belong together", ALTERNATIVES, in_words=True, remedy=KEEP_ONE
)
OF_LINKS = (
    AS_ALTERNATIVES,
    Bearing(
        "the price of an upgrade", MONEY | {"cost", "costs", "capex"}, "upgrade_cost", "", "price"
    ),
    Bearing("the cost of a route", MONEY, "cost", "costs"),
    Bearing("the cost of a route", word_set("toll tolls"), "cost", "costs"),
    Bearing("the capacity", UTILISATION, "max_utilisation"),
    Bearing(
        "the capacity",
        word_set(
            "lanes count quantity qty circuits links members channels wavelengths lambdas "
            "parallel multiplicity"
        ),
        "lanes",
    ),
    Bearing(
        "the capacity",
        word_set(
            "capacity cap bandwidth bw throughput reserved reserve reservation usable available "
            "avail spare free used usage load headroom overhead derate derating efficiency "
            "occupied allocated committed consumed residual remaining background oversubscription "
            "overbooking factor multiplier scale max maximum limit ceiling threshold policer "
            "bound cir shaped reverse return existing"
        ),
    ),
    ON_ROUTES,
)
OF_DEMANDS = (
    AS_ALTERNATIVES,
    Bearing(
        "what is carried first",
        word_set("priority prio class qos cos tier importance weight rank revenue price worth"),
        "value",
        "values",
        in_words=True,
        remedy="Say what a unit is worth in a column called value, where the higher number wins.",
    ),
    Bearing(
        "the demand",
        word_set(
            "growth cagr uplift increase factor multiplier scale peak burst overhead occupancy pce "
            "count quantity qty share probability min minimum guaranteed return reverse pcu "
            "oversubscription contention"
        ),
    ),
    Bearing(
        "the demand",
        word_set(
            "bidirectional symmetric symmetrical duplex way ways protection protected redundancy"
        ),
        in_words=True,
    ),
    ON_ROUTES._replace(
        words=word_set("hop max maximum limit budget sla deadline latency delay"), in_words=False
    ),
    ON_ROUTES._replace(
        words=ON_ROUTES.words
        | word_set("path route disjoint diverse diversity splittable unsplittable")
    ),
)


def sort_unused(source: Source, names: Iterable[str]) -> None:
    doubts = (doubt for doubt in source.log.doubts.values() if not doubt.question)
    settled = source.log.harmless | {name for doubt in doubts for name in doubt.names}
    # A column that the scenario gives a role is read by another question.
    stated = {plain_title(name) for role, name in source.keys.columns.items() if role != "status"}
    unknown = []
    for name in names:
        cells = source.log.held[name]
        if not cells or name in settled or plain_title(name) in stated:
            continue
        if not _doubt(source, name, cells) and _could_matter(source, name, cells):
            unknown.append(quote(name))
    if unknown:
        source.log.assume(f"the values under {listed(unknown, MOST_NAMED)} are left out")


def _doubt(source: Source, name: str, cells: Sequence[str]) -> bool:
    """Raise any doubt about this column. True if it holds for every question."""
    words = heading_of(name).everything
    if not REMARKS & words and (word := _odd_status(source, name, cells)):
        source.doubt(
            f"{quote(name)} holds {quote(word)}, which may mean out of service, but the column "
            "would be left out. Write up or down for each, or delete those that do not count.",
            names=[name],
        )
        return True
    if remedy := _about_directions(source, words, set(map(status_word, cells))):
        source.doubt(f"{quote(name)} would be left out. {remedy}", names=[name])
        return True
    is_idle = _is_nothing(cells) and "splittable" not in words
    if is_idle or (_is_label(name) and not ALTERNATIVES & words):
        return False
    for bearing in OF_DEMANDS if source.keys.key == "demands" else OF_LINKS:
        is_held = bearing.in_words or _holds_numbers(cells)
        if not (is_held and _applies(source, bearing, cells) and _is_named(source, bearing, name)):
            continue
        cause = f"{quote(name)} bears on {bearing.subject}, but would be left out. {bearing.remedy}"
        choices = _choices(source, bearing, name) if _holds_numbers(cells) else {}
        source.doubt(cause, choices, [name], question=bearing.question)
        if not bearing.question:
            return True
    return False


def _about_directions(source: Source, words: frozenset[str], cells: set[str]) -> str:
    if source.keys.key == "demands":
        return "List each direction." if "direction" in words and TWO_WAY & cells else ""
    is_half = "duplex" in words and ("half" in cells or ("half" in words and cells & YES))
    if is_half and source.keys.links != "shared":
        return "Only all links can share their capacity between both ways, by links: shared."
    return ""


def _choices(source: Source, bearing: Bearing, name: str) -> Choices:
    roles = [bearing.role or ("capacity" if _is_rate(source, name) else "")]
    roles += ["module_cost"] if bearing.question and "module" in source.log.used else []
    choices = {
        f"If it is the {r}": {"columns": {r: name}} for r in roles if r in source.log.open_roles
    }
    toll = {"To add it to the cost": {"toll_weight": 1}} if term_of(name) == "toll" else {}
    return {**choices, **toll}


def _applies(source: Source, bearing: Bearing, cells: Sequence[str]) -> bool:
    """Whether the bearing matters to this question, and the scenario leaves its role open."""
    if bearing.question:
        return not {"upgrade_cost", "module_cost"} & {*source.keys.columns, *source.log.used}
    if "toll" in bearing.words and (source.format == "tntp" or "toll" in source.keys.weights):
        return False  # TNTP counts tolls only by a factor, and `_could_matter` says so.
    if len(cells) == 1 and (bearing.need == "values" or bearing is AS_ALTERNATIVES):
        return False
    return not bearing.need or (
        bearing.need in source.keys.needs and bearing.role not in source.keys.columns
    )


def _is_named(source: Source, bearing: Bearing, name: str) -> bool:
    words = heading_of(name).everything
    if bearing.need or bearing.question or source.keys.key == "demands":
        return bool(bearing.words & words) and not words & word_set("igp ospf isis routing")
    if _is_rate(source, name) and not OF_COSTS & words - {"speed"}:
        return bearing.subject == "the capacity" and not bearing.role
    is_inventory = "count" in words and INVENTORY & words
    return bool(bearing.words & words) and not (OF_COSTS & words or cost_fit(name) or is_inventory)


def _is_rate(source: Source, name: str) -> bool:
    """As in Speed (Gbit/s), or a speed of 100G."""
    is_speed = heading_of(name).everything & {"speed", "rate"}
    return bool(unit_in(name) or (is_speed and split_unit(source.log.held[name][0])[1]))


def _odd_status(source: Source, name: str, cells: Sequence[str]) -> str:
    """The first cell that may take something out of service."""
    is_status = names_status(name) and heading_of(name).words[-1] not in RECORDS
    is_status |= plain_title(name) == plain_title(source.keys.columns.get("status"))
    if heading_of(name).joined in UP | DOWN:  # The column may hold years or dates, as built does.
        is_status = not any(is_number(cell) or is_moment(cell) for cell in cells)
    elif heading_of(name).joined == "state":  # The column may hold TX and OK.
        is_status = bool((UP - {"ok"}) & set(map(status_word, cells)))
    if is_status:
        sound = UP | (NO if heading_of(name).joined in DOWN else YES)
        return next((cell for cell in cells if status_word(cell) not in sound), "")
    odd = (cell for cell in cells if status_word(cell) in DOWN | UNSURE)
    return "" if _is_label(name) else next(odd, "")


def _is_nothing(cells: Sequence[str]) -> bool:
    others = (cell for cell in cells if cell.casefold() not in ("no", "false", "-"))
    return all(any_number(cell.rstrip("% ")) == 0 for cell in others)


def _is_label(name: str) -> bool:
    """Whether a heading is that of an id, a coordinate, a date or a remark."""
    words = [word for word in heading_of(name).words if not word.isdigit()]
    if not words:
        return False
    if words[-1] in NUMBERS and set(words[-2:-1]) <= NUMBERED:
        return True
    if COORDINATES & set(words) and set(words) <= COORDINATES | BESIDE_COORDINATES:
        return True
    is_record = words[-1] in RECORDS and "per" not in words and "growth" not in words
    return words[-1] in IDS or words[0] in ("id", "year", "date") or is_record


def _could_matter(source: Source, name: str, cells: Sequence[str]) -> bool:
    if DOWN & (states := set(map(status_word, cells))):
        return True
    lacks_tolls = "costs" in source.keys.needs and "toll" not in source.keys.weights
    if lacks_tolls and term_of(name) == "toll":
        return not _is_nothing(cells)
    if _is_label(name) or _is_nothing(cells) or _is_for_other_goals(source, name):
        return False
    return _holds_numbers(cells) or states <= {"true", "false", "yes", "no", "y", "n"}


def _is_for_other_goals(source: Source, name: str) -> bool:
    heading = heading_of(name)
    words = set(heading.words)
    if source.keys.key == "demands":
        return bool(OF_VALUES & words) and not LIMITS & words
    if heading.joined in ("b", "power"):  # One of these alone may be anything.
        return {"b", "power"} <= set(map(str.casefold, source.log.held))
    if term_of(name) or cost_fit(name):
        return True
    return bool(OF_COSTS & words) and not amount_fit(name, "capacity")


def _holds_numbers(cells: Collection[str]) -> bool:
    """A column of remarks may have a number here and there, so a third of the cells must be."""
    amounts = (is_number(c) or bool(AMOUNT.fullmatch(c) and not is_moment(c)) for c in cells)
    return 3 * sum(amounts) >= len(cells)


def doubt_units(links: Source, traffic: Source, problem: Problem, keys: Entry) -> None:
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

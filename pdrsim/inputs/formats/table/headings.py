"""What a column's heading, or an attribute's name, says that it holds."""

import re
from collections.abc import Callable, Container, Sequence, Set
from functools import lru_cache
from typing import Any, NamedTuple

from pdrsim.inputs.formats.names import name_of, plain_letters


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The words for a link's two ends, by how sure they are. Those in one entry belong together.
END_WORDS = (
    (2, word_set("source src"), word_set("target destination dst dest sink tgt")),
    (2, word_set("origin orig"), word_set("target destination dst dest")),
    (2, word_set("from"), word_set("to")),
    (1, word_set("tail"), word_set("head")),
    (1, word_set("start begin"), word_set("end")),
    (1, word_set("init initial"), word_set("term terminal")),
    (0, word_set("a"), word_set("b z")),
    *((0, word_set(first), word_set(second)) for first, second in ("od", "uv", "ij", "12")),
)
PLACES = word_set(
    "node vertex zone taz site city router station location pop endpoint end centroid"
)
LABELS = word_set("id name no nr number code")
FILLER = word_set("link edge coord total max maximum od")
UNITS = word_set(
    "per in h hr hour hourly day daily veh vehicles vph vpd vphpl pcu pce t tonnes tons s sec "
    "bit bits bps kbps mbps gbps tbps kbit mbit gbit tbit kb mb gb tb"
)
# A heading with one of these is about something else, whatever known word stands beside it.
SHARES = word_set(
    "id used usage utilisation utilization util fill free spare unused remaining residual left "
    "available avail reserved allocated consumed occupied headroom pct percent percentage % ratio"
)
OTHER_THINGS = SHARES | word_set(
    "ids uid uuid no nr num number # count counter index idx seq row line key ref code name label "
    "type class category group mode status flag note notes comment rank order priority share "
    "factor multiplier scale growth cost price penalty date year period time source method "
    "extra added additional upgrade min minimum dir direction"
)
# The usual words for an amount, those that are less sure, and those that are only a hint.
AMOUNT_WORDS = {
    "capacity": (
        word_set("capacity bandwidth cap bw"),
        word_set("capacities linkspeedraw"),
        word_set(""),
    ),
    "demand": (
        word_set("demand amount volume trips"),
        word_set("traffic demands flow flows"),
        word_set("value total bandwidth bw rate quantity kbps mbps gbps"),
    ),
}
UPGRADE_HEADINGS = {
    "upgrade_cost": word_set("upgradecost upgradeprice expansioncost"),
    "max_capacity": word_set(
        "maxcapacity maximumcapacity capacitymax maxcap capacitylimit ceiling"
    ),
    "module": word_set("module modules modulesize modulesizes modulecapacity"),
    "module_cost": word_set("modulecost modulecosts moduleprice moduleprices"),
}
COUNTED_TRIPS = word_set("trips trip count num number no n of")
AXES = {
    "x": ("x", "longitude", "lon", "lng", "long", "easting"),
    "y": ("y", "latitude", "lat", "northing"),
}
REMARKS = word_set("note notes comment comments remark remarks description")
# The words that tell the two directions of a link apart.
WAYS = (word_set("ab az forward fwd"), word_set("ba za backward bwd back reverse rev return"))
UTILISATION = word_set("utilisation utilization util fill")
ENDS = ("source", "target")
OTHER_ROLE = {"capacity": "demand", "demand": "capacity"}
# Words that are run together in headings such as FROMNODENO.
JOINED = re.compile(r"(from|to|source|target|origin|dest|[abod])(node|zone|taz)(id|no)?")


class Heading(NamedTuple):
    words: tuple[str, ...] = ()
    bracketed: tuple[str, ...] = ()

    @property
    def everything(self) -> frozenset[str]:
        return frozenset(self.words + self.bracketed)

    @property
    def joined(self) -> str:
        return "".join(self.words)


def heading_of(cell: Any) -> Heading:
    return _parse(cell) if isinstance(cell, str) and len(cell) <= 200 else Heading()


@lru_cache(4096)
def _parse(text: str) -> Heading:
    text = plain_letters(name_of(text)).lstrip("# ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text).casefold()
    text = text.replace("band width", "bandwidth").replace("link speed raw", "linkspeedraw")
    outside, *inside = re.split(r"[(\[]", text.replace("/", " per "), maxsplit=1)
    words: list[str] = []
    for word in re.findall(r"[^\W_]+|[%#]", outside):
        words += filter(None, parts.groups()) if (parts := JOINED.fullmatch(word)) else [word]
    return Heading(tuple(words), tuple(re.findall(r"[^\W_]+|%", "".join(inside))))


def untitled(column: int) -> str:
    return f"column {column + 1}"


def title_of(cell: Any, without: Container[str] = UNITS) -> str:
    """A heading's words, run together. By default, those of a unit are left out."""
    return "".join(word for word in heading_of(cell).words if word not in without)


def is_named(cell: Any, words: Set[str], beside: Set[str]) -> bool:
    """Whether a heading has one of these words, and no others but those that may stand `beside`."""
    own = set(heading_of(cell).words)
    return bool(own & words) and own <= words | beside


def is_about_upgrades(cell: Any) -> bool:
    return any(title_of(cell) in titles for titles in UPGRADE_HEADINGS.values())


class EndHeading(NamedTuple):
    sureness: int
    families: frozenset[int]
    others: frozenset[str]  # The words beside the one that names the end.


def _end(cell: Any, side: int) -> EndHeading | None:
    words = heading_of(cell).words
    core = [word for word in words if word not in PLACES | LABELS | FILLER]
    core = core or [word for word in words if word == "end"]
    if len(core) != 1:
        return None
    families = [n for n, family in enumerate(END_WORDS) if core[0] in family[1:][side]]
    others = frozenset(words) - {core[0]}
    if not families or (core[0].isdigit() and not others):
        return None
    return EndHeading(max(END_WORDS[families[0]][0], bool(others)), frozenset(families), others)


def end_pairs(
    headings: Sequence[Any], stated: tuple[int | None, int | None] = (None, None)
) -> tuple[list[tuple[int, int]], int]:
    """The pairs of columns that fit the source and target best, and how sure their words are."""
    sides = []
    for side, fixed in enumerate(stated):
        found = {n: end for n, cell in enumerate(headings[:500]) if (end := _end(cell, side))}
        if fixed is not None:
            own = found.get(fixed, EndHeading(0, frozenset(), frozenset()))
            found = {fixed: own._replace(sureness=3)}
        sides.append(found.items())
    scores = {
        (i, j): (
            min(tail.sureness, head.sureness),
            bool(tail.families & head.families),
            tail.others == head.others,
            tail.sureness + head.sureness - bool(tail.others) / 4 - bool(head.others) / 4,
        )
        for i, tail in sides[0]
        for j, head in sides[1]
        if i != j
    }
    best = max(scores.values(), default=(0,))
    return [pair for pair, score in scores.items() if score == best], best[0]


def side_of(word: str) -> int | None:
    """0 if a word means where traffic starts, and 1 if it means where it ends."""
    word = word.removesuffix("s")
    found = (side for side in (0, 1) for family in END_WORDS[:3] if word in family[1:][side])
    return next(found, {"o": 0, "d": 1}.get(word))


def amount_fit(cell: Any, role: str) -> int:
    """How surely a heading is the capacity or the demand: from 4 for the very word, down to 0."""
    heading, (usual, likely, hints) = heading_of(cell), AMOUNT_WORDS[role]
    words = heading.words[: (*heading.words, "per").index("per")]
    if role == "demand" and set(words) <= COUNTED_TRIPS and len(words) > 1:
        is_trips = "trips" in words[1:] or (words[-1] == "count" and "trip" in words[0])
        return 3 if is_trips else 0
    if OTHER_THINGS & set(words) or SHARES & heading.everything:
        return 0
    core = [word for word in words if word not in FILLER | UNITS] or list(words[:1])
    if len(core) == 1 and core[0] in usual:
        if per_lane(cell):
            return 2
        return 4 if len(heading.words) == 1 else 3
    if len(core) == 1 and core[0] in likely:
        return 2
    return int(bool((usual | likely) & set(core)) or (len(core) == 1 and core[0] in hints))


def per_lane(cell: Any) -> bool:
    return bool(heading_of(cell).everything & {"lane", "ln", "vphpl", "pcphpl"})


def _is_lanes(cell: Any) -> bool:
    title = title_of(cell, word_set("num number no n of"))
    return title in word_set("lanes numlanes nlanes lanecount lanescount countlanes")


def _is_utilisation_ceiling(cell: Any) -> bool:
    words = set(heading_of(cell).words) - word_set("link allowed allowable % pct percent")
    limits = word_set("max maximum limit ceiling cap")
    return bool(words & limits) and len(rest := words - limits) == 1 and rest <= UTILISATION


def _titled(titles: Container[str], without: Container[str] = UNITS) -> Callable[[Any], bool]:
    return lambda cell: title_of(cell, without) in titles


# The test of a heading for each role that a column gets by its heading alone.
ROLE_HEADINGS: dict[str, Callable[[Any], bool]] = {
    **{role: _titled(titles) for role, titles in UPGRADE_HEADINGS.items()},
    "lanes": _is_lanes,
    "max_utilisation": _is_utilisation_ceiling,
    "use": _titled(word_set("alloweduses alloweduse allowedmodes modes uses"), ()),
    "value": _titled({"value"}, ()),
    "name": _titled(()),  # Many files have a name that names nothing, so the scenario must ask.
}


def one_way_of(cell: Any) -> tuple[int | None, tuple[str, ...]]:
    """0 for the likes of capacity_ab, 1 for capacity_ba, or None, and the words that they share."""
    heading = heading_of(cell)
    text = " ".join(heading.words + heading.bracketed)
    words = re.sub(r"\b([abz]) (?:to )?([abz])\b", r"\1\2", text).split()
    side = next((side for side, marks in enumerate(WAYS) if marks & set(words)), None)
    return side, tuple(word for word in words if word not in UNITS.union(*WAYS))


def names_what(cell: Any) -> str | None:
    """Whether a heading such as o_zone_id says that its names are zones, or vertices."""
    words = heading_of(cell).everything
    if words & {"zone", "zones", "taz"}:
        return "zones"
    return "vertices" if words & {"node", "nodes", "vertex"} else None

"""Columns that would restrict the answer, and that pdrsim cannot apply."""

from pdrsim.formats.numbers import NOT_GIVEN
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of
from pdrsim.support.errors import counted, quote

LIMITS = {"max", "maximum", "limit", "bound", "budget", "sla"}
LIMITED = {"hop", "hops", "latency", "delay", "length", "distance", "path", "paths", "rtt"}
ROUTES = {"via", "avoid", "exclude", "waypoint", "waypoints", "unsplittable", "disjoint", "maxhops"}
NO_LIMIT = {*NOT_GIVEN, "unlimited", "inf", "-", "false", "no"}
YES, NO = {"true", "yes", "y", "1"}, {"false", "no", "n", "0"}
OUT_OF_USE = {
    *("down", "closed", "inactive", "disabled", "failed", "offline", "off", "planned", "proposed"),
    *("decommissioned", "retired", "removed", "cancelled", "maintenance", "out of service"),
}
# For the words of a heading, the values that take a row out of use.
SWITCHES = (
    ({"status", "state"}, OUT_OF_USE),
    ({"active", "enabled", "open", "up", "operational", "service"}, NO | OUT_OF_USE),
    ({"closed", "disabled", "failed", "down", "inactive"}, YES),
)


def warn_of_restrictions(columns: Columns, row: str) -> None:
    """`row` is link or demand."""
    headings, source = columns.headings, columns.headings.source
    for column in columns.unused():
        name = headings.names[column]
        words = set(heading_of(name).words)
        limit = words & ROUTES or (words & LIMITS and words & LIMITED)
        if row == "demand" and limit and set(columns.words(column)) - NO_LIMIT:
            source.warn(
                f"{quote(name)} is not applied: a demand may take any paths. With that limit, "
                "less may fit."
            )
        for titles, off in SWITCHES:
            if words & titles and words - titles <= {"is", "in", "link", "admin", "oper", row}:
                if found := [word for word in columns.words(column) if word in off]:
                    source.warn(
                        f"{quote(name)} is not applied, so {counted(len(found), row)} marked "
                        f"{quote(found[0])} still count{'s' * (len(found) == 1)}. Remove the rows "
                        "that should not."
                    )
                break

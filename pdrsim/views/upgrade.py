"""An upgrade plan in words."""

from pdrsim.problem.problem import Problem
from pdrsim.studies.upgrade import Upgrade
from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import aligned, amount, listed, rounded
from pdrsim.views.summary import assumed_lines

MOST_LINKS = 30
TRACE = 1e-3  # Of a link's capacity.


def plan_sentence(plan: Upgrade, problem: Problem) -> str:
    cured = plan.failures - sum(map(bool, plan.hopeless))
    when = f" under each of {counted(cured, 'failure')}" if cured else ""
    if plan.blocking:
        case = f" {plan.blocked_case}" * bool(plan.blocked_case)
        return (
            f"No plan within the ceilings makes the traffic fit{case}. More is needed than can be "
            f"bought on {listed(plan.blocking_names, 12)}."
        )
    if plan.cost.upper is None:
        return "There was no time to find a plan."
    if [] in plan.hopeless and not plan.added and not cured:
        return "No upgrade can help, because some demands have no path. A new link is needed."
    if not plan.added:
        return f"Nothing needs to be bought: the traffic fits{when} as it is."
    least = "No plan costs less."
    if plan.cost.lower < plan.cost.upper * (1 - 1e-4):
        least = f"No plan can cost less than {rounded(plan.cost.lower, 4, False)}."
    links = len(plan_rows(plan, problem)) - 1
    others = len(plan.added) - links
    traces = (
        f" The cost includes under {TRACE:.1%} more on {counted(others, 'other link')}."
        * bool(others)
    )
    return (
        f"Upgrading {counted(links, 'link')} at a cost of "
        f"{rounded(plan.cost.upper, 4, True)} makes the traffic fit{when}. {least}{traces}"
    )


def plan_rows(plan: Upgrade, problem: Problem) -> list[tuple[str, ...]]:
    """A header, and then a row for each link, the dearest first. Traces are left out."""
    in_modules = any(item.modules for item in plan.added)
    rows = [("Link", "Capacity", "Add", "Cost", *["Modules"] * in_modules)]
    named = zip(plan.added_names, plan.added, strict=True)
    for name, item in sorted(named, key=lambda pair: -pair[1].cost):
        is_trace = item.amount < TRACE * problem.rated[item.edge] and not item.modules
        if is_trace and item.cost < (plan.cost.upper or 0) / 100 / len(plan.added):
            continue
        modules = " + ".join(f"{m.count:,} × {m.size:,.10g}" for m in item.modules)
        added = f"{item.amount:,.10g}" if modules else rounded(item.amount, 4, True)
        cells = name, amount(problem.rated[item.edge]), f"+{added}", rounded(item.cost, 4, True)
        rows.append((*cells, *[modules] * in_modules))
    return rows


def hopeless_sentence(plan: Upgrade) -> str:
    names = [
        name for name, failed in zip(plan.hopeless_names, plan.hopeless, strict=True) if failed
    ]
    if not names:
        return ""
    cut, them = ("cuts", "it") if len(names) == 1 else ("cut", "them")
    failures = counted(len(names), "failure")
    return f"{failures} {cut} the network, so no upgrade can cure {them}: {listed(names, 8)}."


def upgrade_text(plan: Upgrade, problem: Problem) -> str:
    header, *rows = plan_rows(plan, problem)
    table = [header, *rows[:MOST_LINKS]] if rows else []
    remedy = " Raise stop.max_seconds to search on." * (plan.stopped == "max_seconds")
    lines = [
        plan_sentence(plan, problem),
        *assumed_lines(plan.assumed),
        *aligned(table, "<>>><"[: len(header)]),
        f"And {len(rows) - MOST_LINKS:,} more, which --json lists." * (len(rows) > MOST_LINKS),
        hopeless_sentence(plan),
        f"It stopped early ({plan.stopped}), so a cheaper plan may exist.{remedy}"
        * (plan.stopped not in ("gap", "ceilings")),
    ]
    return "\n".join(map(printable, filter(None, lines)))

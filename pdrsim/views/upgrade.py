"""An upgrade plan in words."""

from pdrsim.problem.problem import Problem
from pdrsim.studies.upgrade import Upgrade
from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import aligned, amount, listed, rounded

MOST_LINKS = 30
TRACE = 1e-3  # Of a link's capacity.


def plan_sentence(plan: Upgrade, problem: Problem) -> str:
    cured = plan.failures - sum(map(bool, plan.hopeless))
    when = f" under each of {counted(cured, 'failure')}" if cured else ""
    if plan.cost.upper is None:
        return "There was no time to find a plan."
    if [] in plan.hopeless and not plan.added and not cured:
        return "No upgrade can help, because some demands have no path. A new link is needed."
    if not plan.added:
        return f"Nothing needs to be bought: the traffic fits{when} as it is."
    least = "No plan costs less."
    if plan.cost.lower < plan.cost.upper * (1 - 1e-4):
        least = f"No plan can cost less than {rounded(plan.cost.lower, 4, False)}."
    links = len(plan_rows(plan, problem))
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
    """Each link's name, capacity, addition and cost, the dearest first. Traces are left out."""
    network, costs = problem.network, problem.network.details.upgrade_costs
    rows = [
        (name, item, item.amount * (1 if costs is None else costs[network.link_of(item.edge)]))
        for name, item in zip(plan.added_names, plan.added, strict=True)
    ]
    return [
        (
            name,
            amount(problem.rated[item.edge]),
            f"+{rounded(item.amount, 4, True)}",
            rounded(cost, 4, True),
        )
        for name, item, cost in sorted(rows, key=lambda row: -row[2])
        if item.amount >= TRACE * problem.rated[item.edge]
        or cost >= (plan.cost.upper or 0) / 100 / len(rows)
    ]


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
    rows = plan_rows(plan, problem)
    table = [("Link", "Capacity", "Add", "Cost"), *rows[:MOST_LINKS]] if rows else []
    lines = [
        plan_sentence(plan, problem),
        *aligned(table, "<>>>"),
        f"And {len(rows) - MOST_LINKS:,} more, which --json lists." * (len(rows) > MOST_LINKS),
        hopeless_sentence(plan),
        f"It stopped early ({plan.stopped}), so a cheaper plan may exist."
        * (plan.stopped != "gap"),
    ]
    return "\n".join(map(printable, filter(None, lines)))

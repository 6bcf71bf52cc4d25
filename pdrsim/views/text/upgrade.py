"""An upgrade plan in words."""

from pdrsim.planning.upgrade import Upgrade, usable_shares
from pdrsim.problem.problem import Problem
from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import aligned, amount, listed, rounded
from pdrsim.views.text.summary import assumed_lines

MOST_LINKS, MOST_HOPELESS = 30, 8
TRACE = 1e-3  # Of a link's capacity.


def plan_sentence(plan: Upgrade, problem: Problem) -> str:
    if plan.blocking:
        case = f" {plan.blocked_case}" if plan.blocked_case else ""
        return (
            f"No plan within the ceilings makes the traffic fit{case}. More is needed than can be "
            f"bought on {listed(plan.blocking_names, 12)}."
        )
    if plan.cost.lower is None:
        return "No upgrade can help, because some demands have no path. A new link is needed."
    if plan.cost.upper is None:
        return "There was no time to find a plan."
    traffic = "the traffic that has a path" if plan.hopeless else "the traffic"
    when = f" under each of {counted(plan.failures, 'failure')}" if plan.failures else ""
    if not plan.added and plan.hopeless:
        return f"More capacity would not help: {traffic} fits{when}, and the rest needs a new link."
    if not plan.added:
        return f"Nothing needs to be bought: {traffic} fits{when} as it is."
    links, total = len(plan_rows(plan, problem)) - 1, rounded(plan.cost.upper, 4, True)
    if plan.priced:
        purchase = f"Upgrading {counted(links, 'link')} at a cost of {total}"
    else:
        purchase = f"Adding a capacity of {total} to {counted(links, 'link')}"
    sentence = f"{purchase} makes {traffic} fit{when}. {_least(plan)}"
    if others := len(plan.added) - links:
        sentence += f" That includes under {TRACE:.1%} more on {counted(others, 'other link')}."
    return sentence


def _least(plan: Upgrade) -> str:
    verb = "cost" if plan.priced else "add"
    if plan.cost.lower < plan.cost.upper * (1 - 1e-4):
        return f"No plan can {verb} less than {rounded(plan.cost.lower, 4, False)}."
    return f"No plan {verb}s less."


def plan_rows(plan: Upgrade, problem: Problem) -> list[tuple[str, ...]]:
    """A header, and then a row for each link, the dearest first. Traces are left out."""
    header = ["Link", "Capacity", "Add"]
    if plan.priced:
        header.append("Cost")
    if any(item.modules for item in plan.added):
        header.append("Modules")
    rows, capacities = [tuple(header)], problem.rated / usable_shares(problem.network)
    named = zip(plan.added_names, plan.added, strict=True)
    for name, item in sorted(named, key=lambda pair: -pair[1].cost):
        is_trace = item.amount < TRACE * capacities[item.edge] and not item.modules
        if is_trace and item.cost < (plan.cost.upper or 0) / 100 / len(plan.added):
            continue
        cells = {
            "Link": name,
            "Capacity": amount(capacities[item.edge]),
            "Add": f"+{item.amount:,.10g}" if item.modules else f"+{rounded(item.amount, 4, True)}",
            "Cost": rounded(item.cost, 4, True),
            "Modules": " + ".join(f"{m.count:,} × {m.size:,.10g}" for m in item.modules),
        }
        rows.append(tuple(cells[title] for title in header))
    return rows


def hopeless_sentences(plan: Upgrade) -> list[str]:
    """One for each of the first cases that leave demands with no path."""
    found = []
    for name, failed, stranded in zip(
        plan.hopeless_names, plan.hopeless, plan.stranded, strict=True
    ):
        demands = listed([" → ".join(ends) for ends in stranded], 3)
        when = f"If {name} fails" if failed else "Even with no failure"
        found.append(f"{when}, no upgrade gives a path to {demands}.")
    if len(found) > MOST_HOPELESS:
        others = counted(len(found) - MOST_HOPELESS, "more failure")
        found[MOST_HOPELESS:] = [f"{others} would cut traffic off, as upgrade --json lists."]
    return found


def upgrade_text(plan: Upgrade, problem: Problem) -> str:
    header, *rows = plan_rows(plan, problem)
    table = [header, *rows[:MOST_LINKS]] if rows else []
    lines = [
        plan_sentence(plan, problem),
        *assumed_lines(plan.assumed),
        *aligned(table, "".join("<" if title in ("Link", "Modules") else ">" for title in header)),
    ]
    if len(rows) > MOST_LINKS:
        lines.append(f"And {len(rows) - MOST_LINKS:,} more, which --json lists.")
    lines += hopeless_sentences(plan)
    if plan.stopped not in ("gap", "ceilings"):
        remedy = " Raise stop.max_seconds to search on." if plan.stopped == "max_seconds" else ""
        lines.append(f"It stopped early ({plan.stopped}), so a cheaper plan may exist.{remedy}")
    return "\n".join(map(printable, lines))

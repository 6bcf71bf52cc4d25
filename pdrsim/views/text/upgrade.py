"""An upgrade plan in words."""

from pdrsim.planning.upgrades.study import Upgrade, usable_shares
from pdrsim.problem.problem import Problem
from pdrsim.support.wording import amount, counted, listed, printable, rounded
from pdrsim.views.text import TextColumn, assumed_lines, columns_of, table_lines

MOST_LINKS, MOST_HOPELESS = 30, 8
TRACE = 1e-3  # Of a link's capacity.


def upgrade_text(plan: Upgrade, problem: Problem) -> str:
    table, others = plan_table(plan, problem, MOST_LINKS)
    lines = [plan_sentence(plan, problem), *assumed_lines(plan.assumed), *table_lines(table)]
    if others:
        lines.append(f"And {others:,} more, which --json lists.")
    lines += hopeless_sentences(plan)
    if plan.stopped not in ("gap", "ceilings"):
        remedy = " Raise stop.max_seconds to search on." if plan.stopped == "max_seconds" else ""
        lines.append(f"It stopped early ({plan.stopped}), so a cheaper plan may exist.{remedy}")
    return "\n".join(map(printable, lines))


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
    links, total = plan_table(plan, problem, 0)[1], rounded(plan.cost.upper, 4, True)
    if plan.priced:
        verb, purchase = "cost", f"Upgrading {counted(links, 'link')} at a cost of {total}"
    else:
        verb, purchase = "add", f"Adding a capacity of {total} to {counted(links, 'link')}"
    least = f"No plan {verb}s less."
    if plan.cost.lower < plan.cost.upper * (1 - 1e-4):
        least = f"No plan can {verb} less than {rounded(plan.cost.lower, 4, False)}."
    sentence = f"{purchase} makes {traffic} fit{when}. {least}"
    if others := len(plan.added) - links:
        sentence += f" That includes under {TRACE:.1%} more on {counted(others, 'other link')}."
    return sentence


def plan_table(plan: Upgrade, problem: Problem, most: int) -> tuple[list[TextColumn], int]:
    """The dearest links, and how many more there are. Mere traces are neither shown nor counted."""
    capacities, rows = problem.rated / usable_shares(problem.network), []
    named = zip(plan.added_names, plan.added, strict=True)
    for name, item in sorted(named, key=lambda pair: -pair[1].cost):
        is_trace = item.amount < TRACE * capacities[item.edge] and not item.modules
        if is_trace and item.cost < (plan.cost.upper or 0) / 100 / len(plan.added):
            continue
        added = f"+{item.amount:,.10g}" if item.modules else f"+{rounded(item.amount, 4, True)}"
        cost = rounded(item.cost, 4, True) if plan.priced else ""
        modules = " + ".join(f"{m.count:,} × {m.size:,.10g}" for m in item.modules)
        rows.append((name, amount(capacities[item.edge]), added, cost, modules))
    titles = "Link", "Capacity", "Add", "Cost", "Modules"
    return columns_of(titles, rows[:most], "<>>><"), len(rows[most:])


def hopeless_sentences(plan: Upgrade) -> list[str]:
    """One for each of the first cases that leave demands with no path."""
    found = []
    for name, failed, pairs in zip(plan.hopeless_names, plan.hopeless, plan.stranded, strict=True):
        demands = listed([" → ".join(ends) for ends in pairs], 3)
        when = f"If {name} fails" if failed else "Even with no failure"
        found.append(f"{when}, no upgrade gives a path to {demands}.")
    if len(found) > MOST_HOPELESS:
        others = counted(len(found) - MOST_HOPELESS, "more failure")
        found[MOST_HOPELESS:] = [f"{others} would cut traffic off, as upgrade --json lists."]
    return found

"""Margins and upgrades beside HiGHS, and a failure sweep beside a margin for each failure."""

import time
from dataclasses import replace
from functools import partial

import click

import pdrsim
from benchmarks.harness import heading, in_turn, instance, row, seconds, working
from benchmarks.peers import highs
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning.margin import DEFAULT_GAP, find_margin, for_study
from pdrsim.simulation.control import RunControl


@click.command()
@click.option("--limit", default=60.0, show_default=True, help="Seconds after which HiGHS stops.")
@click.option("--rank", metavar="NETWORK", help="Only rank the failures of this one, such as Kdl.")
def studies(limit: float, rank: str | None) -> None:
    """margin on Cpl150 and Cgd7, every failure of Cpl100, and upgrades of Sioux Falls."""
    if rank:
        _ranking(rank)
        return
    heading("Network", "margin ms", "Gap", "HiGHS ms", "Method", "HiGHS ÷ margin")
    for name in ("Cpl150", "Cgd7"):
        summary = min((pdrsim.margin(instance(name)) for _ in range(5)), key=working)
        spent, method, _ = highs.best_time(instance(name), limit, "margin")
        gap = summary.bounds.upper / summary.bounds.lower - 1
        row(name, 1e3 * working(summary), gap, 1e3 * spent, method, spent / working(summary))

    _failures()
    _upgrades(limit)


def _ranking(name: str) -> None:
    """Times are the processor's, since a sweep gives each case one thread."""
    pdrsim.sweep(instance("Cpl30"), each_failure=True)  # This loads the kernels.
    start = time.process_time()
    pdrsim.margin(instance(name))
    middle = time.process_time()
    rows = pdrsim.sweep(instance(name), each_failure=True)
    margin, ranked = middle - start, time.process_time() - middle
    heading(f"Failures of {name}", "With their margins", "margin s", "Ranked sweep s", "÷ margin")
    row(len(rows), sum(bool(case.bottleneck) for case in rows), margin, ranked, ranked / margin)


def _failures() -> None:
    given = instance("Cpl100", 0.8 * pdrsim.margin(instance("Cpl100")).bounds.lower)
    scenario, cases = for_study(RawScenario(given).settle()), pdrsim.sweep(given, each_failure=True)

    def one_by_one() -> float:
        spent = 0.0
        for case in cases:
            problem = scenario.experiment.problem.with_failed(case.failed)
            failed = replace(scenario, experiment=replace(scenario.experiment, problem=problem))
            with (control := RunControl()).stopwatch.running():
                summary = find_margin(failed, DEFAULT_GAP, control)
            assert summary.bounds.lower <= case.bounds.upper * (1 + 1e-9)
            spent += working(summary)
        return spent

    sweeps = [
        partial(seconds, partial(pdrsim.sweep, given, each_failure=True, margin=margin))
        for margin in (True, False)
    ]
    ranked, quick, apart = in_turn([*sweeps, one_by_one], 3)
    heading("Failures of Cpl100", "Ranked sweep s", "Quick s", "A margin for each s", "÷ ranked")
    row(len(cases), ranked, quick, apart, apart / ranked)


def _upgrades(limit: float) -> None:
    given = instance("SiouxFalls")
    plan = pdrsim.upgrade(given, each_failure=True)
    (ours,) = in_turn([partial(seconds, partial(pdrsim.upgrade, given, each_failure=True))], 3)
    spent, method, _ = highs.best_time(given, limit, "upgrade")
    heading("Sioux Falls, every failure", "upgrade s", "Gap", "HiGHS s", "Method", "÷ upgrade")
    row(plan.failures, ours, plan.cost.upper / plan.cost.lower - 1, spent, method, spent / ours)

"""Margins beside HiGHS, and a failure sweep beside running each case from zero."""

from dataclasses import replace
from functools import partial

import click

import pdrsim
from benchmarks import highs
from benchmarks.harness import heading, in_turn, instance, row, seconds, working
from pdrsim.scenario.load import Draft
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.run import start_run


@click.command()
@click.option("--limit", default=60.0, show_default=True, help="Seconds after which HiGHS stops.")
def studies(limit: float) -> None:
    """margin on Cpl150 and Cgd7, and every failure of Cpl100."""
    heading("Network", "margin ms", "Gap", "HiGHS ms", "Method", "HiGHS ÷ margin")
    for name in ("Cpl150", "Cgd7"):
        summary = min((pdrsim.margin(instance(name)) for _ in range(5)), key=working)
        spent, method, _ = highs.best_time(instance(name), limit, margin=True)
        gap = summary.bounds.upper / summary.bounds.lower - 1
        row(name, 1e3 * working(summary), gap, 1e3 * spent, method, spent / working(summary))

    given = instance("Cpl100", 0.8 * pdrsim.margin(instance("Cpl100")).bounds.lower)
    (swept,) = in_turn([partial(seconds, partial(pdrsim.sweep, given, each_failure=True))], 3)
    scenario, cold = Draft(given).settle(), 0.0
    pdrsim.run(given)
    for case in (cases := pdrsim.sweep(given, each_failure=True)):
        problem = scenario.experiment.problem.with_failed(case.failed)
        summary = start_run(
            replace(scenario, experiment=replace(scenario.experiment, problem=problem)),
            RunControl(),
        )
        assert summary.verdict in (case.verdict, "undecided")
        cold += working(summary)
    click.echo(
        f"\n{len(cases)} failures of Cpl100 at 0.8 of its limit: {swept:.2f} s as a sweep, and "
        f"{cold:.1f} s one by one from zero, which is {cold / swept:.1f} times as long."
    )

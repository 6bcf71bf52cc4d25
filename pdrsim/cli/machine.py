"""The command that tests the user's machine."""

from pathlib import Path

import click

from pdrsim.cli import options
from pdrsim.cli.console import say
from pdrsim.support.errors import RunError, byte_size


@click.command()
@click.argument("scenario", type=options.FILE, required=False)
def gpu(scenario: Path | None) -> None:
    """Check this machine's GPU against the CPU, measure a round, and print a report.

    It uses a set of small networks, unless you give a scenario.
    """
    from pdrsim.cli.progress import compile_note, shown_progress
    from pdrsim.simulation.gpu_check import agreements, machine, speed

    checks = []
    with compile_note():
        for check in agreements(scenario):
            checks.append(check)
            click.echo(
                f"{check.case}: the GPU {'agrees with' if check.agrees else 'DIFFERS from'} the "
                f"CPU, by {check.rounds_gap:.1e} in the rounds and {check.proofs_gap:.1e} in the "
                "proofs."
            )
    wrong = [check.case for check in checks if not check.agrees]
    report = machine() | {"Checks": f"{len(checks) - len(wrong)} of {len(checks)} agree"}
    if wrong:
        report["Differing"] = "; ".join(wrong)
    else:
        say("Timing.")
        with shown_progress():
            found = speed(scenario)
        report["A round"] = (
            f"{1e3 * found.round_seconds:.3g} ms on {byte_size(found.size)} of arrays, which is "
            f"{found.round_seconds / found.copy_seconds:.2f} times a copy of them at the device's "
            f"bandwidth of {byte_size(found.bandwidth)} a second"
        )
    click.echo("\nPlease send this report to pdrsim's maintainers:")
    for label, text in report.items():
        click.echo(f"  {label:<10} {text}")
    if wrong:
        raise RunError("This GPU's answers cannot be trusted. Set backend: cpu.")


COMMANDS = (gpu,)

"""The command that tests the user's machine."""

from pathlib import Path

import click

from pdrsim.cli import options
from pdrsim.cli.console import say
from pdrsim.support.errors import RunError, byte_size


@click.command()
@click.argument("scenario", type=options.FILE, required=False)
def gpu(scenario: Path | None) -> None:
    """Check this machine's GPU against the CPU, and measure a round.

    It uses a set of grids, unless you give a scenario.
    """
    from pdrsim.cli.progress import compile_note
    from pdrsim.studies.gpu import agreements, speed

    wrong = []
    with compile_note():
        for case, difference, agrees in agreements(scenario):
            outcome = "agrees with" if agrees else "DIFFERS from"
            click.echo(f"{case}: the GPU {outcome} the CPU, by {difference:.1e} at most.")
            wrong += [] if agrees else [case]
    if wrong:
        raise RunError(
            f"The GPU gives other flows than the CPU for {', '.join(wrong)}. Set backend: cpu, and "
            "report this output with that of nvidia-smi."
        )
    say("Timing.")
    size, round_seconds, copy_seconds = speed(scenario)
    click.echo(
        f"A round on {byte_size(size)} of flow takes {1e3 * round_seconds:.3g} ms. It reads and "
        f"writes the flow at {copy_seconds / round_seconds:.0%} of this device's copy bandwidth, "
        f"which is {byte_size(2 * size / copy_seconds)} a second."
    )


COMMANDS = (gpu,)

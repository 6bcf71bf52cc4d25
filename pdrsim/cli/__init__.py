"""The pdrsim command. Each command parses, calls and prints, and imports only what it needs."""

import click

from pdrsim.cli import export, machine, planning, replay, run
from pdrsim.cli.console import Commands
from pdrsim.version import VERSION


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="pdrsim")
def main() -> None:
    """Does this traffic fit this network? Local agents find out, and prove it.

    Begin with: pdrsim init, and then pdrsim run scenario.yaml
    """


for module in (run, planning, export, replay, machine):
    for command in module.COMMANDS:
        main.add_command(command)

"""The pdrsim command. Each command imports only what it needs, so that --help is instant."""

import click

from pdrsim.cli import planning, replay, run
from pdrsim.cli.console import Commands
from pdrsim.version import VERSION

COMMANDS = [run.init, run.check, run.run, run.gpu]
COMMANDS += [planning.margin, planning.sweep, planning.upgrade, planning.report]
COMMANDS += [replay.info, replay.verify, replay.export, replay.inspect, replay.replay, replay.plot]


@click.group(
    cls=Commands, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(VERSION, prog_name="pdrsim")
def main() -> None:
    """Does this traffic fit this network? Local agents find out, and prove it.

    Begin with: pdrsim init, and then pdrsim run scenario.yaml
    """

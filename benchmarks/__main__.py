import click

from benchmarks.engine import gpu, launches, ranks, rounds
from benchmarks.everything.listing import everything
from benchmarks.inputs import loading
from benchmarks.peers.command import peers
from benchmarks.planning import goals, series, studies, upgrades
from benchmarks.rules import convergence, delivery, events, models, paper, verdicts
from benchmarks.rules.rounds import rules
from benchmarks.simulation import runs, stored, tutorials


@click.group()
def main() -> None:
    """Measure pdrsim. The real networks are read from the folder that PDRSIM_DATA names."""


for command in (
    *(verdicts.verdicts, paper.table1, rules, models.models, models.close, convergence.convergence),
    *(events.events, events.tracking, events.recording, delivery.delivery, peers),
    *(rounds.rounds, rounds.functions, rounds.scaling, gpu.gpu, launches.launches, ranks.ranks),
    *(runs.runs, runs.startup, runs.edits, runs.history, stored.stored, tutorials.tutorials),
    *(loading.loading, loading.large_files),
    *(studies.studies, series.series, upgrades.modules),
    *(goals.cheapest, goals.equilibrium, goals.most),
    everything,
):
    main.add_command(command)

if __name__ == "__main__":
    main()

import click

from benchmarks import (
    agents,
    convergence,
    costs,
    events,
    gpu,
    launches,
    loading,
    paper,
    ranks,
    rounds,
    rules,
    runs,
    series,
    stored,
    studies,
    tutorials,
    upgrades,
    verdicts,
)
from benchmarks.everything.listing import everything
from benchmarks.peers.command import peers


@click.group()
def main() -> None:
    """Measure pdrsim. The real networks are read from the folder that PDRSIM_DATA names."""


for command in (
    *(verdicts.verdicts, rounds.rounds, rounds.functions, rounds.scaling, paper.table1),
    *(runs.runs, runs.startup, studies.studies, loading.loading, ranks.ranks, rules.rules),
    *(agents.models, convergence.convergence, costs.cheapest, costs.equilibrium),
    *(launches.launches, agents.close, runs.edits, series.series, costs.most, runs.history),
    *(tutorials.tutorials, events.events, events.tracking, events.recording, loading.large_files),
    upgrades.modules,
    gpu.gpu,
    stored.stored,
    peers,
    everything,
):
    main.add_command(command)

if __name__ == "__main__":
    main()

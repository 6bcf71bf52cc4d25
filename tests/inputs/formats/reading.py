"""Load files, and show what they were read as."""

import re
from pathlib import Path

from ruamel.yaml import YAML

from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.support.errors import InputError

NO_DEMANDS = {"list": []}
PASTE = re.compile(r"^  (.*), add this under ([\w.]+): (.*)$", re.M)


def lines_to_paste(refusal):
    """For each reading that a refusal offers, the key that its line goes under, and the line."""
    found = PASTE.findall(str(refusal))
    return {reading: (under, YAML(typ="safe").load(line)) for reading, under, line in found}


def settled(scenario):
    """Read it and, if it is refused, again with the line that ignores what it names."""
    try:
        return RawScenario(scenario).settle()
    except InputError as refusal:
        for _, under, line in PASTE.findall(str(refusal)):
            if line.startswith("ignore:"):
                scenario = {**scenario, under: scenario[under] | YAML(typ="safe").load(line)}
    return RawScenario(scenario).settle()


def load(network, demands=NO_DEMANDS, **keys):
    demands = demands if isinstance(demands, dict) else {"file": demands}
    return RawScenario({"network": {"file": network, **keys}, "demands": demands}).settle()


def contents(scenario):
    """The links and the demands, each as sorted rows."""
    problem = scenario.experiment.problem
    network, demands, names = problem.network, problem.demands, problem.network.vertex_names
    ends = network.edge_ends()
    links = [(*ends[edge], network.capacities[edge]) for edge in network.link_edges[:, 0]]
    return sorted(links), sorted(
        (names[a], names[b], x)
        for a, b, x in zip(demands.sources, demands.targets, demands.amounts, strict=True)
    )


def edges_of(scenario):
    network = scenario.experiment.problem.network
    pairs = zip(network.edge_ends(), network.capacities.tolist(), strict=True)
    return sorted((*ends, capacity) for ends, capacity in pairs)


def save(name, text):
    """A slash between spaces starts a new line."""
    Path(name).write_text(text.replace(" / ", "\n") + "\n", "utf-8")
    return name


def links(text, name="links.csv", **keys):
    return edges_of(load(save(name, text), **keys))


def demands(text, vertices="abc", name="demands.csv", **keys):
    network = {"edges": [[vertex, vertex, 1] for vertex in vertices]}
    scenario = {"network": network, "demands": {"file": save(name, text), **keys}}
    return contents(RawScenario(scenario).settle())[1]

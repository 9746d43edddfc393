"""A line: a series RL between two buses."""

from droopline.plant.model.network import Network, Probe
from droopline.scenario.model import Line


def add(network: Network, line: Line) -> None:
    """Gives `i`, from its first bus to its second."""
    start, end = network.buses[line.from_bus], network.buses[line.to_bus]
    branch = network.add_branch(line.name, start, start, end, line.resistance, line.inductance)
    network.probes[f"{line.name}.i"] = Probe(start, {branch: 1})

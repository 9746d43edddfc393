"""A transformer: an ideal one that scales and turns, and then its leakage."""

from dataclasses import replace

from droopline.plant.model.network import Network, Probe
from droopline.scenario.model import Transformer


def add(network: Network, transformer: Transformer) -> None:
    """Gives `i`, drawn from its first bus, and `io`, delivered to its second."""
    name, gain = transformer.name, transformer.gain
    start, end = (network.buses[bus] for bus in transformer.buses)
    leakage = network.add_branch(
        name, start, start, end, transformer.resistance, transformer.inductance
    )
    network.branches[-1] = branch = replace(leakage, gain=gain)
    network.probes[f"{name}.i"] = Probe(start, {branch: gain.conjugate()})
    network.probes[f"{name}.io"] = Probe(end, {branch: 1})

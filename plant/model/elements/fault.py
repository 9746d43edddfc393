"""A fault: resistors in star, or one between two phases."""

from droopline.plant.model.network import GROUND, Network, Probe, star_share
from droopline.scenario.model import Fault


def add(network: Network, fault: Fault) -> None:
    """Gives `i`, drawn from its bus."""
    bus, resistance = network.buses[fault.bus], fault.resistance * star_share(fault.phases)
    branch = network.add_branch(fault.name, bus, bus, GROUND, resistance, 0.0, fault.phases)
    network.probes[f"{fault.name}.i"] = Probe(bus, {branch: 1})

"""A capacitor bank, in star."""

from droopline.plant.model.network import Network, Probe
from droopline.scenario.model import Capacitor


def add(network: Network, capacitor: Capacitor) -> None:
    """Gives `i`, drawn from its bus."""
    bus = network.buses[capacitor.bus]
    shunt = network.add_shunt(capacitor.name, bus, bus, capacitor.capacitance)
    network.probes[f"{capacitor.name}.i"] = Probe(bus, {shunt: 1})

"""An IBR: a bridge, an LC filter, and perhaps a coupling impedance to its bus."""

from droopline.plant.model.network import GROUND, Branch, Bridge, Network, Probe
from droopline.scenario.model import Ibr


def add(network: Network, ibr: Ibr) -> None:
    """Gives `v`, `i` and `io`, in the order in which its controller is sent them."""
    bus = node = network.buses[ibr.bus]
    if ibr.coupling_inductance or ibr.coupling_resistance:
        node = network.add_node()
        coupling = ibr.coupling_resistance, ibr.coupling_inductance
        network.add_branch(ibr.name, bus, node, bus, *coupling)
    source = network.add_state(bus, ibr.filter_capacitance)
    current = network.add_state(bus, ibr.filter_inductance)
    impedance = ibr.filter_resistance, ibr.filter_inductance
    inductor = Branch(ibr.name, GROUND, node, *impedance, state=current, source=source)
    network.branches.append(inductor)
    capacitor = network.add_shunt(ibr.name, bus, node, ibr.filter_capacitance)
    network.bridges.append(Bridge(ibr, capacitor, current, source))
    network.probes[f"{ibr.name}.v"] = Probe(bus, voltage=capacitor)
    network.probes[f"{ibr.name}.i"] = Probe(bus, {inductor: 1})
    network.probes[f"{ibr.name}.io"] = Probe(bus, {inductor: 1, capacitor: -1})

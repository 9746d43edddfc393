"""An IBR: a bridge, an LC filter, and perhaps a coupling impedance to its bus."""

from droopline.plant.model.network import GROUND, Branch, Bridge, Network, Probe, Shunt
from droopline.scenario.model import Ibr
from droopline.scenario.nonlinear import has_dc_link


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
    inner = node
    drop: dict[Branch | Shunt, complex] = {}
    if ibr.damping_resistance:
        inner = network.add_node()
        damper = network.add_branch(ibr.name, bus, node, inner, ibr.damping_resistance, 0.0)
        drop[damper] = damper.resistance
    capacitor = network.add_shunt(ibr.name, bus, inner, ibr.filter_capacitance)
    network.bridges.append(Bridge(ibr, capacitor, current, source, node))
    if has_dc_link(ibr):
        network.levels.append(f"{ibr.name}.v_dc")
    network.probes[f"{ibr.name}.v"] = Probe(bus, drop, capacitor)
    network.probes[f"{ibr.name}.i"] = Probe(bus, {inductor: 1})
    network.probes[f"{ibr.name}.io"] = Probe(bus, {inductor: 1, capacitor: -1})

"""A load: a series RL or RC, a rectifier, or a resistor behind a steered source."""

import math

from droopline.plant.model.network import (
    GROUND,
    Branch,
    DrivenLoad,
    Network,
    Probe,
    Rectifier,
    Shunt,
    star_share,
)
from droopline.scenario.model import Load


def add(network: Network, load: Load) -> None:
    """Gives `i`, drawn from its bus."""
    bus = network.buses[load.bus]
    largest = max(math.hypot(p, q) for _, p, q in load.profile or [(0, load.p, load.q)])
    currents: dict[Branch | Shunt, complex] = {}
    if load.model == "rectifier":
        currents[_add_rectifier(network, load, bus)] = 1
    elif largest and (load.model == "power" or load.profile):
        currents[_add_driven(network, load, bus, largest)] = 1
    elif largest:
        currents[_add_impedance(network, load, bus)] = 1
    network.probes[f"{load.name}.i"] = Probe(bus, currents)


def _add_rectifier(network: Network, load: Load, bus: int) -> Branch:
    """Between two phases it has three inductors all the same, and one never conducts."""
    source = network.add_state(bus, network.scenario.run.sample_time**2 / load.inductance)
    current = network.add_state(bus, load.inductance)
    network.branches.append(
        Branch(
            load.name, bus, GROUND, 0.0, load.inductance, state=current, source=source, sign=-1.0
        )
    )
    network.rectifiers.append(Rectifier(load, current, source))
    network.levels.append(f"{load.name}.v_dc")
    return network.branches[-1]


def _add_impedance(network: Network, load: Load, bus: int) -> Branch | Shunt:
    grid = network.scenario.grid_at(load.bus)
    # Balanced or between two phases, |Z| = (line voltage)² / |S|.
    z = 3 * grid.phase_voltage_rms**2 / complex(load.p, -load.q) * star_share(load.phases)
    if load.q >= 0:
        inductance = z.imag / grid.omega
        return network.add_branch(load.name, bus, bus, GROUND, z.real, inductance, load.phases)
    node = bus
    if load.p:
        node = network.add_node()
        network.add_branch(load.name, bus, bus, node, z.real, 0.0, load.phases)
    return network.add_shunt(load.name, bus, node, -1 / (grid.omega * z.imag))


def _add_driven(network: Network, load: Load, bus: int, largest_power: float) -> Branch:
    sample_time = network.scenario.run.sample_time
    resistance = 3 * network.scenario.grid_at(load.bus).phase_voltage_rms ** 2 / largest_power
    source = network.add_state(bus, sample_time / resistance)
    network.add_state(bus, sample_time**3 / resistance)
    network.branches.append(Branch(load.name, bus, GROUND, resistance, source=source, sign=-1.0))
    network.driven.append(DrivenLoad(load, resistance, source))
    return network.branches[-1]

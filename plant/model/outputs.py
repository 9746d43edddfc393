"""The three-phase signals that the plant computes each step, and their recorded names."""

from dataclasses import dataclass

from droopline.plant.model.network import Network


@dataclass(frozen=True)
class Signals:
    """In order: v, i and i_out of each IBR; the voltage of each of `buses`; each line's current."""

    buses: list[int]  # those whose voltage is not always some IBR's
    of_bus: dict[str, int]  # signal that holds each bus's voltage
    homes: list[int]  # the bus that each signal is nearest
    channels: dict[str, int]  # recorded name to column; signal n fills columns 3n to 3n + 2


def lay_out(network: Network) -> Signals:
    scenario = network.scenario
    names: dict[str, int] = {}
    homes: list[int] = []
    shared: dict[int, int] = {}
    for bridge in network.bridges:
        bus = network.buses[bridge.ibr.bus]
        switched = any(e.target == bridge.ibr.name and e.action != "set" for e in scenario.events)
        if bridge.capacitor.node == bus and bridge.ibr.connected and not switched:
            shared.setdefault(bus, len(homes))
        for quantity in ("v", "i", "io"):
            names[f"{bridge.ibr.name}.{quantity}"] = len(homes)
            homes.append(bus)

    own = [bus for bus in network.buses.values() if bus not in shared]
    by_index = shared | {bus: len(homes) + n for n, bus in enumerate(own)}
    homes += own
    of_bus = {name: by_index[bus] for name, bus in network.buses.items()}
    for name, signal in of_bus.items():
        names[f"{name}.bus_v" if f"{name}.v" in names else f"{name}.v"] = signal

    for name, branch in network.lines.items():
        names[f"{name}.i"] = len(homes)
        homes.append(branch.start)
    channels = {
        f"{name}_{phase}": 3 * signal + n
        for name, signal in names.items()
        for n, phase in enumerate("abc")
    }
    return Signals(own, of_bus, homes, channels)

"""The three-phase signals that the plant computes each step, and their recorded names."""

import re
from dataclasses import dataclass

from droopline.plant.model.network import Network, Probe
from droopline.scenario.patterns import matching
from droopline.scenario.problems import printable, suggestion


@dataclass(frozen=True)
class Signals:
    """In order: v, i and i_out of each IBR; bus voltages; what the other elements give."""

    probes: list[Probe]
    of_bus: dict[str, int]  # signal that holds each bus's voltage
    channels: dict[str, int]  # recorded name to column; signal n fills columns 3n to 3n + 2
    levels: dict[str, int]  # those of the channels that are DC voltages, in the last columns


def lay_out(network: Network) -> Signals:
    """A bus shares the voltage signal of an IBR on it that no event switches.

    Should an operator disconnect that IBR, the signal stays with the bus.
    """
    switched = {event.target for event in network.scenario.events if event.action != "set"}
    at_node: dict[int, int] = {}
    for n, bridge in enumerate(network.bridges):
        if bridge.ibr.connected and bridge.ibr.name not in switched:
            at_node.setdefault(bridge.capacitor.node, 3 * n)

    given, measured = list(network.probes.items()), 3 * len(network.bridges)
    names = {name: n for n, (name, _) in enumerate(given[:measured])}
    probes = [probe for _, probe in given[:measured]]
    of_bus = {}
    for name, bus in network.buses.items():
        of_bus[name] = at_node.get(bus, len(probes))
        if bus not in at_node:
            probes.append(Probe(bus, voltage=bus))
        else:
            probes[at_node[bus]] = Probe(bus, voltage=bus)
        names[f"{name}.bus_v" if f"{name}.v" in network.probes else f"{name}.v"] = of_bus[name]
    for name, probe in given[measured:]:
        names[name] = len(probes)
        probes.append(probe)
    channels = {
        f"{name}_{phase}": 3 * signal + n
        for name, signal in names.items()
        for n, phase in enumerate("abc")
    }
    levels = {name: 3 * len(probes) + n for n, name in enumerate(network.levels)}
    return Signals(probes, of_bus, channels | levels, levels)


def recorded_channels(network: Network, signals: Signals) -> dict[str, int]:
    """Those of `signals.channels` that are kept: the IBRs', and what `run.record` chooses.

    A signal is kept with all its phases. Raises ValueError for a pattern that matches nothing.
    """
    stems = {name: re.sub("_[abc]$", "", name) for name in signals.channels}
    known = stems | {stem: stem for stem in stems.values()}
    chosen: set[str] = set()
    for pattern in network.scenario.run.record:
        if not (found := matching(pattern, known)):
            hint = suggestion(pattern, list(known)) or f"; they are named like {[*known][-1]!r}"
            raise ValueError(printable(f"run.record: the plant has no channel {pattern!r}{hint}"))
        chosen.update(known[name] for name in found)
    kept = {column for name, column in signals.channels.items() if stems[name] in chosen}
    kept.update(range(9 * len(network.bridges)))
    return {name: column for name, column in signals.channels.items() if column in kept}

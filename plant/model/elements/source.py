"""A voltage source behind a series RL."""

from droopline.plant.model.network import GROUND, Branch, Network, Probe, Tone
from droopline.scenario.model import Source


def add(network: Network, source: Source) -> None:
    """Gives `v`, behind its impedance, and `i`, delivered to its bus."""
    bus, sample_time = network.buses[source.bus], network.scenario.run.sample_time
    weight = sample_time**2 / (source.inductance + source.resistance * sample_time)
    states = []
    for order, share in [(1, 1.0), *source.harmonics]:
        states.append(network.add_state(bus, weight))
        network.add_state(bus, weight)
        signed = round(order if order % 3 == 1 else -order)
        network.tones.append(Tone(source, signed, share, states[-1]))
    current = network.add_state(bus, source.inductance) if source.inductance else None
    impedance, (first, *others) = (source.resistance, source.inductance), states
    branch = Branch(
        source.name, GROUND, bus, *impedance, state=current, source=first, harmonics=tuple(others)
    )
    network.branches.append(branch)
    network.probes[f"{source.name}.v"] = Probe(bus, states=tuple(states))
    network.probes[f"{source.name}.i"] = Probe(bus, {branch: 1})

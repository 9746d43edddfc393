"""A network with some branches altered: a source's impedance, or a breaker with one pole open."""

import copy
from dataclasses import replace
from typing import Any

from droopline.plant.model.network import Branch, Network
from droopline.plant.model.outputs import Signals

Alterations = frozenset[tuple[str, str, Any]]  # owner, field of its Branch, value


def altered(alterations: Alterations, owner: str, **values: Any) -> Alterations:
    """With these fields of an owner's branch set; None gives one its first value back."""
    kept = {each for each in alterations if each[0] != owner or each[1] not in values}
    return frozenset(kept | {(owner, name, v) for name, v in values.items() if v is not None})


def variant(
    network: Network, signals: Signals, alterations: Alterations
) -> tuple[Network, Signals]:
    """Copies with the same layout of states and signals."""
    if not alterations:
        return network, signals
    values: dict[str, dict[str, Any]] = {}
    for owner, name, value in alterations:
        values.setdefault(owner, {})[name] = value
    new: dict[Any, Branch] = {
        b: replace(b, **values[b.owner]) for b in network.branches if b.owner in values
    }
    network = copy.copy(network)
    network.branches = [new.get(branch, branch) for branch in network.branches]
    network.weights = list(network.weights)
    for branch in new.values():
        if branch.state is not None:
            network.weights[branch.state] = branch.inductance
    probes = [
        replace(probe, currents={new.get(part, part): w for part, w in probe.currents.items()})
        for probe in signals.probes
    ]
    return network, replace(signals, probes=probes)

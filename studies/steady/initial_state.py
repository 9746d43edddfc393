"""The plant's state at the steady state of a scenario's first instant, for `start = "steady"`.

The phasor solution gives each source's voltage. The plant's own equations then give every current
and voltage that these drive, so the state is consistent whatever the network is made of.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from droopline.plant.model.equations import Equations, derive
from droopline.plant.model.implicit import Implicit, invert_implicitly
from droopline.plant.model.microgrid import Microgrid
from droopline.plant.model.network import Network
from droopline.plant.stepping.lead_in import SteadyStart
from droopline.scenario.control import is_users, loops_of
from droopline.scenario.model import Event, Ibr, Scenario
from droopline.scenario.problems import listed
from droopline.studies.steady.conditions import Island, conditions, islands
from droopline.studies.steady.phasors import NoPrediction, Phasors, Solution
from droopline.studies.steady.prediction import operating_point

Sources = dict[int, complex]  # by its place in the state, each one's α + jβ at time 0


def first_steady_states(scenario: Scenario) -> list[tuple[Island, Solution]]:
    """For each live island, after any events at time 0. Raises ValueError if one has none."""
    if ramps := [e.target for e in scenario.events if _ramps_at_once(scenario, e)]:
        raise _refusal(f"{listed(ramps)} is ramped from time 0")
    modelled = replace(scenario, ibrs=tuple(map(_stand_in, scenario.ibrs)))
    (condition,) = conditions(modelled, [(0.0, scenario.run.sample_time)], journal=())
    try:
        return [(island, _solve(island)) for island in islands(modelled, condition)]
    except NoPrediction as why:
        raise _refusal(str(why)) from None


def _solve(island: Island) -> Solution:
    empty = _left_empty(island)
    loads = tuple(load for load in island.scenario.loads if load.name not in empty)
    return operating_point(replace(island, scenario=replace(island.scenario, loads=loads)))


def _left_empty(island: Island) -> list[str]:
    """Rectifiers have no phasor model. Where their inrush reaches no IBR, they may start empty."""
    loads = () if island.driving else island.scenario.loads
    return [load.name for load in loads if load.model == "rectifier"]


def _ramps_at_once(scenario: Scenario, event: Event) -> bool:
    return scenario.step_at(event.at) == 0 and bool(event.ramp)


def _refusal(why: str) -> ValueError:
    return ValueError(
        f'run.start = "steady", but no steady state was found to start at: {why}.'
        ' Use start = "black"'
    )


def settle(grid: Microgrid) -> SteadyStart:
    """Put a grid at step 0 into its steady state. Raises ValueError if there is none."""
    solved = first_steady_states(grid.scenario)
    grid.apply_due_events()
    network = grid.network
    empty = [name for island, _ in solved for name in _left_empty(island)]
    equations = derive(network, grid.signals, grid.connected - set(empty), invert_implicitly)
    places = {bridge.ibr.name: n for n, bridge in enumerate(network.bridges)}
    start = SteadyStart({}, _warnings(grid.scenario))
    if empty:
        start.warnings.append(
            f"a rectifier has no steady state to start at, so {listed(empty)} starts empty"
        )
    pairs = np.zeros(network.size, complex)
    steered = [tone.state + n for tone in network.tones for n in range(2)]
    for island, solution in solved:
        # A tone that was left to its own equations would resonate at the rated frequency.
        sources = dict.fromkeys(steered, 0j) | _steer_loads(grid, island, solution)
        orders = defaultdict(dict.fromkeys(sources, 0j).copy, {1: sources})  # signed, of ω
        for n, ibr in enumerate(island.driving):
            u, source = solution.u[n], network.bridges[places[ibr.name]].source
            sources[source], orders[-1][source] = u, solution.u_negative[n].conjugate()
            power = _rounded(1.5 * u * solution.i[n].conjugate()).real
            dc_voltage = grid.circuit.load_link(places[ibr.name], power)
            start.bridges[ibr.name] = complex(u) / dc_voltage, solution.omega
        for order, state, phasor in _tones(network, island):
            speed = math.copysign(solution.omega, order) / grid.scenario.grid.omega
            orders[order] |= {state: phasor, state + 1: 1j * speed * phasor}
        for order, given in orders.items():
            pairs += _response(network, equations, given, order * solution.omega)
    pairs = _rounded(pairs)
    pairs[steered] = grid.circuit.pairs[steered]
    grid.circuit.pairs[:] = pairs
    return start


def _tones(network: Network, island: Island) -> Iterator[tuple[int, int, complex]]:
    """The parts of its sources' voltages: signed order, place in the state, α + jβ at time 0."""
    sources = {source.name: source for source in island.scenario.sources}
    for tone in network.tones:
        if not (source := sources.get(tone.source.name)):
            continue
        if tone.order == 1:
            yield 1, tone.state, source.phasor
            yield -1, tone.state, source.negative_phasor
        else:
            peak, angle = cmath.polar(source.phasor)
            yield tone.order, tone.state, cmath.rect(tone.share * peak, tone.order * angle)


def _stand_in(ibr: Ibr) -> Ibr:
    """Where a user's code settles is not known, so the built-in droop is taken in its place."""
    outer, inner = loops_of(ibr)
    if not any(map(is_users, (ibr.controller, outer, inner))):
        return ibr
    whole = is_users(ibr.controller)
    outer = "droop" if whole or is_users(outer) else outer
    inner = "mpc" if whole or is_users(inner) else inner
    return replace(ibr, controller="droop_mpc", outer_loop=outer, inner_loop=inner)


def _warnings(scenario: Scenario) -> list[str]:
    own = [e.name for e in scenario.ibrs if is_users(e.controller) or is_users(loops_of(e)[0])]
    if not own:
        return []
    return [
        f"the run starts where the built-in droop would settle with the keys of {listed(own)};"
        " your own law may settle elsewhere"
    ]


def _steer_loads(grid: Microgrid, island: Island, solution: Solution) -> Sources:
    """Lock each constant-power or profiled load on to its bus; returns what its source then is."""
    loads = {load.name: load for load in island.scenario.loads}
    sources = Sources()
    for n, driven in enumerate(grid.network.driven):
        if load := loads.get(driven.load.name):
            v = complex(solution.nodes[solution.network.buses[load.bus]])
            rated = grid.scenario.grid_at(load.bus).voltage_peak
            level = max(abs(v), load.min_voltage * rated) if load.model == "power" else rated
            source = v - driven.resistance * complex(load.p, -load.q) * v / (1.5 * level**2)
            sources[driven.source] = source
            sources[driven.source + 1] = 1j * solution.omega * source
            grid.circuit.lock_load(n, _rounded(v), _rounded(solution.omega).real)
    return sources


def _response(network: Network, equations: Equations, sources: Sources, omega: float) -> Phasors:
    """The state's pairs at time 0, when these sources have always turned at ω, of any sign."""
    axes, rates = equations.axes, Implicit.of(equations.derivative).bordered()
    given = np.zeros(network.size, complex)
    given[list(sources)] = list(sources.values())
    if not given.any():
        return given
    if axes == 2:  # α and β are then each the real part of a phasor of its own
        given = np.column_stack([given, -1j * given]).ravel()
    beyond = 0, rates.shape[0] - len(given)  # unknown voltages, which store nothing
    is_source = np.repeat(np.isin(np.arange(network.size), list(sources)), axes)
    turning = sparse.diags_array(np.pad(np.where(is_source, 1, 1j * omega), beyond))
    rates = sparse.diags_array(1.0 - np.pad(is_source, beyond)) @ rates
    solved = splu(sparse.csc_array(turning - rates)).solve(np.pad(given, beyond))
    state: Phasors = solved[: len(given)]
    return state if axes == 1 else state.real[0::2] + 1j * state.real[1::2]


def _rounded(values: Any) -> Any:
    """A solver's last digits depend on the processor, and a digest should not."""
    return np.round(values * 2**16) / 2**16 + 0j

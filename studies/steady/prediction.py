"""Where the outer loops settle, for a scenario or for each interval of a run. Runs no user code."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from droopline.controllers.averaged import model_of_loop
from droopline.results.run import Run, recording_of
from droopline.scenario.control import is_users, loops_of
from droopline.scenario.defaults import CURTAILED
from droopline.scenario.model import Scenario
from droopline.scenario.nonlinear import has_dc_link, why_link_fails
from droopline.scenario.problems import listed
from droopline.studies.steady.conditions import Condition, Island, conditions, islands
from droopline.studies.steady.phasors import NoPrediction, Solution, solve

Figures = dict[str, dict[str, float]]  # {IBR: {p_w, q_var, v_peak, frequency_hz}}

# Intervals are solved until their elements add up to this.
_MOST_WORK = 40_000
_LEAST_WORK = 1000  # what a solution costs however small the grid is


@dataclass
class SteadyState:
    ibrs: Figures = field(default_factory=dict)
    buses: dict[str, float] = field(default_factory=dict)  # peak phase voltage; 0 if dead
    unpredicted: list[str] = field(default_factory=list)  # why, for each island that is left out


def steady_state(scenario: Scenario, condition: Condition) -> SteadyState:
    state = SteadyState(buses=dict.fromkeys(scenario.buses, 0.0))
    for island in islands(scenario, condition):
        try:
            solution = operating_point(island)
        except NoPrediction as why:
            state.unpredicted.append(str(why))
            for bus in island.scenario.buses:
                del state.buses[bus]
        else:
            state.ibrs |= ibr_figures(island, solution)
            state.buses |= bus_voltages(solution)
    return state


def why_no_model(kind: str, island: Island) -> str | None:
    """Names the IBRs whose "outer" or "inner" loop has no averaged model, if there are any."""
    lacking = [ibr.name for ibr in island.driving if not model_of_loop(kind, ibr)]
    return f"the {kind} loop of {listed(lacking)} has no averaged model" if lacking else None


def _why_sources_are_left_out(island: Island) -> str | None:
    sources = island.scenario.sources
    if not island.driving:
        if len({source.frequency for source in sources}) == 1:
            return None
        kind = "sources of different frequencies"
    elif len(sources) > 1:
        kind = "several sources"
    elif any(source.unbalance or source.harmonics for source in sources):
        kind = "a source with unbalance or harmonics"
    else:
        return None
    names = listed([source.name for source in sources])
    return f"the steady state and modes leave out an island with {kind} ({names})"


def why_unpredictable(island: Island) -> str | None:
    """Why the outer loops' equations do not describe this island, if they do not."""
    ibrs = island.driving
    if faults := [fault.name for fault in island.scenario.faults]:
        return f"a fault is applied ({listed(faults)})"
    if why := _why_sources_are_left_out(island):
        return why
    if diodes := [load.name for load in island.scenario.loads if load.model == "rectifier"]:
        return f"the steady state and the modes have no model of a rectifier ({listed(diodes)})"
    if own := [ibr.name for ibr in ibrs if any(map(is_users, (ibr.controller, *loops_of(ibr))))]:
        return f"the controller of {listed(own)} is not a built-in one, so there is no model of it"
    if why := why_no_model("outer", island):
        return why
    if idle := [ibr.name for ibr in ibrs if not (ibr.voltage_kp or ibr.voltage_ki)]:
        return f"the voltage loop of {listed(idle)} has no gain"
    if following := [ibr.name for ibr in ibrs if model_of_loop("outer", ibr).FOLLOWS]:
        if len(following) == len(ibrs) and not island.scenario.sources:
            return f"nothing forms a voltage for {listed(following)} to follow"
        if any(load.phases != "abc" for load in island.scenario.loads):
            return f"there is no model of grid following ({listed(following)}) under unbalance"
    holding = {ibr.name: model_of_loop("outer", ibr).holds_frequency(ibr) for ibr in ibrs}
    holding |= {source.name: "a fixed frequency" for source in island.scenario.sources}
    if ibrs and len(stiff := {name: cause for name, cause in holding.items() if cause}) > 1:
        causes = " or ".join(dict.fromkeys(stiff.values()))
        return f"{listed(list(stiff))} have {causes}, so nothing sets their shares"
    return None


def operating_point(island: Island) -> Solution:
    """Raises NoPrediction unless the loops' equations apply and the IBRs can comply."""
    if why := why_unpredictable(island):
        raise NoPrediction(why)
    solution = solve(island)
    peaks = bus_voltages(solution)
    for load in (load for load in island.scenario.loads if load.p < 0):
        level = peaks[load.bus] / island.scenario.grid_at(load.bus).voltage_peak
        if not load.min_voltage < level <= CURTAILED[0]:
            raise NoPrediction(f"{load.name} would curtail its power at {level:.2f} pu")
    for ibr, i, u in zip(island.driving, abs(solution.i), abs(solution.u), strict=True):
        for key in ("current_limit", "trip_current"):
            if i > getattr(ibr, key):
                raise NoPrediction(f"{ibr.name} would need {i:.4g} A, which is above its {key}")
        most = 2 * ibr.dc_voltage / math.pi  # the fundamental of a square wave
        if u > most and not has_dc_link(ibr):
            raise NoPrediction(
                f"{ibr.name} would need {u:.4g} V peak; its dc_voltage gives {most:.4g} V"
            )
    for ibr, i, u in zip(island.driving, solution.i, solution.u, strict=True):
        if why := why_link_fails(ibr, 1.5 * (u * i.conjugate()).real, abs(u)):
            raise NoPrediction(why)
    return solution


def ibr_figures(island: Island, solution: Solution) -> Figures:
    return {
        ibr.name: {
            "p_w": float(power.real),
            "q_var": float(power.imag),
            "v_peak": float(abs(v)),
            "frequency_hz": solution.omega / math.tau,
        }
        for ibr, power, v in zip(island.driving, solution.power, solution.v, strict=True)
    }


def bus_voltages(solution: Solution) -> dict[str, float]:
    levels = np.abs(solution.nodes)
    return {bus: float(levels[node]) for bus, node in solution.network.buses.items()}


def affordable_solutions(scenario: Scenario, least: int) -> int:
    """How many conditions can be solved without keeping a user waiting."""
    return max(least, _MOST_WORK // max(_LEAST_WORK, len(scenario.elements)))


def predict_intervals(run: Run, intervals: Sequence[Mapping[str, Any]]) -> list[Figures | None]:
    """For each of a summary's intervals, the IBRs that have a prediction; None if none has."""
    scenario = run.scenario
    spans = [(interval["start_s"], interval["end_s"]) for interval in intervals]
    each = list(conditions(scenario, spans, recording_of(run).journal))
    longest_first = sorted(range(len(spans)), key=lambda n: spans[n][0] - spans[n][1])
    distinct = list(dict.fromkeys(each[n] for n in longest_first))
    solved = {
        c: steady_state(scenario, c).ibrs
        for c in distinct[: affordable_solutions(scenario, least=3)]
    }
    return [solved.get(condition) or None for condition in each]

"""Warnings: what is valid, but likely not what was meant."""

import math
from collections.abc import Iterator
from itertools import pairwise

from droopline.scenario.control import loops_of
from droopline.scenario.control_keys import CONTROL_KEYS
from droopline.scenario.graph import reachable, roots
from droopline.scenario.loops import LOOPS
from droopline.scenario.model import Ibr, Scenario, Source, switched
from droopline.scenario.nonlinear import idle_dc_voltage
from droopline.scenario.phase_shifts import mismatched_loop, opposed_at_black_start
from droopline.scenario.problems import Problems, listed
from droopline.scenario.reading.timing_mistakes import warn_of_timing
from droopline.scenario.units import format_quantity


def warn_of_slips(scenario: Scenario, problems: Problems) -> None:
    _dc_voltage(scenario, problems)
    _setpoints(scenario, problems)
    warn_of_timing(scenario, problems)
    _voltage_loops(scenario, problems)
    _parallel_ibrs(scenario, problems)
    _phase_shifts(scenario, problems)
    _dead_loads(scenario, problems)
    _event_times(scenario, problems)
    _idle_events(scenario, problems)


def _setpoint_values(scenario: Scenario, key: str) -> Iterator[tuple[Ibr, float, str]]:
    """Each value that a set-point takes, with its IBR and words for any event that sets it."""
    ibrs = {ibr.name: ibr for ibr in scenario.ibrs}
    yield from ((ibr, getattr(ibr, key), "") for ibr in scenario.ibrs)
    for event in scenario.events:
        if key in event.setpoints:
            yield ibrs[event.target], event.setpoints[key], f" (set by the event at {event.at:g} s)"


def _source_values(scenario: Scenario, key: str) -> Iterator[tuple[str, float, str]]:
    """Likewise for a key of the sources, by name."""
    yield from ((source.name, getattr(source, key), "") for source in scenario.sources)
    for event in scenario.events:
        if key in event.setpoints:
            yield event.target, event.setpoints[key], f" (set by the event at {event.at:g} s)"


def _dc_voltage(scenario: Scenario, problems: Problems) -> None:
    # A two-level bridge makes a sine of at most Vdc/√3 peak per phase.
    values = _setpoint_values(scenario, "voltage_setpoint")
    low = [(e, rms, when) for e, rms, when in values if idle_dc_voltage(e)[1] < math.sqrt(6) * rms]
    if not low:
        return
    ibr, rms, when = low[0]
    volts = idle_dc_voltage(ibr)[1]
    keys = dict.fromkeys(f"ibr.{each.name}.{idle_dc_voltage(each)[0]}" for each, _, _ in low)
    hint = f"; if {rms:g} V is line-to-line, the phase voltage is {rms / math.sqrt(3):.0f} V"
    if math.isclose(rms, scenario.grid_at(ibr.bus).voltage_peak, rel_tol=0.05):
        hint = f"; if {rms:g} V is the peak, the rms value is {rms / math.sqrt(2):.0f} V"
    problems.warn(
        listed(list(keys), most=1),
        f"{volts:g} V is too low for {rms:g} V rms per phase{when}, which needs over"
        f" {math.sqrt(6) * rms:.0f} V{hint if volts >= math.sqrt(2) * rms else ''}",
    )


def _setpoints(scenario: Scenario, problems: Problems) -> None:
    for key, rating, unit, tolerance in (
        ("voltage_setpoint", "phase_voltage_rms", "V", 0.25),
        ("frequency_setpoint", "frequency", "Hz", 0.1),
    ):
        ends: list[Ibr | Source] = [*scenario.ibrs, *scenario.sources]
        ratings = {e.name: getattr(scenario.grid_at(e.bus), rating) for e in ends}
        for name, value, when in _source_values(scenario, rating):
            is_sag = when and unit == "V" and value < ratings[name]  # which is a usual test
            if abs(value / ratings[name] - 1) > tolerance and not is_sag:
                problems.warn(
                    f"source.{name}.{rating}",
                    f"{value:g} {unit}{when} is far from its bus's rated {ratings[name]:g} {unit}",
                )
        values = _setpoint_values(scenario, key)
        if far := [v for v in values if abs(v[1] / ratings[v[0].name] - 1) > tolerance]:
            (_, value, when), rated = far[0], ratings[far[0][0].name]
            problems.warn(
                listed(list(dict.fromkeys(f"ibr.{ibr.name}.{key}" for ibr, _, _ in far)), most=1),
                f"{value:g} {unit}{when} is far from the grid's {rated:g} {unit}",
            )


def _voltage_loops(scenario: Scenario, problems: Problems) -> None:
    if idle := [
        f"ibr.{ibr.name}"
        for ibr in scenario.ibrs
        if loops_of(ibr)[1] in CONTROL_KEYS["voltage_kp"].loops
        and not (ibr.voltage_kp or ibr.voltage_ki)
        and not ("mpc" in loops_of(ibr) and ibr.predictor == "exact" and ibr.voltage_weight)
    ]:
        problems.warn(
            listed(idle, most=1),
            "nothing regulates the voltage, as voltage_kp and voltage_ki are 0 and no"
            " voltage_weight is in effect",
        )


def _parallel_ibrs(scenario: Scenario, problems: Problems) -> None:
    lossless = [
        ibr
        for ibr in scenario.ibrs
        if loops_of(ibr)[1] in LOOPS["inner_loop"]  # which holds the voltage, whatever sets it
        and not (ibr.coupling_resistance or ibr.virtual_resistance)
    ]
    bare = [ibr for ibr in lossless if not (ibr.coupling_inductance or ibr.virtual_inductance)]
    closed = scenario.ever_connected()
    ties = [(e.from_bus, e.to_bus) for e in scenario.lines if e.name in closed and not e.resistance]
    if shared := _first_joined(bare, []):
        problems.warn(
            shared,
            "they hold the voltage of one bus with nothing between them, so droop cannot share"
            " its load; give each a coupling_inductance and a coupling_resistance",
        )
    elif shared := _first_joined(lossless, ties):
        problems.warn(
            shared,
            "they are in parallel with no resistance between them, so a current that circulates"
            " may grow until they trip; give each a coupling_resistance or a virtual_resistance",
        )


def _first_joined(ibrs: list[Ibr], links: list[tuple[str, str]]) -> str:
    """The first two or more IBRs that share a bus or that `links` join, listed; or ""."""
    root_of = roots((ibr.bus for ibr in ibrs), links)
    groups: dict[str, list[str]] = {}
    for ibr in ibrs:
        groups.setdefault(root_of[ibr.bus], []).append(f"ibr.{ibr.name}")
    return listed(next((names for names in groups.values() if len(names) > 1), []))


def _phase_shifts(scenario: Scenario, problems: Problems) -> None:
    if loop := mismatched_loop(scenario):
        problems.warn(
            "transformer.*.phase_shift",
            f"the shifts round the loop that {loop[0]} closes add up to {loop[1]:g} degrees, which"
            " drives a large current round it",
        )
    elif scenario.run.start == "black" and (opposed := opposed_at_black_start(scenario)):
        one, other, angle = opposed
        problems.warn(
            f"ibr.{one}, ibr.{other}",
            f"a transformer's phase_shift makes them start {angle:g} degrees out of phase, and they"
            ' may trip; set run.start = "steady", or connect one of them by an event',
        )


def _dead_loads(scenario: Scenario, problems: Problems) -> None:
    """A load that waits for an event to feed it, as in a black start, is no slip."""
    closed = scenario.ever_connected()
    fed = reachable(
        (bus for e in scenario.elements if e.feeds and e.name in closed for bus in e.buses),
        (pair for e in scenario.elements if e.name in closed for pair in pairwise(e.buses)),
    )
    loads = (
        load for load in scenario.loads if load.p or load.q or load.profile or load.dc_resistance
    )
    if dead := [load for load in loads if load.name in closed and load.bus not in fed]:
        power = format_quantity(float(f"{sum(load.p for load in dead):.3g}"), "W")
        unrated = any(load.profile or load.dc_resistance for load in dead)
        problems.warn(
            listed([f"load.{load.name}" for load in dead], most=1),
            f"{'this' if unrated else f'{power} of'} load is dead from the start, as no closed line"
            f" or event joins {listed(list(dict.fromkeys(load.bus for load in dead)))} to a"
            f" connected IBR{' or source' * bool(scenario.sources)}",
        )


def _event_times(scenario: Scenario, problems: Problems) -> None:
    sample_time, end = scenario.run.sample_time, scenario.steps or math.inf
    times = [event.at for event in scenario.events]
    if late := [at for at in times if scenario.step_at(at) >= end]:
        problems.warn(
            "run.duration",
            f"{len(late)} event{'s' * (len(late) > 1)} at or after the end"
            f" ({scenario.run.duration:g} s) will not happen",
        )
    moves = [
        f"{at:.12g} s moves to {step * sample_time:.12g} s"
        for at in dict.fromkeys(times)
        if (step := scenario.step_at(at)) < end
        and not math.isclose(at / sample_time, step, rel_tol=1e-12, abs_tol=1e-6)
    ]
    if moves:
        problems.warn("event.at", f"off the sample grid: {listed(moves)}")


def _idle_events(scenario: Scenario, problems: Problems) -> None:
    initial = scenario.initially_connected()
    states: dict[str, frozenset[str]] = {}  # per element, to stay linear in a large network
    idle = []
    for event in scenario.events:
        before = states.get(event.target, initial & {event.target})
        states[event.target] = switched(before, event.action, event.target)
        if event.action != "set" and states[event.target] == before:
            idle.append(f"{event.action} {event.target!r} at {event.at:g} s")
    if idle:
        problems.warn("event", f"changes nothing, as the element is already so: {listed(idle)}")

"""A scenario as a three-phase ngspice netlist, driven by a run's recorded switch positions."""

import subprocess

import numpy as np
from support import spice_nonlinear

EDGE = 2e-9  # s


def simulate(run, folder, channels):
    """The named channels at the run's sample times. Those at an event's own step are the values
    just before it."""
    scenario = run.scenario
    cards, probes = ["droopline"], {}

    def series(name, start, end, resistance, inductance=0.0, capacitance=0.0):
        parts = [("R", resistance), ("L", inductance), ("C", capacitance)]
        node = f"{name}_0"
        cards.append(f"V{name} {start} {node} 0")
        for n, (kind, value) in enumerate((part for part in parts if part[1]), 1):
            cards.append(f"{kind}{name} {node} {name}_{n} {value!r}")
            node = f"{name}_{n}"
        if name.rpartition("_")[0] in switched:
            cards.append(f"S{name} {node} {end} {name.rpartition('_')[0]}_on 0 breaker")
        else:
            cards.append(f"V{name}_end {node} {end} 0")
        return f"i(V{name})"

    def source(name, plus, minus, levels, times=run.time):
        points = [(0.0, levels[0])]
        for step in np.flatnonzero(np.diff(levels)) + 1:
            time = times[step]
            points += [(time, levels[step - 1]), (time + EDGE, levels[step])]
        cards.append(f"V{name} {plus} {minus} PWL(")
        cards.extend(f"+ {time:.12g} {level:.12g}" for time, level in points)
        cards.append("+ )")

    switched = {event.target for event in scenario.events if event.action != "set"}
    for element in scenario.elements:
        if element.name in switched:
            closed = np.full(len(run.time), float(element.connected))
            for event in scenario.events:
                if event.target == element.name:
                    closed[scenario.step_at(event.at) :] = event.action in ("connect", "apply")
            source(f"{element.name}_on", f"{element.name}_on", "0", closed)

    def phase_voltages(name, node):
        for phase in "abc":
            mean = f"(v({node}_a)+v({node}_b)+v({node}_c))/3"
            probes[f"{name}.v_{phase}"] = f"v({node}_{phase})-{mean}"

    for bus in scenario.buses:
        phase_voltages(bus, bus)
    for ibr in scenario.ibrs:
        name = ibr.name
        # Floating star points do not converge in ngspice. With the common mode taken out of each
        # bridge they can be earthed, and no zero-sequence current flows.
        times, states = run.edges(name)
        legs = {phase: states >> bit & 1 for bit, phase in enumerate("abc")}
        common = np.mean(list(legs.values()), axis=0)
        phase_voltages(name, f"{name}_cap")
        ideal = not ibr.dead_time and ibr.dc_capacitance == np.inf
        if not ideal:
            cards += spice_nonlinear.bridge(scenario, ibr, times, legs, source)
            probes[f"{name}.v_dc"] = f"v({name}_dc)"
        for phase in "abc":
            leg, cap = f"{name}_leg_{phase}", f"{name}_cap_{phase}"
            if ideal:
                source(leg, leg, "0", ibr.dc_voltage * (legs[phase] - common), times)
            probes[f"{name}.i_{phase}"] = series(
                f"{name}_f{phase}", leg, cap, ibr.filter_resistance, ibr.filter_inductance
            )
            plate = f"{cap}_plate" if ibr.damping_resistance else cap
            if ibr.damping_resistance:
                cards.append(f"R{cap} {cap} {plate} {ibr.damping_resistance!r}")
            cards.append(f"C{cap} {plate} 0 {ibr.filter_capacitance!r}")
            coupling = ibr.coupling_resistance, ibr.coupling_inductance
            probes[f"{name}.io_{phase}"] = series(
                f"{name}_o{phase}", cap, f"{ibr.bus}_{phase}", *coupling
            )
    for line in scenario.lines:
        for phase in "abc":
            ends = f"{line.from_bus}_{phase}", f"{line.to_bus}_{phase}"
            probes[f"{line.name}.i_{phase}"] = series(
                f"{line.name}_{phase}", *ends, line.resistance, line.inductance
            )

    def shunt(element, phases, *values):
        nodes = [f"{element.bus}_{phase}" for phase in phases]
        if len(phases) == 2:
            current = series(f"{element.name}_{phases}", *nodes, *values)
            for phase in "abc":
                sign = (phase == phases[0]) - (phase == phases[1])
                probes[f"{element.name}.i_{phase}"] = f"({sign})*{current}"
            return
        for phase, node in zip(phases, nodes, strict=True):
            current = series(f"{element.name}_{phase}", node, "0", *values)
            probes[f"{element.name}.i_{phase}"] = current

    for load in scenario.loads:
        if load.model == "rectifier":
            cards += spice_nonlinear.rectifier(load, series, probes)
            continue
        z = 3 * scenario.grid.phase_voltage_rms**2 / complex(load.p, -load.q)
        reactive = (
            (z.imag / scenario.grid.omega, 0)
            if load.q >= 0
            else (0, -1 / scenario.grid.omega / z.imag)
        )
        shunt(load, load.phases, z.real, *reactive)
    for capacitor in scenario.capacitors:
        shunt(capacitor, "abc", 0, 0, capacitor.capacitance)
    for fault in scenario.faults:
        shunt(fault, fault.phases, fault.resistance)

    sample_time = scenario.run.sample_time
    # The tiny steps of a commutation need careful pivots, which slow other circuits down.
    pivots = "pivrel=0.5" * any(load.model == "rectifier" for load in scenario.loads)
    # A source with a corner at every sample makes ngspice compute a point there.
    source("ticks", "ticks", "0", np.arange(len(run.time)) % 2)
    cards += [
        ".model breaker sw vt=0.5 ron=1e-5 roff=1e8",
        f".options method=gear reltol=1e-5 abstol=1e-4 vntol=1e-3 rshunt=1e9 {pivots}",
        f".tran {sample_time} {run.time[-1] + sample_time / 2} 0 {sample_time / 50} uic",
        ".control",
        "set wr_singlescale",
        "set numdgt=13",
        "run",
        *(f"let probe{n} = {probes[channel]}" for n, channel in enumerate(channels)),
        "wrdata spice.txt " + " ".join(f"probe{n}" for n in range(len(channels))),
        "quit",
        ".endc",
        ".end",
    ]
    (folder / "circuit.cir").write_text("\n".join(cards) + "\n")
    done = subprocess.run(
        ["ngspice", "-b", "circuit.cir"], cwd=folder, capture_output=True, text=True, timeout=150
    )
    time, *columns = np.loadtxt(folder / "spice.txt").T
    assert time[-1] >= run.time[-1], done.stdout + done.stderr
    return {
        channel: np.interp(run.time, time, column)
        for channel, column in zip(channels, columns, strict=True)
    }

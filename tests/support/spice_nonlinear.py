"""Cards for spice.py: diode bridges, and inverter legs with dead time on a DC link."""

import numpy as np


def rectifier(load, series, probes):
    """Each pair of diodes puts its phase on the rail of its current's sign.

    ngspice's own diodes do not converge when they are made ideal enough.
    """
    name, dc = load.name, f"{load.name}_dc"
    currents = {
        p: series(f"{name}_{p}", f"{load.bus}_{p}", f"{name}_ac{p}", 0, load.inductance)
        for p in load.phases
    }
    # A², of the corner. Small inductances need a sharp one, but ngspice crawls if it is too sharp.
    knee = 1e-6 if load.inductance < 50e-6 else 1e-5
    cards = [
        f"B{name}_x{p} {name}_x{p} 0 V={i}/sqrt({i}*{i}+{knee})/2" for p, i in currents.items()
    ]
    levels = "+".join(f"v({name}_x{p})" for p in currents)
    buses = "+".join(f"v({load.bus}_{p})" for p in currents)
    middle = f"({buses}-v({dc})*({levels}))/{len(currents)}"
    fed = "+".join(f"v({name}_x{p})*{i}" for p, i in currents.items())
    probes |= {f"{name}.i_{p}": currents.get(p, "0*time") for p in "abc"}
    probes[f"{name}.v_dc"] = f"v({dc})"
    return [
        *cards,
        *(f"B{name}_{p} {name}_ac{p} 0 V=v({dc})*v({name}_x{p})+{middle}" for p in currents),
        f"B{dc} 0 {dc} I={fed}",
        f"R{dc} {dc} 0 {load.dc_resistance!r}",
        f"C{dc} {dc} 0 {load.dc_capacitance!r}",
    ]


def bridge(scenario, ibr, times, legs, source):
    """While both switches of a leg are off, the sign of its current puts it on a rail."""
    name, cards = ibr.name, []
    for phase, levels in legs.items():
        flips = times[np.flatnonzero(np.diff(levels)) + 1]
        corners = np.unique(np.round([0, *flips, *(flips + ibr.dead_time)], 13))
        latest = np.append(-1, flips)[np.searchsorted(flips, corners + 1e-12)]
        dead = corners + 1e-12 < latest + ibr.dead_time
        commanded = levels[np.searchsorted(times, corners + 1e-12) - 1]
        gate, off = f"{name}_gate{phase}", f"{name}_off{phase}"
        source(gate, gate, "0", np.where(dead, 0.5, commanded), corners)
        source(off, off, "0", 0.5 * dead, corners)
        level = f"v({gate})-v({off})*tanh(i(V{name}_f{phase})/2e-3)"
        cards.append(f"B{name}_x{phase} {name}_x{phase} 0 V={level}")
    mean = "+".join(f"v({name}_x{phase})" for phase in "abc")
    for phase in "abc":
        leg = f"{name}_leg_{phase}"
        cards.append(f"B{leg} {leg} 0 V=v({name}_dc)*(v({name}_x{phase})-({mean})/3)")
    if ibr.dc_capacitance == np.inf:
        return [*cards, f"V{name}_dc {name}_dc 0 {ibr.dc_voltage!r}"]

    for key, profile in (("voltage", ibr.dc_voltage_profile), ("power", ibr.dc_power_profile)):
        node, key = f"{name}_{key}", f"dc_source_{key}"
        if profile:
            cards.append(f"V{node} {node} 0 PWL({' '.join(map(str, np.ravel(profile)))})")
            continue
        events = [e for e in scenario.events if e.target == name and key in e.setpoints]
        values = np.minimum([getattr(ibr, key), *(e.setpoints[key] for e in events)], 1e9)
        source(node, node, "0", values, [0, *(e.at for e in events)])
    limit, dc = min(ibr.dc_current_limit, 1e6), f"v({name}_dc)"
    fed = f"min((v({name}_voltage)-{dc})/{ibr.dc_resistance!r}, v({name}_power)/max({dc},1))"
    drawn = "+".join(f"v({name}_x{phase})*i(V{name}_f{phase})" for phase in "abc")
    start = ibr.dc_voltage_profile[0][1] if ibr.dc_voltage_profile else ibr.dc_source_voltage
    return [
        *cards,
        f"C{name}_dc {name}_dc 0 {ibr.dc_capacitance!r} ic={start!r}",
        f"B{name}_dc 0 {name}_dc I=max(-{limit},min({limit},{fed}))-({drawn})",
    ]

"""The droop equations' steady state by nodal analysis, sharing no code with the product."""

import numpy as np
from scipy.optimize import fsolve


def steady_state(scenario, connected):
    """For one island with balanced loads."""
    ibrs = [ibr for ibr in scenario.ibrs if ibr.name in connected]
    buses = {name: n for n, name in enumerate(scenario.buses)}
    rated, omega0 = scenario.grid.voltage_peak, scenario.grid.omega
    count = len(ibrs)

    def unpack(x):
        current = x[1 : 1 + count] + 1j * x[1 + count : 1 + 2 * count]
        v = x[1 + 2 * count :].view(complex)
        omega = omega0 + x[0]
        own = [
            v[buses[ibr.bus]]
            + i * complex(ibr.coupling_resistance, omega * ibr.coupling_inductance)
            for ibr, i in zip(ibrs, current, strict=True)
        ]
        return omega, current, v, np.array(own)

    def residual(x):
        omega, current, v, own = unpack(x.copy())
        inflow = np.zeros(len(buses), complex)
        droops = []
        for ibr, i, u in zip(ibrs, current, own, strict=True):
            inflow[buses[ibr.bus]] += i
            s = 1.5 * u * np.conj(i)
            inner = u + i * complex(ibr.virtual_resistance, omega * ibr.virtual_inductance)
            droops.append((omega0 - omega) / ibr.p_droop - (s.real - ibr.p_setpoint))
            droops.append(rated - ibr.q_droop * (s.imag - ibr.q_setpoint) - abs(inner))
        for line in scenario.lines:
            if line.name in connected:
                a, b = buses[line.from_bus], buses[line.to_bus]
                flow = (v[a] - v[b]) / complex(line.resistance, omega * line.inductance)
                inflow[a] -= flow
                inflow[b] += flow
        for load in scenario.loads:
            if load.name in connected:
                n, s = buses[load.bus], complex(load.p, load.q)
                z = 1.5 * (abs(v[n]) if load.model == "power" else rated) ** 2 / np.conj(s)
                if load.model != "power":
                    z = complex(z.real, z.imag * (omega / omega0) ** np.sign(load.q))
                inflow[n] -= v[n] / z
        for capacitor in scenario.capacitors:
            if capacitor.name in connected:
                n = buses[capacitor.bus]
                inflow[n] -= 1j * omega * capacitor.capacitance * v[n]
        return [*droops, *inflow.real, *inflow.imag, v[0].imag]

    guess = np.concatenate([np.zeros(1 + 2 * count), np.tile([rated, 0.0], len(buses))])
    x = fsolve(residual, guess, xtol=1e-12, full_output=True)[0]
    assert np.abs(residual(x)).max() < 1e-6
    omega, current, _, own = unpack(x)
    return {
        ibr.name: {
            "frequency_hz": omega / 2 / np.pi,
            "p_w": s.real,
            "q_var": s.imag,
            "v_peak": abs(u),
        }
        for ibr, u, s in zip(ibrs, own, 1.5 * own * np.conj(current), strict=True)
    }

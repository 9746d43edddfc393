"""A microgrid leaves the utility, carries its own load, and recloses when it is back in phase.

python examples/islanding.py
"""

import matplotlib.pyplot as plt
import numpy as np

import droopline

OPEN, ASK = 0.3, 0.9  # s

battery = {"name": "battery", "bus": "site", "dc_voltage": "600 V"}
battery |= {"filter_inductance": "3.5 mH", "filter_resistance": 0.2, "filter_capacitance": "50 uF"}
battery |= {"p_droop": 1e-4, "q_droop": 4e-3, "p_setpoint": "1 kW"}
utility = {"name": "utility", "bus": "site", "resistance": "0.6 ohm", "inductance": "4 mH"}
utility |= {"opening": "current_zero", "sync_angle": "2 deg"}  # closes only within 2°
scenario = {
    "format": 1,
    "grid": {"phase_voltage_rms": "220 V", "frequency": "50 Hz"},
    "run": {"duration": "2.5 s", "sample_time": "25 us", "start": "steady"},
    "ibr": [battery],
    "source": [utility],
    "load": [{"name": "town", "bus": "site", "p": "5 kW", "q": "0.5 kvar"}],
    "event": [
        {"at": OPEN, "disconnect": "utility"},
        # The breaker only waits. A higher set-point makes the island catch up with the utility.
        {"at": ASK, "set": "battery", "p_setpoint": "8 kW"},
        {"at": ASK, "connect": "utility"},
        {"at": 2.0, "set": "battery", "p_setpoint": "1 kW"},
    ],
}
run = droopline.run(scenario, in_process=True, report=False)
closed = next(event["time_s"] for event in run.summary["events"] if event["action"] == "connect")
print(f"Told to close at {ASK} s, the breaker closed at {closed:.3f} s.")


def vector(name):
    a, b, c = (run[f"{name}.v_{phase}"] for phase in "abc")
    return a + 1j * (b - c) / np.sqrt(3)


figure, panels = plt.subplots(3, sharex=True, figsize=(7, 6), layout="constrained")
angle = np.angle(vector("site") / vector("utility"), deg=True)
curves = run["battery.p"] / 1e3, run["battery.frequency"], angle
labels = "Battery's P (kW)", "Frequency (Hz)", "Lead on the utility (°)"
for axes, curve, label in zip(panels, curves, labels, strict=True):
    axes.plot(run.time, curve)
    axes.axvspan(OPEN, closed, color="grey", alpha=0.15)
    axes.set(ylabel=label)
panels[0].set(title="Islanded while shaded")
panels[-1].set(xlabel="Time (s)")
figure.savefig("islanding.png", dpi=130)

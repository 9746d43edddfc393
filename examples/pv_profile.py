"""A cloud passes over a PV plant, and two battery inverters make up the difference.

python examples/pv_profile.py
"""

import matplotlib.pyplot as plt

import droopline

# Rows of time (s) and power (W). Generation is a negative load. A CSV file's name would do too.
SUN = [[0, -6000], [0.4, -6000], [0.7, -1000], [1.0, -1500], [1.4, -6000]]

# A scenario may be a mapping that is shaped like the TOML file.
scenario = {
    "format": 1,
    "grid": {"phase_voltage_rms": "220 V", "frequency": "50 Hz"},
    "run": {"duration": "2 s", "sample_time": "25 us", "start": "steady"},
    "ibr_defaults": {
        "dc_voltage": "600 V",
        "filter_inductance": "3.5 mH",
        "filter_resistance": "0.2 ohm",
        "filter_capacitance": "50 uF",
        "q_droop": 4e-3,
    },
    "ibr": [
        {"name": "large", "bus": "farm", "p_droop": 3e-5},
        {"name": "small", "bus": "village", "p_droop": 6e-5},
    ],
    "line": [
        {"name": "tie", "from": "farm", "to": "village", "resistance": 0.3, "inductance": 5e-4}
    ],
    "load": [
        {"name": "homes", "bus": "village", "p": "4 kW", "q": "0.5 kvar"},
        {"name": "pv", "bus": "farm", "model": "power", "profile": SUN},
    ],
}
run = droopline.run(scenario, in_process=True, report=False)

figure, (power, frequency) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
generated = -sum(run[f"farm.v_{phase}"] * run[f"pv.i_{phase}"] for phase in "abc")
power.plot(run.time, generated / 1e3, color="goldenrod", linewidth=0.6, label="PV")
for name in "large", "small":
    power.plot(run.time, run[f"{name}.p"] / 1e3, label=f"{name} battery")
    frequency.plot(run.time, run[f"{name}.frequency"])
power.axhline(0, color="grey", linewidth=0.5)
power.set(ylabel="Power supplied (kW)", title="The batteries charge in the sun")
power.legend(fontsize="small")
frequency.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
frequency.ticklabel_format(useOffset=False)
figure.savefig("pv_profile.png", dpi=130)

"""Three inverters share a load step, as their droop gains say they should.

python examples/load_step.py
"""

import matplotlib.pyplot as plt

import droopline

STEP = 0.5  # s
DROOPS = {"ibr1": 3e-5, "ibr2": 6e-5, "ibr3": 6e-5}  # rad/s per W

# An override names any key of the scenario. Events are counted from 1.
overrides = {f"ibr.{name}.p_droop": gain for name, gain in DROOPS.items()}
overrides |= {"run.start": "steady", "load.load4.p": "4 kW"}
overrides |= {"event.1.at": STEP, "event.2.at": 2 * STEP}
run = droopline.run(
    "three_ibr", duration=3 * STEP, overrides=overrides, in_process=True, report=False
)

# The summary has the settled values of each interval between events.
for name, settled in run.summary["intervals"][1]["ibrs"].items():
    print(f"{name}: {settled['p_w']:.0f} W at {settled['frequency_hz']:.4f} Hz")

# A channel is a NumPy array with a value for each sample.
figure, (power, frequency, current) = plt.subplots(3, figsize=(7, 6), layout="constrained")
for name, gain in DROOPS.items():
    power.plot(run.time, run[f"{name}.p"] / 1e3, label=f"{name}, {gain:g} rad/s/W")
    frequency.plot(run.time, run[f"{name}.frequency"])
power.set(ylabel="P (kW)", title="Half the droop gain takes twice the load")
power.legend(fontsize="small")
frequency.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
frequency.sharex(power)
frequency.ticklabel_format(useOffset=False)

near = abs(run.time - STEP - 0.01) < 0.03
for phase in "abc":
    current.plot(1e3 * (run.time[near] - STEP), run[f"ibr3.io_{phase}"][near], linewidth=0.8)
current.set(xlabel="Time from the step (ms)", ylabel="ibr3's output (A)")
figure.savefig("load_step.png", dpi=130)

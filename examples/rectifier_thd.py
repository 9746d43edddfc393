"""How well two inner loops hold the voltage under a diode rectifier, with 2 µs of dead time.

python examples/rectifier_thd.py
"""

import matplotlib.pyplot as plt
import numpy as np

import droopline

LOOPS = {
    "FCS-MPC": {},
    "PI and PWM at 10 kHz": {"ibr.*.inner_loop": "pi_pwm", "ibr.*.control_period": "100 us"},
}
CYCLES = 10  # at the end of the run, over which the harmonics are fitted
ORDERS = np.array([1, 5, 7, 11, 13, 17, 19, 23, 25])


def harmonics(time, wave, frequency):
    """The amplitude of each order. Droop moves the frequency, so an FFT's bins would miss them."""
    turns = np.exp(-2j * np.pi * frequency * np.outer(ORDERS, time))
    return 2 * abs(turns @ wave) / len(time)


figure, (voltage, current, bars) = plt.subplots(3, figsize=(7, 7), layout="constrained")
for n, (label, overrides) in enumerate(LOOPS.items()):
    run = droopline.run("rectifier", overrides=overrides, in_process=True, report=False)
    settled = run.summary["intervals"][-1]["ibrs"]["ibr1"]
    label += f", THD {settled['thd_percent']:.2f} %"
    print(label)

    shown = run.time > run.time[-1] - 0.03
    voltage.plot(1e3 * run.time[shown], run["ibr1.v_a"][shown], linewidth=1)
    current.plot(1e3 * run.time[shown], run["rectifier.i_a"][shown], linewidth=1)

    last = run.time > run.time[-1] - CYCLES / settled["frequency_hz"]
    found = harmonics(run.time[last], run["ibr1.v_a"][last], settled["frequency_hz"])
    bars.bar(ORDERS[1:] + 0.7 * (n - 0.5), 100 * found[1:] / found[0], width=0.7, label=label)

voltage.set(ylabel="Phase voltage (V)", title="A diode rectifier on one inverter")
current.set(xlabel="Time (ms)", ylabel="Rectifier current (A)")
bars.set(xlabel="Harmonic order", ylabel="Of the fundamental (%)", xticks=ORDERS[1:])
bars.margins(y=0.35)
bars.legend(fontsize="small")
figure.savefig("rectifier_thd.png", dpi=130)

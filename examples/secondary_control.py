"""A secondary controller: it moves every IBR's set-points until frequency and voltage are rated.

Droop shares the load at the price of a small error in both. This script is an operator like any
other, so each of its actions is in the run's journal, and `droopline replay` reproduces the run.

    python examples/secondary_control.py
"""

import numpy as np

import droopline

PERIOD = 0.2  # s of simulated time, at least, from one correction to the next
GAIN = 0.7  # the share of the error that each correction removes
WINDOW = 0.04  # s over which frequency and voltage are measured


def measure(run, names):
    """The mean frequency (Hz) and phase rms voltage (V) of those IBRs, from the latest rows."""
    recent = run.time > run.time[-1] - WINDOW
    frequencies, voltages = [], []
    for name in names:
        a, b, c = (run[f"{name}.v_{phase}"][recent] for phase in "abc")
        vector = a + 1j * (b - c) / np.sqrt(3)
        slope = np.polyfit(run.time[recent], np.unwrap(np.angle(vector)), 1)[0]
        frequencies.append(slope / (2 * np.pi))
        voltages.append(np.abs(vector).mean() / np.sqrt(2))
    return np.mean(frequencies), np.mean(voltages)


def restore(live, corrections=6):
    """The same shift for every IBR leaves the shares of active power as droop made them."""
    time = 0.1
    for _ in range(corrections):
        live.wait_until(time + PERIOD)
        run = droopline.load(live.folder)  # what has been recorded so far
        grid, setpoints = run.scenario.grid, live.status["setpoints"]
        frequency, voltage = measure(run, list(setpoints))
        print(f"{run.time[-1]:5.2f} s  {frequency:.4f} Hz  {voltage:.2f} V")
        for name, now in setpoints.items():
            time = live.set(
                name,
                frequency_setpoint=now["frequency_setpoint"] + GAIN * (grid.frequency - frequency),
                voltage_setpoint=now["voltage_setpoint"]
                + GAIN * (grid.phase_voltage_rms - voltage),
            )
    live.wait_until(time + PERIOD)


if __name__ == "__main__":
    with droopline.start("three_ibr", duration="inf", pace="soft", speed=0.5, report=False) as live:
        restore(live, corrections=12)
        live.stop()
        run = live.wait()
    print("The run is in", run.folder)
    run.plot("*.frequency", "*.v_peak", start=0.2).savefig("secondary_control.png")

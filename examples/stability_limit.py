"""Find the droop gain at which the grid turns unstable, and try a run on each side of it.

python examples/stability_limit.py
"""

import matplotlib.pyplot as plt
import numpy as np

import droopline

GAINS = np.linspace(2e-5, 1.2e-4, 6)  # rad/s per W
EARLY = {"event.1.at": 0.1, "event.2.at": 0.2}  # the load step stirs up the modes


def modes(gain):
    """The small-signal modes of the last interval, the slowest to decay first."""
    study = droopline.stability("three_ibr", overrides={"ibr.*.p_droop": gain}, check=False)
    return study["intervals"][-1]["islands"][0]["modes"]


# The power swing is the mode between 5 and 40 Hz that decays least.
swings = [next(mode for mode in modes(gain) if 5 < mode["frequency_hz"] < 40) for gain in GAINS]
growth = [mode["real_per_s"] for mode in swings]
limit = np.interp(0, growth, GAINS)
print(f"The power swing stops decaying at p_droop = {limit:.3g} rad/s per W.")

figure, (model, runs) = plt.subplots(2, figsize=(7, 5.5), layout="constrained")
model.plot(1e6 * GAINS, growth, "o-k")
model.axhline(0, color="grey", linewidth=0.5)
model.set(xlabel="p_droop (µrad/s per W)", ylabel="Growth of the swing (1/s)")
model.set(title="The averaged model")

for share, colour in (1.1, "C3"), (0.9, "C0"):
    overrides = EARLY | {"ibr.*.p_droop": share * limit, "run.start": "steady"}
    run = droopline.run(
        "three_ibr", duration=1.2, overrides=overrides, in_process=True, report=False
    )
    runs.plot(run.time, run["ibr2.p"] / 1e3, colour, label=f"{share:.0%} of the limit")
    model.axvline(1e6 * share * limit, color=colour, linestyle=":")
runs.set(xlabel="Time (s)", ylabel="ibr2's P (kW)", title="Switching runs")
runs.legend(fontsize="small")
figure.savefig("stability_limit.png", dpi=130)

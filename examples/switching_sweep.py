"""Sweep the switching penalty at two sample times, and draw THD against switching frequency.

python examples/switching_sweep.py     # needs the `sweep` extra
"""

import matplotlib.pyplot as plt

import droopline

# Every combination is run, in as many processes as there are cores.
table = droopline.sweep(
    "three_ibr",
    duration=0.5,
    overrides={"run.start": "steady"},
    vary={
        "run.sample_time": ["12.5 us", "25 us"],
        "ibr.*.switching_penalty": [0, 1, 2, 4],  # A² for each leg that switches
    },
)

# The result is a pandas table, with a row for each point and the worst IBR's figures.
table = table.rename(
    columns={"run.sample_time": "sample_time", "ibr.*.switching_penalty": "penalty"}
)
print(table[["sample_time", "penalty", "outcome", "thd_percent", "switching_hz"]])

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for sample_time, rows in table.groupby("sample_time"):
    khz = rows["switching_hz"] / 1e3
    axes.plot(khz, rows["thd_percent"], "o-", label=f"sampled every {1e6 * sample_time:g} µs")
    offset = (5, 5) if sample_time > 20e-6 else (-24, -12)
    for x, y, penalty in zip(khz, rows["thd_percent"], rows["penalty"], strict=True):
        axes.annotate(f"{penalty:g} A²", (x, y), xytext=offset, textcoords="offset points")
axes.set(xlabel="Mean switching frequency (kHz)", ylabel="Voltage THD (%)")
axes.set(title="Less switching costs distortion")
axes.margins(0.1)
axes.grid(alpha=0.3)
axes.legend()
figure.savefig("switching_sweep.png", dpi=130)

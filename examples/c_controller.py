"""The controller of my_controller.c beside a built-in one, with two values of its damping.

python examples/c_controller.py
"""

import tomllib
from pathlib import Path

import matplotlib.pyplot as plt

import droopline

HERE = Path(__file__).parent
STEP = 1.0  # s

scenario = tomllib.loads((HERE / "my_c_controller.toml").read_text("utf-8"))
scenario["load"].append({"name": "pump", "bus": "east", "p": "3 kW", "connected": False})
scenario["event"] = [{"at": STEP, "connect": "pump"}]

figure, panels = plt.subplots(2, sharex=True, sharey=True, figsize=(7, 5), layout="constrained")
for axes, damping in zip(panels, (1.5, 0.5), strict=True):
    overrides = {
        # Droopline compiles the file when a run starts. The same file builds into the firmware.
        "ibr.mine.controller": str(HERE / "my_controller.c"),
        "ibr.mine.options.damping": damping,  # the C code asks its host for this by name
    }
    run = droopline.run(scenario, overrides=overrides, in_process=True, report=False)
    shown = run.time > STEP - 0.2
    channels = {
        "built_in.p": "built in",
        "mine.p": "in C",
        "mine.p_filtered": "in C, as it recorded it",
    }
    for channel, label in channels.items():
        axes.plot(run.time[shown], run[channel][shown] / 1e3, label=label)
    axes.set(ylabel="P (kW)", title=f"damping = {damping} Ω")

panels[0].legend(fontsize="small")
panels[1].set(xlabel="Time (s)")
figure.savefig("c_controller.png", dpi=130)

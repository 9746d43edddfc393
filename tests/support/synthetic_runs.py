"""Run folders made from closed-form waveforms, whose metrics are known beforehand."""

import numpy as np

from droopline.results.folder.store import RunWriter
from droopline.results.run import load
from droopline.scenario import load_scenario, to_toml

PEAK = 220 * 2**0.5


def rotating(time, amplitude=PEAK, frequency=50.0, phase=0.0):
    """A space vector; a negative frequency gives the negative sequence."""
    return amplitude * np.exp(1j * (2 * np.pi * frequency * time + phase))


def make_run(
    folder,
    voltage=rotating,
    output=lambda time: rotating(time, 10.0),
    *,
    duration=0.2,
    sample_time=1e-4,
    frequency=50.0,
    names=("ibr1",),
    events=(),
    journal=(),
    switching=lambda steps: steps % 8,
    summary=None,
):
    """`voltage` and `output` map time to space vectors: one row, or a row per IBR.

    Each IBR has a bus of its own. Its inductor current is twice its output current.
    """
    buses = [f"bus{n + 1}" for n in range(len(names))]
    scenario = load_scenario(
        {
            "format": 1,
            "grid": {"phase_voltage_rms": 220, "frequency": frequency},
            "run": {"duration": max(duration, 1.0), "sample_time": sample_time},
            "ibr_defaults": {
                "dc_voltage": 600,
                "filter_inductance": 3.5e-3,
                "filter_resistance": 0.2,
                "filter_capacitance": 50e-6,
                "p_droop": 6e-5,
                "q_droop": 4e-3,
            },
            "ibr": [{"name": name, "bus": bus} for name, bus in zip(names, buses, strict=True)],
            "load": [{"name": "load", "bus": "bus1", "p": 1000, "connected": False}],
            "event": [
                {"at": at, ("connect", "disconnect")[n % 2]: "load"} for n, at in enumerate(events)
            ],
        }
    )
    stems = [f"{name}.{kind}" for name in names for kind in ("v", "i", "io")]
    channels = {name: n for n, name in enumerate(f"{s}_{p}" for s in stems for p in "abc")}
    for name, bus in zip(names, buses, strict=True):
        channels |= {f"{bus}.v_{p}": channels[f"{name}.v_{p}"] for p in "abc"}

    folder.mkdir(exist_ok=True)
    writer = RunWriter(folder, to_toml(scenario), channels, list(names))
    steps = np.arange(round(duration / sample_time))
    if len(steps):
        shape = len(names), len(steps)
        v, io = (np.broadcast_to(wave(steps * sample_time), shape) for wave in (voltage, output))
        vectors = np.stack([v, 2 * io, io], axis=1).reshape(-1, len(steps)).T
        phases = (vectors[:, :, None] * np.exp(-2j * np.pi / 3 * np.arange(3))).real
        states = np.broadcast_to(switching(steps), shape).T
        writer.append(
            phases.reshape(len(steps), -1).astype("f4", order="C"), states.astype("u1", order="C")
        )
    for step, action, target in journal:
        writer.note(
            {"step": step, "time_s": step * sample_time, "action": action, "target": target}
        )
    writer.close()
    if summary is not None:
        writer.write_summary(summary)
    return load(folder)

"""COMTRADE (IEEE C37.111-2013) with FLOAT32 samples, which keeps the recorded values exactly."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from droopline.results.channels import TIME
from droopline.results.selection import Selection
from droopline.scenario.model import Scenario

_TIME_ZERO = datetime(2000, 1, 1)  # the format wants a date; simulated time counts from this one
_MOST_SAMPLES = 2**32 - 2


def write_comtrade(chosen: Selection, scenario: Scenario, config: Path, samples: Path) -> None:
    """Legs are status channels. As those have two values, each IBR also gets NAME.blocked."""
    if not 0 < len(chosen.steps) <= _MOST_SAMPLES:
        raise ValueError(
            f"COMTRADE holds 1 to {_MOST_SAMPLES:,} samples, not {len(chosen.steps):,}"
        )
    channels = chosen.channels
    legs = [n for n, channel in enumerate(channels) if channel.is_leg]
    analog = [n for n, name in enumerate(chosen.names) if name != TIME and not channels[n].is_leg]
    # Each status channel is true where a column of the selection has a value.
    status = {chosen.names[n]: (n, 1) for n in legs}
    status |= {f"{chosen.names[n].rpartition('.')[0]}.blocked": (n, -1) for n in legs}
    peaks = _write_samples(chosen, analog, list(status.values()), samples)

    lines = [
        f"{_field(scenario.title, 64) or 'microgrid'},Droopline,2013",
        f"{len(analog) + len(status)},{len(analog)}A,{len(status)}D",
    ]
    for number, (n, peak) in enumerate(zip(analog, peaks, strict=True), 1):
        channel, bound = channels[n], f"{np.ceil(1.001 * peak + 0.5):.6g}"
        identity, unit = _identity(chosen.names[n], channel.phase), channel.unit or "NONE"
        lines.append(f"{number},{identity},{unit},1,0,0,-{bound},{bound},1,1,P")
    for number, (name, (n, value)) in enumerate(status.items(), 1):
        lines.append(f"{number},{_identity(name, channels[n].phase if value == 1 else '')},0")
    events = (scenario.step_at(event.at) for event in scenario.punctual_events)
    trigger = next((step for step in events if step in chosen.steps), chosen.steps.start)
    lines += [
        f"{scenario.grid.frequency:.12g}",
        "1",  # sample rate
        f"{1 / chosen.sample_time:.12g},{len(chosen.steps)}",
        *(
            f"{_TIME_ZERO + timedelta(seconds=step * chosen.sample_time):%d/%m/%Y,%H:%M:%S.%f}"
            for step in (chosen.steps.start, trigger)
        ),
        "FLOAT32",
        f"{1e6 * chosen.sample_time:.12g}",  # microseconds in a unit of the time stamp
        "0,0",  # offsets from UTC
        "0,0",  # clock quality, leap second
    ]
    config.write_bytes("".join(f"{line}\r\n" for line in lines).encode())


def _write_samples(
    chosen: Selection, analog: list[int], status: list[tuple[int, int]], path: Path
) -> list[float]:
    """Returns the peak of each analog channel's finite values."""
    words = -(-len(status) // 16)
    layout = [("number", "<u4"), ("stamp", "<u4")]
    record = np.dtype([*layout, ("analog", "<f4", (len(analog),)), ("status", "<u2", (words,))])
    peaks, written = np.zeros(len(analog)), 0
    with path.open("wb") as file:
        for block in chosen.blocks():
            rows = np.zeros(len(block[0]), record)
            rows["stamp"] = written + np.arange(len(rows))
            rows["number"] = rows["stamp"] + 1
            for column, n in enumerate(analog):
                rows["analog"][:, column] = block[n]
            for bit, (n, value) in enumerate(status):
                rows["status"][:, bit // 16] |= (block[n] == value).astype("<u2") << bit % 16
            sizes = np.abs(rows["analog"])
            peaks = np.maximum(peaks, sizes.max(axis=0, where=np.isfinite(sizes), initial=0))
            file.write(rows.tobytes())
            written += len(rows)
    return list(peaks)


def _identity(channel: str, phase: str) -> str:
    """A channel's name, its phase and the component that it belongs to."""
    owner = channel.rpartition(".")[0]
    return f"{_field(channel, 128)},{phase.upper()},{_field(owner, 64)}"


def _field(text: str, longest: int) -> str:
    """The format has no quoting, so a comma cannot be kept."""
    return " ".join(text.replace(",", ";").split())[:longest]

"""Which channels a run has, what each one measures, and how it is read.

To add a family of derived channels, write a `Reader` and list its channels in `channels_of`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder.recording import Recording
from droopline.results.folder.store import BLOCKED
from droopline.results.switching import Switched

if TYPE_CHECKING:
    from droopline.results.run import Run

TIME = "time_s"
# Each IBR's quantity and unit by the channel's ending, in the order of `metrics.trends`.
TRENDS = {
    "p": ("Active power", "W"),
    "q": ("Reactive power", "var"),
    "frequency": ("Frequency", "Hz"),
    "v_peak": ("Voltage", "V"),
}
_BLOCK_VALUES = 1 << 18
_MIN_BLOCK_STEPS = 256

# Given the keys of some channels, it covers the steps with consecutive blocks of any length, each
# with a row per key. A step's value must not depend on which other steps are asked for.
Blocks = Iterator[NDArray[Any]]
Reader = Callable[["Run", list[Any], range], Blocks]


@dataclass(frozen=True)
class Channel:
    read: Reader
    key: Any  # which of its reader's channels this is
    quantity: str
    unit: str = ""  # "" if it has none, or if only a controller's author knows it
    phase: str = ""
    dtype: str = "<f4"
    sampled: bool = False  # by the plant; a pattern prefers these
    listed: bool = True  # if not, it is given only to those who ask for nothing else

    @property
    def is_leg(self) -> bool:
        return self.read is _read_legs

    @property
    def axis_label(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity


def channels_of(recording: Recording) -> dict[str, Channel]:
    """Time; v, i and s for each phase of each IBR; the other columns; derived; then recorded."""
    columns = {name: _column(name, column) for name, column in recording.columns.items()}
    channels = {TIME: Channel(_read_time, None, "Time", "s", dtype="<f8", sampled=True)}
    for n, ibr in enumerate(recording.ibrs):
        for bit, phase in enumerate("abc"):
            leading = f"{ibr}.v_{phase}", f"{ibr}.i_{phase}"
            channels |= {name: columns[name] for name in leading if name in columns}
            leg = Channel(_read_legs, (n, bit), "Leg position", "", phase, "i1", sampled=True)
            channels[f"{ibr}.s_{phase}"] = leg
    channels |= columns
    for n, ibr in enumerate(recording.ibrs):
        for row, (ending, measure) in enumerate(TRENDS.items()):
            channels[f"{ibr}.{ending}"] = Channel(_read_trends, (row, n), *measure)
    for n, ibr in enumerate(recording.ibrs):
        for bit, phase in enumerate("abc"):  # without edges, a duty only repeats the leg's position
            duty = Channel(_read_duties, (n, bit), "Duty", "", phase, listed=recording.has_edges)
            channels[f"{ibr}.duty_{phase}"] = duty
    for name in recording.recorded:
        channels[name] = Channel(_read_recorded, name, name.rpartition(".")[2])
    return channels


def times(steps: range, sample_time: float) -> NDArray[np.float64]:
    """Rounded to the picosecond, so that the sample at 0.3 s equals 0.3."""
    return (np.arange(steps.start, steps.stop, dtype=np.float64) * sample_time).round(12)


def stretches(steps: range, count: int) -> Iterator[range]:
    """The steps in consecutive parts, short enough to hold `count` channels in memory."""
    length = max(_MIN_BLOCK_STEPS, _BLOCK_VALUES // count)
    return (steps[first : first + length] for first in range(0, len(steps), length))


def _column(name: str, column: int) -> Channel:
    """The plant, never a user, chooses what follows the last dot of a column's name."""
    kind, _, phase = name.rpartition(".")[2].rpartition("_")
    measure = ("Voltage", "V") if kind in ("v", "bus_v") else ("Current", "A")
    if phase == "dc":
        measure, phase = ("DC voltage", "V"), ""
    return Channel(_read_columns, column, *measure, phase, sampled=True)


def _read_time(run: "Run", keys: list[None], steps: range) -> Blocks:
    for part in stretches(steps, 1):
        yield times(part, run.scenario.run.sample_time)[None]


def _read_columns(run: "Run", columns: list[int], steps: range) -> Blocks:
    for _, waveforms, _ in run._recording.chunks(steps.start, steps.stop):
        yield waveforms.T[columns]


def _read_legs(run: "Run", keys: list[tuple[int, int]], steps: range) -> Blocks:
    ibrs, bits = np.transpose(keys)
    for _, _, switching in run._recording.chunks(steps.start, steps.stop):
        states = switching.T[ibrs].view(np.int8)
        yield np.where(states & BLOCKED, np.int8(-1), states >> bits.astype(np.int8)[:, None] & 1)


def _read_duties(run: "Run", keys: list[tuple[int, int]], steps: range) -> Blocks:
    for step, _, switching in run._recording.chunks(steps.start, steps.stop):
        chunk = Switched(run._recording, step, switching)
        yield np.stack([chunk.duties(*key) for key in keys])


def _read_trends(run: "Run", keys: list[tuple[int, int]], steps: range) -> Blocks:
    # Not at the top: the metrics start from a Run.
    from droopline.results.metrics.trends import trends
    from droopline.results.metrics.waveforms import Signals

    rows, ibrs = np.transpose(keys)
    distinct, places = np.unique(ibrs, return_inverse=True)
    for block in trends(Signals(run), distinct, steps):
        yield block[rows, places]


def _read_recorded(run: "Run", names: list[str], steps: range) -> Blocks:
    for part in stretches(steps, len(names)):
        yield np.stack([run._recording.signal(name, part) for name in names])

"""A choice of channels and times from a recording, read in blocks or whole."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder.recording import Recording
from droopline.results.folder.store import BLOCKED
from droopline.scenario.problems import printable, suggestion
from droopline.scenario.units import parse_quantity

TIME = "time_s"


def channel_names(recording: Recording) -> list[str]:
    """Time; v, i and s for each phase of each IBR; then the rest as recorded."""
    leading = (
        f"{ibr}.{kind}_{phase}" for ibr in recording.ibrs for phase in "abc" for kind in "vis"
    )
    return list(dict.fromkeys([TIME, *leading, *recording.columns]))


def unit_of(channel: str) -> str:
    """One of "s", "V" and "A", or "" for a switch position."""
    kind = channel.rpartition(".")[2][:-2]
    return "s" if channel == TIME else {"v": "V", "bus_v": "V", "s": ""}.get(kind, "A")


def match_channels(known: list[str], patterns: str | Iterable[str]) -> list[str]:
    """Names and patterns to names. Only * and ? are wild, as a name may hold brackets."""
    chosen: list[str] = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        wild = re.escape(re.sub(r"\*+", "*", pattern)).replace(r"\*", ".*").replace(r"\?", ".")
        found = [pattern] if pattern in known else list(filter(re.compile(wild).fullmatch, known))
        if not found:
            raise unknown_channel(pattern, known)
        chosen += found
    return list(dict.fromkeys(chosen))


def split_patterns(arguments: Iterable[str], known: list[str]) -> list[str]:
    """Command-line lists to single patterns. A comma that is part of a name is left alone."""
    patterns = []
    for argument in arguments:
        try:
            match_channels(known, argument)
            patterns.append(argument)
        except ValueError:
            patterns += [part.strip() for part in argument.split(",")]
    return patterns


def unknown_channel(name: object, known: list[str]) -> ValueError:
    hint = suggestion(name, known) or f"; they are named like {', '.join(known[1:4])}"
    return ValueError(printable(f"the run has no channel {name!r}{hint}"))


def step_range(
    recording: Recording, sample_time: float, start: float | str | None, end: float | str | None
) -> range:
    """The recorded steps with start <= time < end. Times are seconds, or text with a unit."""
    first, last = recording.first_step, recording.end_step

    def step_from(label: str, time: float | str | None, default: int) -> int:
        try:
            steps = default if time is None else parse_quantity(time, "s") / sample_time
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None
        return math.ceil(min(max(steps - 1e-6, first), last))  # 1e-6: the division's rounding

    steps = range(step_from("start", start, first), step_from("end", end, last))
    if not steps and (start, end) != (None, None):
        raise ValueError(
            "no samples lie between that start and end: the run is recorded from"
            f" {first * sample_time:g} to {last * sample_time:g} s"
        )
    return steps


def times(steps: range, sample_time: float) -> NDArray[np.float64]:
    """Rounded to the picosecond, so that the sample at 0.3 s equals 0.3."""
    return (np.arange(steps.start, steps.stop, dtype=np.float64) * sample_time).round(12)


@dataclass(frozen=True)
class Selection:
    recording: Recording
    sample_time: float
    names: list[str]
    steps: range

    @property
    def dtypes(self) -> list[np.dtype[Any]]:
        return [np.dtype({"s": "<f8", "": "i1"}.get(unit_of(name), "<f4")) for name in self.names]

    def part(self, first_row: int, end_row: int) -> "Selection":
        return replace(self, steps=self.steps[first_row:end_row])

    def blocks(self) -> Iterator[list[NDArray[Any]]]:
        """For each stretch of rows, an array per name."""
        columns = self.recording.columns
        legs = {
            f"{ibr}.s_{phase}": (column, bit)
            for column, ibr in enumerate(self.recording.ibrs)
            for bit, phase in enumerate("abc")
        }
        for step, waveforms, switching in self.recording.chunks(self.steps.start, self.steps.stop):
            block: list[NDArray[Any]] = []
            for name in self.names:
                if name == TIME:
                    block.append(times(range(step, step + len(waveforms)), self.sample_time))
                elif name in legs:
                    column, bit = legs[name]
                    states = switching[:, column].view(np.int8)
                    block.append(np.where(states & BLOCKED, np.int8(-1), states >> bit & 1))
                elif name in columns:
                    block.append(waveforms[:, columns[name]])
                else:
                    raise ValueError(f"{self.recording.folder} is damaged: it lacks {name!r}")
            yield block

    def arrays(self, widen: bool = True) -> dict[str, NDArray[Any]]:
        """Whole columns; `widen` makes samples float64, so that sums over them are safe."""
        dtypes = (np.float64 if widen and dtype.kind == "f" else dtype for dtype in self.dtypes)
        whole = [np.empty(len(self.steps), dtype) for dtype in dtypes]
        row = 0
        for block in self.blocks():
            for array, part in zip(whole, block, strict=True):
                array[row : row + len(part)] = part
            row += len(block[0])
        return dict(zip(self.names, whole, strict=True))

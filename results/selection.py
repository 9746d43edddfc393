"""A choice of channels and times from a recording, read in blocks or whole."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from droopline.results.blocks import Feed
from droopline.results.channels import Channel, Reader, stretches
from droopline.results.folder.recording import Recording
from droopline.scenario.patterns import matching
from droopline.scenario.problems import printable, suggestion
from droopline.scenario.units import parse_quantity

if TYPE_CHECKING:
    from droopline.results.run import Run


def match_channels(
    known: Mapping[str, Channel], patterns: str | Iterable[str], partial: bool = False
) -> list[str]:
    """Names and patterns to names.

    A pattern that matches any of the plant's samples takes no others, so "ibr1.v_*" is the three
    phases whatever else is derived or recorded.
    """
    chosen: list[str] = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        if not isinstance(pattern, str):
            raise TypeError(f"a channel is named by text, such as 'ibr1.v_a', not {pattern!r:.80}")
        if not (found := matching(pattern, known)):
            raise unknown_channel(pattern, known, partial)
        found = [name for name in found if known[name].listed] or found
        chosen += [name for name in found if known[name].sampled] or found
    return list(dict.fromkeys(chosen))


def split_patterns(arguments: Iterable[str], known: Mapping[str, Channel]) -> list[str]:
    """Command-line lists to single patterns. A comma that is part of a name is left alone."""
    patterns = []
    for argument in arguments:
        try:
            match_channels(known, argument)
            patterns.append(argument)
        except ValueError:
            patterns += [part.strip() for part in argument.split(",")]
    return patterns


def unknown_channel(
    name: object, known: Mapping[str, Channel], partial: bool = False
) -> ValueError:
    """`partial` says that the run did not record everything."""
    names = list(known)
    hint = suggestion(name, names) or f"; they are named like {', '.join(names[1:4])}"
    hint = " (run.record left some out)" * partial + hint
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


@dataclass(frozen=True)
class Selection:
    run: "Run"
    names: list[str]  # each once
    steps: range

    @property
    def sample_time(self) -> float:
        return self.run.scenario.run.sample_time

    @property
    def channels(self) -> list[Channel]:
        return [self.run._channels[name] for name in self.names]

    @property
    def dtypes(self) -> list[np.dtype[Any]]:
        return [np.dtype(channel.dtype) for channel in self.channels]

    def part(self, first_row: int, end_row: int) -> "Selection":
        return replace(self, steps=self.steps[first_row:end_row])

    def without(self, name: str) -> "Selection":
        return replace(self, names=[other for other in self.names if other != name])

    def blocks(self) -> Iterator[list[NDArray[Any]]]:
        """For each stretch of rows, an array per name."""
        keys: dict[Reader, list[Any]] = {}
        places = []
        for channel in self.channels:
            family = keys.setdefault(channel.read, [])
            places.append((channel.read, len(family)))
            family.append(channel.key)
        feeds = {read: Feed(read(self.run, family, self.steps)) for read, family in keys.items()}
        for part in stretches(self.steps, len(self.names)):
            taken = {read: feed.take(len(part)) for read, feed in feeds.items()}
            yield [taken[read][row] for read, row in places]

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

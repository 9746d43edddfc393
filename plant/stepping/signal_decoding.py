"""From a node's `signals` message, which may hold anything, to a value for each step."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from droopline.protocol.messages import LONGEST_NAME, MOST_SIGNALS, Message, brief
from droopline.protocol.signal_blocks import FOREVER, Block

_ENTRY = np.dtype([("step", "<i8"), ("signal", "<i4"), ("value", "<f4")])


def parse_block(message: Message) -> Block:
    """Raises ValueError, saying what is wrong with the message."""
    start, until = _step(message.get("from")), _step(message.get("until", FOREVER))
    names, data = message.get("names"), message.get("entries")
    if until <= start:
        raise ValueError('"until" is not after "from"')
    if not isinstance(names, list) or len(names) > MOST_SIGNALS:
        raise ValueError(f'"names" is no array of up to {MOST_SIGNALS} names')
    for name in names:
        if not (isinstance(name, str) and name.isidentifier() and len(name) <= LONGEST_NAME):
            raise ValueError(f"{brief(name)} is no identifier of up to {LONGEST_NAME} letters")
    if len(set(names)) < len(names):
        raise ValueError('"names" has a name twice')
    if not isinstance(data, bytes) or len(data) % _ENTRY.itemsize:
        raise ValueError(f'"entries" is no binary of {_ENTRY.itemsize} bytes to an entry')
    entries = np.frombuffer(data, _ENTRY)
    steps, signals = entries["step"], entries["signal"]
    if ((signals < 0) | (signals >= len(names))).any():
        raise ValueError("an entry's signal has no name")
    if (steps[1:] < steps[:-1]).any() or ((steps < 0) | (steps >= until)).any():
        raise ValueError('the entries\' steps do not ascend from 0 to below "until"')
    return Block(start, until, names, data, message.get("lost") is True)


def held_values(block: Block, steps: range) -> list[NDArray[np.float32]]:
    """For each name, a value to each of some consecutive steps."""
    entries = np.frombuffer(block.entries, _ENTRY)
    signals = entries["signal"].astype(np.uint16)  # which NumPy sorts in linear time
    order = np.argsort(signals, kind="stable")
    changes = np.clip(entries["step"][order], steps.start, steps.stop)
    values = entries["value"][order]
    bounds = np.searchsorted(signals[order], np.arange(len(block.names) + 1))
    return [
        np.repeat(
            np.concatenate(([np.float32("nan")], values[first:end])),
            np.diff(np.concatenate(([steps.start], changes[first:end], [steps.stop]))),
        )
        for first, end in pairwise(bounds)
    ]


def _step(value: object) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not int or not 0 <= value <= FOREVER:
        raise ValueError(f"{brief(value)} is no step number")
    return value

"""A stability study, printed for the terminal."""

import json
import math
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

from droopline.results.report.tabulation import MOST_NAMES, STEADY, Column, Row, Table
from droopline.results.report.terminal import print_table
from droopline.scenario.problems import listed, printable
from droopline.studies.stability.modes import MARGINAL
from droopline.studies.stability.variation import FARTHEST

Document = Mapping[str, Any]

_MODES_SHOWN = 3
_MODES = (
    Column("real_per_s", "Real part", "1/s", 2),
    Column("frequency_hz", "Frequency", "Hz", 2),
    Column("damping", "Damping", "%", 1, 100),
)
_CONSTANTS = (
    Column("epsilon_v", "ε", "V", 1),
    Column("lipschitz_a_per_v", "Lipschitz", "mA/V", 2, 1e3),
    *(Column(f"alpha{n}", f"α{n}", "", 2) for n in (1, 2, 3, 4)),
    Column("z_bar_a", "z bar", "A", 2),
)
_BOUNDS = (
    Column("one_step_bound_a", "One step", "A", 2),
    Column("bound_printed_a", "As printed", "A", 2),
    Column("bound_corrected_a", "Corrected", "A", 2),
    Column("headroom_v", "Headroom", "V", 0),
    Column("headroom_needed_v", "Needed", "V", 0),
    Column("dc_voltage_needed_v", "DC needed", "V", 0),
)
_TRACKING = (
    Column("error_rms_a", "Rms |d|", "A", 2),
    Column("error_peak_a", "Peak |d|", "A", 2),
    Column("state_peak_a", "Peak |x|", "A", 2),
    Column("within_reach", "Within reach", "%", 1, 100),
    Column("error_peak_within_reach_a", "Peak |d| there", "A", 2),
)
_MEANINGS = {
    "stable": "Every mode of the averaged model decays.",
    "marginal": "A mode of the averaged model neither grows nor decays.",
    "unknown": "Some island has no averaged model or no steady state; see below.",
    "fast-unstable": "It is too fast for averaging: the bridge's limits will bound it, as ripple or"
    " as a large oscillation. Only a run can tell which.",
    "unstable": "",
}


def print_stability(document: Document, console: Console) -> None:
    def say(lines: Iterable[str]) -> None:
        if text := "\n".join(map(printable, lines)):
            console.print(Text(text + "\n"))

    console.print(Text(printable(_verdict(document))), style="bold")
    for line in *_advice(document), *_limit(document["limit"]), "":
        console.print(Text(printable(line)), soft_wrap=True)  # so that a remedy can be pasted
    for title, key, columns in (
        ("Theorem 1, for the current loop: constants", "theorem", _CONSTANTS),
        ("Theorem 1: bounds on the error, and voltage headroom", "theorem", _BOUNDS),
        ("Tracking error in the last 40 % of the run's intervals", "tracking", _TRACKING),
    ):
        table = Table(("", "IBR"), columns)
        if figures := {name: ibr[key] for name, ibr in document["ibrs"].items() if ibr[key]}:
            table.add("", figures, MOST_NAMES)
        print_table(console, title, table)
    say(_by_ibr(document))

    steady, modes = Table(("Time (s)", "IBR"), STEADY[:4]), Table(("Time (s)", "Mode"), _MODES)
    notes: dict[str, list[str]] = {}
    for span, island in spanned_islands(document):
        if any(island["ibrs"].values()):
            steady.add(span, island["ibrs"], MOST_NAMES)
        if island["modes"]:
            label = f"{span} {island['verdict']}"
            modes.groups.append((label, [_row(mode) for mode in _telling(island["modes"])]))
        for note in island["notes"]:
            notes.setdefault(note, []).append(span)
    print_table(console, "Droop steady state", steady)
    print_table(console, "Small-signal modes: the least damped, and the slowest", modes)
    say(f"{listed([f'{span} s' for span in spans])}: {note}." for note, spans in notes.items())


def spanned_islands(document: Document) -> Iterator[tuple[str, Document]]:
    for interval in document["intervals"]:
        end = "" if interval["end_s"] is None else f"{interval['end_s']:g}"
        for island in interval["islands"]:
            yield f"{interval['start_s']:g}–{end}", island


def _by_ibr(document: Document) -> Iterator[str]:
    """Each sentence once, under the IBRs of which it is true."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, ibr in document["ibrs"].items():
        sentences = (*(_findings(ibr["theorem"]) if ibr["theorem"] else ()), *ibr["notes"])
        groups.setdefault(sentences, []).append(name)
    for sentences, names in groups.items():
        yield f"{listed(names)}:"
        yield from (f"  {sentence}." for sentence in sentences)


def _findings(theorem: Document) -> Iterator[str]:
    carried = " and c the carried error" if theorem["carry_weight"] else ""
    yield f"V = {theorem['lyapunov']}, with d the current error{carried}"
    yield f"The condition α3/α1 < 2 {'holds' if theorem['condition_holds'] else 'fails'}"
    if theorem["premises_hold"]:
        yield "The premises hold for a steady sinusoidal reference"
    for premise in theorem["failed_premises"]:
        yield f"No bound is guaranteed: {premise}"
    if theorem["too_loose"]:
        yield "The corrected bound is too loose to be of use: it exceeds the steady current"


def _telling(modes: list[Document]) -> list[Document]:
    swinging = [mode for mode in modes if mode["damping"] < 0.999]
    least_damped = sorted(swinging, key=lambda mode: mode["damping"])[:_MODES_SHOWN]
    return least_damped if modes[0] in least_damped else [*least_damped, modes[0]]


def _row(mode: Document) -> Row:
    return Row(_name(mode), [column.text(mode[column.key]) for column in _MODES], [])


def _name(mode: Document) -> str:
    return f"{mode['loop']} ({', '.join(mode['elements'])})" if mode["elements"] else mode["loop"]


def _verdict(document: Document) -> str:
    verdict, growth = document["verdict"], ""
    for span, island in spanned_islands(document):
        growing = [mode for mode in island["modes"] if mode["real_per_s"] > MARGINAL]
        if island["verdict"] != verdict or growth:
            continue
        if (check := island["switching"]) and check["trouble"]:
            growth = f"The circuit of {span} s fails a switching check: {check['trouble']}. "
        elif growing and verdict == "stable":
            return "Verdict: stable. A fast mode grows, but the bridge bounds it as ripple."
        elif growing:
            mode = min(growing, key=lambda mode: mode["frequency_hz"])
            growth = (
                f"In {span} s a {mode['frequency_hz']:,.1f} Hz mode of the {_name(mode)} doubles"
                f" every {math.log(2) / mode['real_per_s']:.2g} s. "
            )
    return f"Verdict: {verdict}. {growth}{_MEANINGS[verdict]}".strip()


def _advice(document: Document) -> Iterator[str]:
    if remedy := document["remedy"]:
        flags = (shlex.quote(f"{key}={json.dumps(value)}") for key, value in remedy.items())
        yield f"Remedy: it is stable with --set {' --set '.join(flags)}"
    elif "unstable" in document["verdict"]:
        yield "No simple remedy was found. --limit KEY shows how a key moves the modes."
    elif document["verdict"] != "unknown":
        if all(i["switching"] or i["faulted"] for _, i in spanned_islands(document)):
            yield "A short switching run of each circuit neither trips nor oscillates."
        else:
            yield "Not all of it has had a switching check, so saturation may still upset it."


def _limit(limit: Document | None) -> Iterator[str]:
    if not limit:
        return
    shown = "" if "*" not in limit["key"] else f", all scaled alike, as {limit['value_of']}"
    yield f"Limits of {limit['key']}{shown}, by the modes alone:"
    yield f"  at {limit['value']:.3g} it is {limit['verdict']}"
    for side, way in ("below", "down"), ("above", "up"):
        if edge := limit[side]:
            yield f"  going {way}, it becomes {edge['verdict']} at {edge['value']:.3g}"
        else:
            yield f"  going {way}, that holds for a factor of {FARTHEST}, or to the key's bound"

"""A scenario file from a pandapower network and a choice of IBR buses."""

import math
import sys
import textwrap
import tomllib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from droopline.scenario.document import document_to_toml
from droopline.scenario.from_pandapower.elements import Elements
from droopline.scenario.from_pandapower.island import Island, Notes
from droopline.scenario.from_pandapower.json_tables import read_network
from droopline.scenario.from_pandapower.sizing import SAMPLE_TIME, sized_ibr
from droopline.scenario.keys import KEYS
from droopline.scenario.model import FORMAT
from droopline.scenario.problems import ScenarioError, printable
from droopline.scenario.reading.loading import load_scenario
from droopline.scenario.units import format_quantity

OPTIONAL_TABLES = "trafo", "ext_grid", "sgen", "storage"

_HEADROOM = 1.25  # of the IBRs' total rating over the load
_LEAST_RATING = 10e3  # VA, when chosen here


def import_pandapower(
    path: Path, ibrs: Sequence[tuple[str, float | None]], include: Collection[str] = ()
) -> tuple[str, list[str]]:
    """A scenario's text, and notes on what it leaves out or changes.

    `ibrs` holds each IBR's bus, by name or index, and its rating in VA. Those without a rating
    share what the others leave of the load. `include` names any of `OPTIONAL_TABLES` to bring too.
    """
    if unknown := set(include) - set(OPTIONAL_TABLES):
        raise ScenarioError(f"cannot include {min(unknown)!r}, only {', '.join(OPTIONAL_TABLES)}")
    notes = Notes()
    try:
        network = read_network(path, warn=lambda cause: notes.add(printable(path.name), cause))
        island = Island(network, [bus for bus, _ in ibrs], notes, include)
        elements = Elements(island, notes)
    except MemoryError:
        raise ScenarioError(f"{path}: is too large to fit in memory") from None
    except (ValueError, TypeError) as error:  # TypeError: a list where an index should be
        raise ScenarioError(f"{path}: {error}") from None
    phase_voltage, frequency = island.line_voltage / math.sqrt(3), island.network.frequency
    ratings = _ratings([rating for _, rating in ibrs], island, elements, notes)
    inverters = [
        {
            "name": elements.names.claim(f"ibr{number}"),
            "bus": island.bus_names[bus.index],
            **sized_ibr(rating, island.volts(bus.index) / math.sqrt(3), frequency),
        }
        for number, (bus, rating) in enumerate(zip(island.sources, ratings, strict=True), 1)
    ]
    sizes = (
        f"{ibr['name']} {format_quantity(rating, 'VA')}"
        for ibr, rating in zip(inverters, ratings, strict=True)
    )
    arrays = {"ibr": inverters, **elements.tables}
    body = document_to_toml(
        {
            "format": FORMAT,
            "title": island.network.name or printable(path.stem)[:80],
            "grid": _typed("grid", {"phase_voltage_rms": phase_voltage, "frequency": frequency}),
            "run": _typed("run", {"duration": 2.0, "sample_time": SAMPLE_TIME}),
            **{table: [_typed(table, keys) for keys in rows] for table, rows in arrays.items()},
        }
    )
    try:
        scenario = load_scenario(tomllib.loads(body))
    except ScenarioError as error:
        raise ScenarioError(f"{path}: does not make a valid scenario: {error}") from None
    for bus, ibr in zip(island.sources, scenario.ibrs, strict=True):
        rated = math.sqrt(3) * scenario.grid_at(ibr.bus).phase_voltage_rms
        if not math.isclose(rated, island.volts(bus.index), rel_tol=1e-4):
            raise ScenarioError(
                f"{path}: no transformer joins {bus.label} to the first IBR's level"
            )
    brief = notes.lines(most=5)
    header = [f"Imported from {path.name}. Ratings: {', '.join(sizes)}", *brief]
    if long := [note for note in notes.lines(most=sys.maxsize) if note not in brief]:
        header.append("The end of this file names them all")
        body += "\n" + _comments(long)
    return _comments(header) + body, brief


def _comments(notes: list[str]) -> str:
    sentences = (printable(note[0].upper() + note[1:] + ".") for note in notes)
    return "".join(
        textwrap.fill(each, 100, initial_indent="# ", subsequent_indent="#   ") + "\n"
        for each in sentences
    )


def _ratings(
    given: list[float | None], island: Island, elements: Elements, notes: Notes
) -> list[float]:
    live = {island.bus_names[bus] for bus in island.live}
    loads = (e for e in elements.tables["load"] if e["bus"] in live and e.get("connected", True))
    demand = abs(sum(complex(max(load["p"], 0), load["q"]) for load in loads))
    rated = sum(rating or 0 for rating in given)
    share = max((_HEADROOM * demand - rated) / max(given.count(None), 1), _LEAST_RATING)
    if all(given) and rated < demand:
        notes.add(
            f"{format_quantity(rated, 'VA')} for {format_quantity(float(f'{demand:.3g}'), 'VA')}",
            "the IBRs are rated below the load",
        )
    return [rating or float(f"{share:.2g}") for rating in given]


def _typed(table: str, keys: dict[str, Any]) -> dict[str, Any]:
    """Numbers as a person would write them, with their units."""

    def text(value: float, unit: str) -> float | str:
        return (
            float(f"{value:.6g}")
            if "/" in unit or unit in ("", "pu", "deg")
            else format_quantity(value, unit)
        )

    return {
        key: text(value, KEYS[table][key].unit) if isinstance(value, float) else value
        for key, value in keys.items()
    }

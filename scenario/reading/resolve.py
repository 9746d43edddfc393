"""From valid tables to a Scenario, with the defaults that depend on other keys."""

from dataclasses import replace
from typing import Any

from droopline.scenario.control import with_defaults
from droopline.scenario.declaration import Known, keys_of
from droopline.scenario.keys import SETTABLE
from droopline.scenario.known import surroundings
from droopline.scenario.model import (
    ACTIONS,
    ELEMENTS,
    SOURCE_SETPOINTS,
    Event,
    Grid,
    Ibr,
    RunSettings,
    Scenario,
)
from droopline.scenario.reading.grid_checks import rated_voltages
from droopline.scenario.reading.tables import Entry, Tables


def resolve(tables: Tables) -> Scenario:
    grid = _record(Grid, tables.grid.values)
    run = _record(RunSettings, {"grid": grid} | tables.run.values)
    rated = rated_voltages(tables)

    def around(entry: Entry) -> dict[str, Any]:
        rms = rated.get(entry.values.get("bus", ""))
        return surroundings(replace(grid, phase_voltage_rms=rms) if rms else grid, run)

    elements: dict[str, Any] = {
        f"{table}s": tuple(
            _record(kind, around(entry) | entry.values) for entry in tables.arrays[table]
        )
        for table, kind in ELEMENTS.items()
    }
    events = sorted((_event(entry.values) for entry in tables.arrays["event"]), key=lambda e: e.at)
    return Scenario(title=tables.title, grid=grid, run=run, events=tuple(events), **elements)


def _record(kind: Any, given: dict[str, Any]) -> Any:
    if kind is Ibr:
        return Ibr(**with_defaults(Ibr, given))
    known = Known(keys_of(kind), given)
    return kind(**{key.attribute: getattr(known, name) for name, key in keys_of(kind).items()})


def _event(keys: dict[str, Any]) -> Event:
    action: Any = next(action for action in ACTIONS if action in keys)
    setpoints = {key: keys[key] for key in (*SETTABLE, *SOURCE_SETPOINTS) if key in keys}
    return Event(
        at=keys["at"],
        action=action,
        target=keys[action],
        setpoints=setpoints,
        ramp=keys.get("ramp", 0.0),
    )

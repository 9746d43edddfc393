"""From valid tables to a Scenario, with the defaults that depend on other keys."""

import copy
from typing import Any

from droopline.scenario import pwm
from droopline.scenario.defaults import (
    default_adc_voltage_range,
    default_gains,
    default_trip_current,
)
from droopline.scenario.keys import ACTIONS, SETPOINTS
from droopline.scenario.model import ELEMENTS, FIELD_OF_KEY, Event, Grid, Ibr, RunSettings, Scenario
from droopline.scenario.reading.tables import Tables


def resolve(tables: Tables) -> Scenario:
    grid, run = Grid(**tables.grid.values), RunSettings(**tables.run.values)

    def elements(table: str) -> tuple[Any, ...]:
        return tuple(
            ELEMENTS[table](**{FIELD_OF_KEY.get(key, key): v for key, v in entry.values.items()})
            for entry in tables.arrays[table]
        )

    events = (_event(entry.values) for entry in tables.arrays["event"])
    return Scenario(
        title=tables.title,
        grid=grid,
        run=run,
        ibrs=tuple(_ibr(entry.values, grid, run) for entry in tables.arrays["ibr"]),
        lines=elements("line"),
        loads=elements("load"),
        capacitors=elements("capacitor"),
        faults=elements("fault"),
        events=tuple(sorted(events, key=lambda event: event.at)),
    )


def _ibr(given: dict[str, Any], grid: Grid, run: RunSettings) -> Ibr:
    keys = given | {"options": copy.deepcopy(given["options"])}
    for part in ("inductance", "resistance", "capacitance"):
        keys.setdefault(f"model_{part}", keys[f"filter_{part}"])
    if pwm.uses_pwm(keys):
        pwm.fill_pwm_defaults(keys)
    kp, ki = default_gains(keys["model_capacitance"], run.sample_time)
    keys.setdefault("voltage_kp", kp)
    keys.setdefault("voltage_ki", ki * (keys["voltage_kp"] / kp))
    keys.setdefault("voltage_setpoint", grid.phase_voltage_rms)
    keys.setdefault("frequency_setpoint", grid.frequency)
    keys.setdefault("trip_current", default_trip_current(grid, keys["filter_inductance"]))
    keys.setdefault("adc_voltage_range", default_adc_voltage_range(grid))
    keys.setdefault("adc_current_range", keys["trip_current"])
    return Ibr(**keys)


def _event(keys: dict[str, Any]) -> Event:
    action: Any = next(action for action in ACTIONS if action in keys)
    setpoints = {key: keys[key] for key in SETPOINTS if key in keys}
    return Event(at=keys["at"], action=action, target=keys[action], setpoints=setpoints)

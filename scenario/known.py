"""The keys of a resolved scenario, set beside their defaults."""

import copy
from typing import Any

from droopline.scenario.control import LAW_KEYS, implied_loops, known_keys
from droopline.scenario.declaration import Known, constant_defaults, keys_of
from droopline.scenario.model import Grid, Ibr, RunSettings, Scenario


def surroundings(grid: Grid, run: RunSettings) -> dict[str, Any]:
    """What a declaration may read besides its table's own keys."""
    return {"grid": grid, "run": run, "sample_time": run.sample_time}


def known_of(scenario: Scenario, record: Any) -> Known:
    keys = keys_of(type(record))
    grid = scenario.grid_at(getattr(record, "bus", ""))
    given = surroundings(grid, scenario.run) | {"ibrs": scenario.ibrs}
    given |= {name: getattr(record, key.attribute) for name, key in keys.items()}
    return known_keys(Ibr, given) if isinstance(record, Ibr) else Known(keys, given)


def needed_keys(scenario: Scenario, record: Any) -> dict[str, Any]:
    """A copy of its keys, without the later ones that go without saying.

    Released firmware warns of those, and a stored sweep's fingerprints were taken without them.
    """
    known = known_of(scenario, record)
    table = {name: getattr(known, name) for name in keys_of(type(record))}
    if "options" in table:
        table["options"] = copy.deepcopy(table["options"])
    for name in [name for name, key in known.declared.items() if key.later]:
        is_loop = name in LAW_KEYS
        default = implied_loops(known.controller).get(name) if is_loop else known.default_of(name)
        # A loop's own default does not go without saying: a node may not know it.
        usual = default if is_loop else constant_defaults(type(record)).get(name, default)
        if getattr(known, name) == default == usual:
            (table if name in table else table["options"]).pop(name, None)
    return table

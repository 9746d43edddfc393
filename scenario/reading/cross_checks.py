"""Errors that involve more than one key. Each rule passes over values already found invalid."""

import itertools
import math

from droopline.scenario.control_keys import MOST_DELAY_IN_PERIODS, MOST_PERIOD
from droopline.scenario.declaration import constant_defaults, keys_of
from droopline.scenario.graph import reachable
from droopline.scenario.keys import SETTABLE
from droopline.scenario.model import ACTIONS, ELEMENTS, SOURCE_SETPOINTS, RunSettings
from droopline.scenario.problems import Problems, listed
from droopline.scenario.reading.grid_checks import check_grid
from droopline.scenario.reading.tables import Entry, Tables
from droopline.scenario.units import format_quantity

MAX_DELAY_SAMPLES = 4000
MAX_STEPS = 2**53
MAX_OPTIONS_LENGTH = 2**21  # characters; defaults count once for each IBR


def check_rules(tables: Tables, problems: Problems) -> None:
    named = _check_names(tables, problems)
    _check_converters(tables.arrays["ibr"], problems)
    _check_options(tables.arrays["ibr"], problems)
    for entry in tables.elements:
        kind = ELEMENTS[entry.table]
        for key, cause in kind.check((constant_defaults(kind) | entry.values).get):
            problems.error(f"{entry.label}.{key}" if key else entry.label, cause)
    for event in tables.arrays["event"]:
        _check_event(event, named, problems)
    _check_supply(tables, problems)
    check_grid(tables, problems)
    _check_timing(tables, problems)


def _check_names(tables: Tables, problems: Problems) -> dict[str, list[str]]:
    """Returns the tables in which each name is found."""
    named: dict[str, list[str]] = {}
    for entry in tables.elements:
        if name := entry.values.get("name"):
            if name in named:
                problems.error(
                    f"{entry.label}.name", f"duplicate name; an earlier [[{named[name][0]}]] has it"
                )
            named.setdefault(name, []).append(entry.table)
    return named


def _check_converters(ibrs: list[Entry], problems: Problems) -> None:
    unbounded = [
        f"{ibr.label}.adc_current_range"
        for ibr in ibrs
        if ibr.values.get("adc_bits")
        and ibr.values.get("adc_current_range", ibr.values.get("trip_current")) == math.inf
    ]
    if unbounded:
        problems.error(
            listed(unbounded), "must be finite when adc_bits is set (its default is trip_current)"
        )


def _check_options(ibrs: list[Entry], problems: Problems) -> None:
    total = 0
    for ibr in ibrs:
        if (total := total + len(repr(ibr.values["options"]))) > MAX_OPTIONS_LENGTH:
            problems.error(
                f"{ibr.label}.options",
                f"all IBRs' options together exceed the limit of {MAX_OPTIONS_LENGTH // 2**20} MiB;"
                " let the controller read bulk data from a file",
            )
            return


def _check_event(event: Entry, named: dict[str, list[str]], problems: Problems) -> None:
    actions = [action for action in ACTIONS if action in event.given]
    setpoints = [key for key in (*SETTABLE, *SOURCE_SETPOINTS, "ramp") if key in event.given]
    of_source = "source" in named.get(event.values.get("set", ""), ())
    own = list(SOURCE_SETPOINTS) if of_source else SETTABLE
    if len(actions) != 1:
        found = f"; it has {' and '.join(actions)}" if actions else ""
        problems.error(event.label, f"needs exactly one of {', '.join(ACTIONS)}{found}")
    elif actions == ["set"] and not set(setpoints) & set(own):
        problems.error(f"{event.label}.set", f"needs one or more of {', '.join(own)}")
    elif actions == ["set"] and (alien := set(setpoints) - {*own, "ramp" * of_source}):
        owner = "an IBR" if of_source else "a source"
        problems.error(f"{event.label}.{min(alien)}", f"can be set only on {owner}")
    elif actions != ["set"] and setpoints:
        problems.error(f"{event.label}.{setpoints[0]}", f"goes with set, not with {actions[0]}")
    for action in actions:
        key, target = f"{event.label}.{action}", event.values.get(action)
        if target is None:
            continue
        if target not in named:
            problems.error(key, f"no element is named {target!r}{problems.hint(target, named)}")
        elif not set(named[target]) & set(ACTIONS[action]):
            table = named[target][0]
            fitting = " or ".join(other for other in ACTIONS if table in ACTIONS[other])
            problems.error(key, f"{target!r} is a [[{table}]], which takes {fitting}")


def _check_supply(tables: Tables, problems: Problems) -> None:
    ends = [
        (entry, {n: entry.values.get(n, "") for n, k in keys_of(kind).items() if k.bus})
        for table, kind in ELEMENTS.items()
        for entry in tables.arrays[table]
    ]
    sources = [bus for entry, at in ends if ELEMENTS[entry.table].feeds for bus in at.values()]
    links = [pair for _, at in ends for pair in itertools.pairwise(at.values())]
    if not sources or not all(sources) or not all(map(all, links)):
        return  # the network is not known
    fed, reported = reachable(sources, links), set()
    for entry, at in ends:
        for key, bus in at.items():
            if bus and bus not in fed and bus not in reported:
                reported.add(bus)
                problems.error(
                    f"{entry.label}.{key}",
                    f"no IBR can feed bus {bus!r}, as no line leads from it to one"
                    + problems.hint(bus, fed),
                )


def _check_timing(tables: Tables, problems: Problems) -> None:
    run = tables.run.values
    if not (sample_time := run.get("sample_time")):
        return
    steps = run.get("duration", sample_time) / sample_time
    if steps < 1 - 1e-9:
        problems.error("run.duration", f"is shorter than one sample of {sample_time:g} s")
    elif MAX_STEPS < steps < math.inf:
        problems.error("run.duration", "has too many samples to count; write inf for no end")
    if sample_time * tables.grid.values.get("frequency", 0) >= 0.5:
        problems.error(
            "run.sample_time",
            f"{sample_time:g} s is half a cycle of grid.frequency or more; is its unit missing?",
        )
    late = []
    for ibr in tables.arrays["ibr"]:
        get = ibr.values.get
        delay = get("delay_samples", run.get("delay_samples", RunSettings.delay_samples))
        _check_period(ibr, sample_time, delay, problems)
        if (
            get("link_delay", 0) + get("link_jitter", 0)
            > (MAX_DELAY_SAMPLES - delay + 1e-6) * sample_time
        ):
            late.append(f"{ibr.label}.link_delay")
    if late:
        problems.error(
            listed(late),
            f"with link_jitter and run.delay_samples it exceeds the limit of {MAX_DELAY_SAMPLES}"
            f" samples ({MAX_DELAY_SAMPLES * sample_time:g} s)",
        )


def _check_period(ibr: Entry, sample_time: float, delay: int, problems: Problems) -> None:
    """Also makes the period an exact multiple of the sample time."""
    period = ibr.values.get("control_period", sample_time)
    samples = period if period >= 1 else period / sample_time
    whole = round(samples)
    if not (1 <= whole <= MOST_PERIOD and math.isclose(samples, whole, rel_tol=1e-6)):
        problems.error(
            f"{ibr.label}.control_period",
            f"must be 1 to {MOST_PERIOD} whole samples of {format_quantity(sample_time, 's')},"
            f" not {samples:g}",
        )
    elif delay > MOST_DELAY_IN_PERIODS * whole:
        problems.error(
            f"{ibr.label}.delay_samples",
            f"may be {MOST_DELAY_IN_PERIODS} control periods at most, which is"
            f" {MOST_DELAY_IN_PERIODS * whole} samples here",
        )
    if round(ibr.values.get("plan_tail", 0) / sample_time) > MOST_PERIOD:
        most = format_quantity(MOST_PERIOD * sample_time, "s")
        problems.error(f"{ibr.label}.plan_tail", f"may be {MOST_PERIOD} samples at most ({most})")
    ibr.values["control_period"] = max(1, whole) * sample_time

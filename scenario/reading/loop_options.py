"""The `options` that an IBR's built-in loops declare, checked and turned into SI numbers."""

from types import SimpleNamespace

from droopline.scenario.control import built_in_loops, law_name, options_of, users_code
from droopline.scenario.declaration import cached, constant_defaults, keys_of
from droopline.scenario.keys import kind_of
from droopline.scenario.model import Ibr
from droopline.scenario.problems import Problems
from droopline.scenario.reading.tables import Entry

_kind = cached(lambda loop, name: kind_of(keys_of(loop)[name]))


def read_loop_options(entry: Entry, run: Entry, problems: Problems) -> None:
    ibr, label, options = SimpleNamespace(**entry.values), f"{entry.label}.options", {}
    declared = options_of(ibr)
    owners = {name: loop for loop in built_in_loops(ibr) for name in keys_of(loop)}
    for name, value in ibr.options.items():
        if name in declared:
            try:
                options[name] = _kind(owners[name], name).read(value)
            except ValueError as error:
                problems.error(f"{label}.{name}", str(error))
        elif users_code(ibr) or not declared:  # theirs, or warned of as having no effect
            options[name] = value
        else:
            hint = problems.hint(name, declared) or f"; it takes {', '.join(declared)}"
            problems.error(f"{label}.{name[:100]}", f"unknown to {law_name(ibr)}{hint}")
    entry.values["options"] = options
    own = {name: options[name] for name in declared if name in options}
    for loop in built_in_loops(ibr):
        defaults = constant_defaults(loop) | constant_defaults(Ibr)
        defaults = {name: value for name, value in defaults.items() if name not in loop.defaults}
        for name, cause in loop.check((defaults | run.values | entry.values | own).get):
            problems.error(f"{label if name in declared else entry.label}.{name}", cause)

"""`droopline check`: validate a scenario without running anything."""

import click

from droopline.commands import _options as options


@click.command("check")
@options.scenario
@click.option("--json", "as_json", is_flag=True, help="Print the whole scenario in SI numbers.")
def command(
    source: str | None, duration: str | None, overrides: dict[str, str], as_json: bool
) -> None:
    """Validate a scenario file or bundled case.

    Every error is listed at once. Likely slips are warned of, as are loads that would be far from
    rated voltage. No code named in it is run.
    """
    import json
    from collections import Counter

    from droopline.scenario import missing_controller_files, to_document
    from droopline.scenario.bundled import DEFAULT_CASE
    from droopline.scenario.units import format_quantity
    from droopline.settings import load_overridden
    from droopline.studies.steady.forecast import size_warnings, voltage_warnings
    from droopline.studies.steady.initial_state import first_steady_states

    scenario, origin = load_overridden(source, overrides, duration), source or DEFAULT_CASE
    try:
        slow = size_warnings(scenario)
        if scenario.run.start == "steady":
            first_steady_states(scenario)
    except ValueError as error:
        raise ValueError(f"{origin}: {error}") from None
    for warning in (*scenario.warnings, *slow, *voltage_warnings(scenario)):
        click.echo(f"warning: {origin}: {warning}", err=True)
    if missing := missing_controller_files(scenario):
        raise ValueError("\n".join(f"{origin}: {line}" for line in missing))
    if as_json:
        click.echo(json.dumps(to_document(scenario), indent=2, allow_nan=False))
        return
    tables = [element.noun or element.table for element in scenario.elements]
    ibrs, *others = Counter(tables).items()
    counts = [ibrs, ("bus", len(scenario.buses)), *others, ("event", len(scenario.events))]
    parts = ", ".join(
        f"{count} {noun}{'' if count == 1 else 'es' if noun == 'bus' else 's'}"
        for noun, count in counts
        if count
    )
    length = "until stopped" if scenario.steps is None else f"for {scenario.run.duration:g} s"
    sample_time = format_quantity(scenario.run.sample_time, "s")
    click.echo(f"{origin} is valid: {parts}; sampled every {sample_time} {length}")

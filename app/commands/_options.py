"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from droopline.protocol.endpoints import DEFAULT_BROKER

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _assignments(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not given:  # so that a command without any starts quickly
        return {}
    from droopline.scenario.reading.overrides import split_assignment

    for text in given:
        if "=" not in text:
            raise click.BadParameter(f"write KEY=VALUE, such as run.seed=7, not {text!r}")
    return dict(map(split_assignment, given))


def cpu_list(_: click.Context, __: click.Parameter, text: str | None) -> list[int]:
    try:
        return [int(word) for word in text.split(",")] if text else []
    except ValueError:
        raise click.BadParameter(f"write CPU numbers with commas, not {text!r}") from None


overrides = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_assignments,
    help="Override a scenario key, such as ibr.ibr2.p_droop=1e-4.",
)
scenario = _together(
    click.argument("source", metavar="[SCENARIO]", required=False),
    click.option("--duration", metavar="S", help="Simulated time; inf runs until stopped."),
    overrides,
)
out = _together(
    click.option("--out", metavar="DIR", help="Run folder.  [default: runs/DATE-TIME]"),
    click.option("--force", is_flag=True, help="Replace an earlier run in that folder."),
    click.option("--report/--no-report", default=True, help="Write the HTML report and figures."),
)
size = click.option(
    "--size",
    type=click.Choice(["paper", "slide"]),
    default="paper",
    show_default=True,
    help="Of figures: two columns of a page, or a 16:9 slide with large text.",
)
link = click.option(
    "--link",
    type=click.Choice(["direct", "pyzmq"]),
    default="direct",
    show_default=True,
    help="Step link implementation.",
)
pace = _together(
    click.option(
        "--pace",
        type=click.Choice(["none", "soft", "hard"]),
        help="Hold to the wall clock: soft waits for late replies, hard does not.  [default: none]",
    ),
    click.option("--speed", type=float, metavar="X", help="Simulated seconds per second."),
)
broker = click.option(
    "--broker",
    metavar="ADDRESS",
    default=DEFAULT_BROKER,
    envvar="DROOPLINE_BROKER",
    show_default=True,
    help="The broker's address, or the folder of a run under way.",
)
key = click.option("--key", metavar="FILE", help="Key from `droopline keys`; local runs need none.")
trusted_network = click.option(
    "--trusted-network", is_flag=True, help="Listen beyond loopback without CURVE keys."
)
join_timeout = click.option(
    "--join-timeout",
    type=click.FloatRange(0, min_open=True),
    metavar="S",
    default=120.0,
    show_default=True,
    help="How long to wait for the roles that this one joins.",
)
ui = _together(
    click.option("--ui", is_flag=True, help="Serve the live page."),
    click.option(
        "--ui-bind", metavar="HOST:PORT", help="Serve it there.  [default: 127.0.0.1:8570 if free]"
    ),
)
cpu = click.option("--cpu", type=click.IntRange(0), metavar="N", help="Pin to this CPU.")
real_time = _together(
    click.option(
        "--priority", type=click.IntRange(1, 99), metavar="N", help="Real-time (FIFO) priority."
    ),
    click.option("--lock-memory", is_flag=True, help="Keep all memory resident."),
)

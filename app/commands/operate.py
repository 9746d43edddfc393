import json

import click

from droopline.commands import _options as options

_PLAIN = ["status", "pause", "resume", "stop"]
_TARGETED = ["connect", "disconnect", "apply", "clear", "promote", "set"]


@click.command("operate")
@click.argument("action", type=click.Choice(_PLAIN + _TARGETED))
@click.argument("name", required=False)
@click.argument("setpoints", nargs=-1, metavar="[KEY=VALUE]...")
@click.option("--force", is_flag=True, help="Promote a shadow that has not locked on.")
@options.broker
@options.key
def command(
    action: str,
    name: str | None,
    setpoints: tuple[str, ...],
    force: bool,
    broker: str,
    key: str | None,
) -> None:
    """Steer a run that is under way.

    NAME is the load, line, capacitor or IBR to switch, the fault to apply or clear, or the IBR
    whose shadow is to take over or whose set-points to change, as in `set ibr1 p_setpoint=2kW`.
    """
    from droopline.operator_client import Operator, find_broker
    from droopline.protocol.credentials import load_credential

    if (name is None) == (action in _TARGETED):
        raise click.UsageError(f"{action} takes {'a' if name is None else 'no'} NAME")
    if bool(setpoints) != (action == "set") or not all("=" in each for each in setpoints):
        raise click.UsageError("set, and no other action, takes KEY=VALUE, as in p_setpoint=2kW")
    if force and action != "promote":
        raise click.UsageError("--force goes with promote")
    details = {"force": True} if force else dict(each.split("=", 1) for each in setpoints)
    with Operator(find_broker(broker), load_credential(key, "operator"), 5.0) as operator:
        if action == "status":
            click.echo(json.dumps(operator.status))
        else:
            time = getattr(operator, action)(*([name] if name else []), **details)
            click.echo(f"{action}{f' {name}' if name else ''} at {time:g} s")

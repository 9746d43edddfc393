import json

import click

from droopline.commands import _options as options

_PLAIN = ["status", "pause", "resume", "stop"]
_TARGETED = ["connect", "disconnect", "apply", "clear", "promote"]


@click.command("operate")
@click.argument("action", type=click.Choice(_PLAIN + _TARGETED))
@click.argument("name", required=False)
@options.broker
@options.key
def command(action: str, name: str | None, broker: str, key: str | None) -> None:
    """Steer a run that is under way.

    NAME is the load, line or capacitor to switch, the fault to apply or clear, or the IBR whose
    shadow is to take over.
    """
    from droopline.operator_client import Operator, find_broker
    from droopline.protocol.credentials import load_credential

    if (name is None) == (action in _TARGETED):
        raise click.UsageError(f"{action} takes {'a' if name is None else 'no'} NAME")
    with Operator(find_broker(broker), load_credential(key, "operator"), 5.0) as operator:
        if action == "status":
            click.echo(json.dumps(operator.status))
        else:
            time = getattr(operator, action)(*([name] if name else []))
            click.echo(f"{action}{f' {name}' if name else ''} at {time:g} s")

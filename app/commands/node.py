import os

import click

from droopline.commands import _options as options


@click.command("node")
@click.argument("name", envvar="DROOPLINE_NAME")
@options.broker
@click.option("--plant", metavar="ADDRESS", help="Reach the plant here, not where it says it is.")
@click.option(
    "--controller",
    metavar="FILE",
    help="Run this, not the scenario's: FILE.py:CLASS, or a .c, .so or .fmu file.",
)
@click.option("--outer-loop", metavar="FILE.py:CLASS", help="Replace the outer loop alone.")
@click.option("--inner-loop", metavar="FILE.py:CLASS", help="Replace the inner loop alone.")
@click.option("--serial", metavar="PORT", help="Bridge to a board on this serial port.")
@click.option("--baud", type=click.IntRange(1), default=921600, show_default=True, metavar="N")
@click.option("--shadow", is_flag=True, help="Follow the IBR's own node until promoted.")
@options.link
@options.key
@options.join_timeout
@options.cpu
@options.real_time
def command(
    name: str,
    broker: str,
    plant: str | None,
    controller: str | None,
    outer_loop: str | None,
    inner_loop: str | None,
    serial: str | None,
    baud: int,
    shadow: bool,
    link: str,
    key: str | None,
    join_timeout: float,
    cpu: int | None,
    priority: int | None,
    lock_memory: bool,
) -> None:
    """Start the controller of the IBR called NAME."""
    import logging
    import unicodedata
    from types import SimpleNamespace

    from droopline.console import show_log
    from droopline.controllers.factory import make_law
    from droopline.controllers.node import NodeOptions, run_node
    from droopline.operator_client import find_broker
    from droopline.protocol.credentials import Credential, load_credential
    from droopline.protocol.endpoints import Endpoint
    from droopline.protocol.host_tuning import HostTuning
    from droopline.protocol.messages import Message
    from droopline.protocol.step_link.law import Law
    from droopline.scenario.control import (
        BUILT_IN,
        choose_law,
        default_gains_loop,
        implied_loops,
        is_compiled,
        is_users,
    )

    flags = zip(BUILT_IN, (controller, outer_loop, inner_loop), strict=True)
    chosen = {part: code for part, code in flags if code}
    for part, code in chosen.items():
        if is_compiled(code) and part != "controller":
            raise ValueError("compiled code is a whole controller: name it with --controller")
        if not is_users(code) and code not in BUILT_IN[part]:
            flag, choices = part.replace("_", "-"), ", ".join(BUILT_IN[part])
            raise ValueError(f"--{flag} must be {choices} or FILE.py:CLASS, not {code!r}")
    if is_users(controller or "") and len(chosen) > 1:
        raise ValueError("--controller replaces both loops, so it cannot go with either")

    def build(parameters: Message) -> Law:
        if chosen:
            law = choose_law(parameters, chosen)
            theirs, ours = (
                default_gains_loop(SimpleNamespace(**keys))
                for keys in (choose_law(parameters), law)
            )
            if theirs != ours:
                logging.getLogger("droopline").warning(
                    "the scenario's gains are for %s, and may not suit this law; name the law in"
                    " the scenario to give it its own defaults",
                    theirs,
                )
            implied = implied_loops(law["controller"])  # released firmware warns of these keys
            parameters = {k: v for k, v in (parameters | law).items() if k not in implied}
        if serial:
            from droopline.controllers.board.bridge import serial_law

            return serial_law(serial, baud, parameters)
        return make_law(parameters)

    show_log()
    name = unicodedata.normalize("NFC", name)  # as the scenario's names are
    token = None if key else os.environ.get("DROOPLINE_TOKEN")
    node = NodeOptions(
        name=name,
        broker=find_broker(broker),
        credential=Credential(token) if token else load_credential(key, "node", name),
        plant=Endpoint.parse(plant) if plant else None,
        link=link,
        shadow=shadow,
        join_timeout=join_timeout,
        tuning=HostTuning(cpu, priority, lock_memory),
    )
    run_node(node, build)

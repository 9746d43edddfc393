import logging
import sys

import click

from droopline.commands import _options as options
from droopline.protocol.endpoints import DEFAULT_BROKER, Endpoint, listen, require_protection


@click.command("broker")
@options.scenario
@click.option(
    "--bind", metavar="ADDRESS", default=DEFAULT_BROKER, show_default=True, help="Where to listen."
)
@options.ui
@options.key
@options.trusted_network
def command(
    source: str | None,
    duration: str | None,
    overrides: dict[str, str],
    bind: str,
    ui: bool,
    ui_bind: str | None,
    key: str | None,
    trusted_network: bool,
) -> None:
    """Start a run's broker, which holds the scenario and gathers the other roles."""
    from droopline.broker.options import BrokerOptions, listen_for_page
    from droopline.broker.service import run_broker
    from droopline.compose.role import is_live
    from droopline.console import show_log
    from droopline.protocol.credentials import load_authority
    from droopline.settings import load_overridden

    show_log()
    log = logging.getLogger("droopline")
    scenario, authority = load_overridden(source, overrides, duration), load_authority(key)
    for warning in scenario.warnings:
        log.warning("warning: %s", warning)
    require_protection(Endpoint.parse(bind), authority.encrypted, trusted_network)
    page, url = listen_for_page(ui_bind, trusted_network) if ui or ui_bind else (None, "")
    listener, endpoint = listen(Endpoint.parse(bind))
    served = BrokerOptions(scenario, endpoint, authority)
    log.info("broker at %s", endpoint)
    if page:  # a log that is kept gets no secret unasked
        shown = sys.stderr.isatty() or is_live()
        token = f"#{served.page_token}" if shown else " (it asks for the token)"
        log.info("live page: %s%s", url, token)
    run_broker(served, listener, page)

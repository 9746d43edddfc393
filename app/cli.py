"""The `droopline` command. Subcommands load on demand, so a node never imports the plant."""

import importlib
import signal
import sys

import click

from droopline.terminal import tolerate_any_encoding

COMMANDS = [
    "run", "check", "cases", "import", "model", "report", "export", "compare", "replay",
    "stability", "tune", "sweep", "bench", "conform", "operate", "broker", "plant", "node", "keys",
    "compose",
    "forming",
]  # fmt: skip

BAD_INPUT = 2
FAILED = 3
INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = "import_" if cmd_name == "import" else cmd_name
        command: click.Command = importlib.import_module(f"droopline.commands.{module}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="droopline")
def droopline() -> None:
    """Co-simulate an islanded AC microgrid, one process per inverter controller."""


def main() -> None:
    """Exit 2 on a ValueError or OSError (bad input), 3 on a RuntimeError (the run failed)."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that clean-up runs
    tolerate_any_encoding()
    try:
        sys.exit(droopline.main(prog_name="droopline", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        click.echo("droopline: interrupted", err=True)
        sys.exit(INTERRUPTED)
    except (ValueError, OSError, RuntimeError) as error:
        click.echo(f"droopline: {error}", err=True)
        sys.exit(FAILED if isinstance(error, RuntimeError) else BAD_INPUT)

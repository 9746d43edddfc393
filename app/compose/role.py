"""What a role prints differently under Compose, whose file sets DROOPLINE_COMPOSE."""

import os
from pathlib import Path


def is_live() -> bool:
    """Whether the user asked for a run to watch, and so for the page's address in the log."""
    return os.environ.get("DROOPLINE_COMPOSE") == "live"


def as_user_finds_it(path: Path) -> str:
    if "DROOPLINE_COMPOSE" in os.environ and path.is_relative_to("/runs"):
        return f"{path.relative_to('/')} (on the host, beside the compose file)"
    return str(path)

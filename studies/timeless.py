"""An IBR for a study's own runs, which do not keep to the scenario's times."""

from dataclasses import replace
from typing import Any

from droopline.scenario.model import DC_PROFILES, Ibr


def timeless(ibr: Ibr) -> Ibr:
    """Without its outages at set times, and with each DC profile held at its peak."""
    held: dict[str, Any] = {"link_outages": []}
    for key, profile in DC_PROFILES.items():
        if rows := getattr(ibr, profile):
            held |= {key: max(value for _, value in rows), profile: []}
    return replace(ibr, **held)

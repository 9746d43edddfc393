"""What tells the scenario of one point from that of another, now and in later releases."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from droopline.scenario import to_document
from droopline.scenario.class_reference import classes_of
from droopline.scenario.control import users_files
from droopline.scenario.model import Scenario

# The earliest release whose results this one gives. Raise it when stored rows become wrong.
RESULTS_VERSION = "0.1.0"


def fingerprint(scenario: Scenario, class_digest: Callable[[type], str]) -> str:
    """Of all that a run depends on, the user's own files and classes included.

    A document leaves out later keys at their defaults, so a released sweep keeps its fingerprint.
    """
    files = sorted({file for ibr in scenario.ibrs for file in users_files(ibr)})
    code = [hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in files]
    code += [class_digest(law.load()) for ibr in scenario.ibrs for law in classes_of(ibr).values()]
    return digest([to_document(scenario) | {"title": ""}, code])


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]

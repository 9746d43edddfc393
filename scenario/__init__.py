"""Scenario files: schema, units, validation and bundled cases."""

import importlib
from typing import TYPE_CHECKING

from droopline.scenario.problems import ScenarioError

if TYPE_CHECKING:
    from droopline.scenario.document import to_document, to_toml
    from droopline.scenario.reading.loading import load_scenario, missing_controller_files

__all__ = ["ScenarioError", "load_scenario", "missing_controller_files", "to_document", "to_toml"]

_MODULES = {
    "load_scenario": "reading.loading",
    "missing_controller_files": "reading.loading",
    "to_document": "document",
    "to_toml": "document",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use, so that `droopline.scenario.model` does not bring in pydantic."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

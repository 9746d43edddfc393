"""How a run ended, and the last writes to its folder."""

from dataclasses import dataclass
from typing import Any

from droopline.results.folder.store import RunWriter
from droopline.results.metrics.summary import measure
from droopline.results.run import Run, load


@dataclass(frozen=True)
class Outcome:
    writer: RunWriter
    summary: dict[str, Any]

    def save(self) -> None:
        """Without the metrics, which take time on a long run."""
        unmeasured = {"status": "incomplete", "reason": "it ended before it was measured"}
        completed = self.summary["status"] == "completed"
        self.writer.write_summary(self.summary | unmeasured if completed else self.summary)

    def conclude(self) -> Run:
        self.save()
        measured = measure(load(self.writer.folder))
        warnings = self.summary["warnings"] + measured["warnings"]
        self.writer.write_summary(self.summary | measured | {"warnings": warnings})
        return load(self.writer.folder)

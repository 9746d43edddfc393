"""A summary as tables of plain text, for the terminal and for the report alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from droopline.scenario.model import Scenario
from droopline.scenario.problems import listed, printable
from droopline.scenario.units import format_quantity

NOT_MEASURED = "–"
MOST_NAMES = 8  # more IBRs than this are summarized

# For each interval, None or {IBR: {key: value}}.
Predicted = Sequence[Mapping[str, Mapping[str, float]] | None]
Figures = Mapping[str, Mapping[str, Any]]  # {name: {key: value}}


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    unit: str
    decimals: int
    scale: float = 1.0

    def text(self, value: float | None) -> str:
        if value is None:
            return NOT_MEASURED
        scaled = value * self.scale
        decimals = self.decimals if abs(scaled) < 1e5 else 0  # so that megawatts fit a terminal
        return f"{scaled:.2e}" if abs(scaled) >= 1e10 else f"{scaled:z.{decimals}f}"


STEADY = (
    Column("p_w", "P", "W", 1),
    Column("q_var", "Q", "var", 1),
    Column("v_peak", "V peak", "V", 2),
    Column("frequency_hz", "f", "Hz", 4),
    Column("thd_percent", "THD", "%", 2),
    Column("thd50_percent", "THD50", "%", 2),
    Column("switching_hz", "f sw", "kHz", 2, 1e-3),
    Column("i_peak_a", "I peak", "A", 1),
)
TRANSIENT = (
    Column("dip_v", "Dip", "V", 1),
    Column("swell_v", "Swell", "V", 1),
    Column("recovery_s", "Recovery", "ms", 1, 1e3),
)
LATENCY = (
    Column("p50_us", "p50", "µs", 1),
    Column("p99_us", "p99", "µs", 1),
    Column("p99_9_us", "p99.9", "µs", 1),
    Column("max_us", "Max", "µs", 1),
    Column("replies", "Replies", "", 0),
    Column("misses", "Misses", "", 0),
    Column("rejected_messages", "Rejected", "", 0),
)
DEADLINE = Column("deadline_us", "Deadline", "µs", 1)
BUS = (Column("v_peak", "V peak", "V", 2),)


@dataclass(frozen=True)
class Row:
    name: str
    cells: list[str]
    beside: list[str]  # a second value for each cell, such as its prediction; "" for none


@dataclass(frozen=True)
class Table:
    """Groups of rows, such as the IBRs of each interval."""

    labels: tuple[str, str]  # headings of the group and of the name
    columns: Sequence[Column]
    groups: list[tuple[str, list[Row]]] = field(default_factory=list)

    def add(self, label: str, figures: Figures, most: int, beside: Figures | None = None) -> None:
        """A row per name; or, for more than `most`, their lowest, mean and highest."""
        if len(figures) > most:
            beside = self._spread(beside) if beside else None
            figures = self._spread(figures)
        rows = []
        for name, values in figures.items():
            other = (beside or {}).get(name) or {}
            cells = [column.text(values.get(column.key)) for column in self.columns]
            seconds = [
                "" if other.get(column.key) is None else column.text(other[column.key])
                for column in self.columns
            ]
            rows.append(Row(name, cells, seconds))
        self.groups.append((label, rows))

    def _spread(self, figures: Figures) -> Figures:
        known = {
            column.key: [v for row in figures.values() if (v := row.get(column.key)) is not None]
            for column in self.columns
        }
        reducers: dict[str, Any] = {"lowest": min, "mean": _mean, "highest": max}
        return {
            name: {key: reduce(values) for key, values in known.items() if values}
            for name, reduce in reducers.items()
        }


def steady_table(
    summary: Mapping[str, Any], most: int, predicted: Predicted | None = None
) -> Table:
    table = Table(("Time (s)", "IBR"), STEADY)
    for n, interval in enumerate(summary["intervals"]):
        table.add(span(interval), interval["ibrs"], most, predicted[n] if predicted else None)
    return table


def bus_table(summary: Mapping[str, Any]) -> Table:
    table = Table(("Time (s)", "Bus"), BUS)
    for interval in summary["intervals"]:
        table.add(span(interval), interval["buses"], len(interval["buses"]))
    return table


def event_table(summary: Mapping[str, Any], most: int) -> Table:
    table = Table(("Event", "IBR"), TRANSIENT)
    for event in summary["events"]:
        table.add(describe_event(event), event["ibrs"], most)
    return table


def latency_table(summary: Mapping[str, Any], most: int) -> Table:
    nodes = timed_nodes(summary)
    columns: Sequence[Column] = LATENCY
    if any(node.get(DEADLINE.key) for node in nodes.values()):
        columns = *LATENCY[:4], DEADLINE, *LATENCY[4:]
    elif not any(node.get("histogram") or node.get("replies") for node in nodes.values()):
        columns = LATENCY[5:]  # nothing was timed, and a simulated link made the misses
    table = Table(("", "Node"), columns)
    if nodes:
        table.add("", nodes, most)
    return table


def timed_nodes(summary: Mapping[str, Any]) -> Figures:
    return (summary.get("timing") or {}).get("nodes") or {}


def span(interval: Mapping[str, Any]) -> str:
    return f"{interval['start_s']:g}–{interval['end_s']:g}"


def describe_event(event: Mapping[str, Any]) -> str:
    return f"{event['time_s']:g} s: {name_action(event['action'], event['target'])}"


def name_action(action: str, target: str) -> str:
    phrases = {
        "set": "new set-points for {}",
        "lost": "node of {} lost",
        "joined": "node of {} joined",
        "promote": "shadow of {} promoted",
        "shadow": "shadow of {} joined",
    }
    return phrases[action].format(target) if action in phrases else f"{action} {target}".strip()


def describe_status(summary: Mapping[str, Any]) -> str:
    """Why a run did not complete; "" if it did."""
    if summary["status"] == "completed":
        return ""
    return printable(f"{summary['status']}: {summary.get('reason', 'no reason was recorded')}")


def describe_lag(summary: Mapping[str, Any]) -> str:
    """A sentence on a paced run's own lateness; "" if it was not paced."""
    timing = summary.get("timing")
    if not timing or summary.get("settings", {}).get("pace", "none") == "none":
        return ""
    lag, stalled = duration(timing["worst_lag_s"]), duration(timing["plant_stalled_s"])
    stalls = timing["plant_stalls"]
    own = f"stalled {counted(stalls, 'time')}, for {stalled} in all" if stalls else "never stalled"
    return f"The worst lag behind the clock was {lag}. The plant itself {own}."


def describe_control(scenario: Scenario, summary: Mapping[str, Any]) -> Iterable[str]:
    """A sentence for each kind of link that has timing of its own or missed samples."""
    ts, nodes = scenario.run.sample_time, timed_nodes(summary)
    alike: dict[tuple[int, int, str], list[str]] = {}
    for ibr in scenario.ibrs:
        kind = scenario.step_at(ibr.control_period), ibr.delay_samples, ibr.fallback
        alike.setdefault(kind, []).append(ibr.name)
    for (period, delay, fallback), names in alike.items():
        missed = sum(nodes.get(name, {}).get("misses") or 0 for name in names)
        if missed or (period, delay, fallback) != (1, scenario.run.delay_samples, "hold"):
            steps = len(names) * summary.get("steps", 0)
            yield (
                f"{listed(names)}: control period {duration(period * ts)}, delay"
                f" {counted(delay, 'sample')}, fallback {fallback}"
                + (
                    f"; {100 * missed / steps:.3g} % of samples missed."
                    if missed and steps
                    else "."
                )
            )


def describe_shadows(summary: Mapping[str, Any]) -> Iterable[str]:
    for shadow in summary.get("shadows", ()):
        yield (
            f"The shadow of {shadow['ibr']} agreed on {shadow['agreed']:,} of"
            f" {counted(shadow['compared'], 'decision')}."
        )


def duration(seconds: float) -> str:
    return format_quantity(float(f"{seconds:.3g}"), "s").replace("us", "µs")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)

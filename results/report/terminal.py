"""Prints a run's results in the terminal."""

import io
import re
from collections.abc import Callable

import rich.box
import rich.segment
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from droopline.results.metrics.summary import measured_summary
from droopline.results.report import tabulation
from droopline.results.report.tabulation import MOST_NAMES
from droopline.results.run import Run
from droopline.scenario.problems import printable

_MIN_NAME_WIDTH = 7
_TIMES = r"^[\d.–]+"  # with which a label starts


def print_results(run: Run, console: Console | None = None) -> None:
    """The settled values of each interval, then each node's latency if it was timed."""
    console, summary = console or Console(), measured_summary(run)
    count = len(summary["intervals"][0]["ibrs"]) if summary["intervals"] else 0
    of_all = f", across {count} IBRs" if count > MOST_NAMES else ""
    steady = tabulation.steady_table(summary, MOST_NAMES)
    print_table(console, f"Measured over the last 40 % of each interval{of_all}", steady)
    print_table(
        console,
        f"Round trips and missed samples{of_all}",
        tabulation.latency_table(summary, MOST_NAMES),
    )
    control = list(tabulation.describe_control(run.scenario, summary))[:MOST_NAMES]
    for line in (*control, tabulation.describe_lag(summary), *tabulation.describe_shadows(summary)):
        if line:
            console.print(_plain(line))


def printed(show: Callable[[Console], None]) -> str:
    """What `show` prints, as the plain text of a repr."""
    text = io.StringIO()
    show(Console(file=text, width=100, color_system=None, force_jupyter=False))
    return text.getvalue().rstrip()


def print_table(
    console: Console, title: str, table: tabulation.Table, most_groups: int = 12
) -> None:
    """A narrow terminal folds names and never cuts a number."""
    groups = table.groups[-most_groups:]
    if not groups:
        return
    if len(groups) < len(table.groups):
        title += f" (the last {len(groups)} of {len(table.groups)})"
    grid = rich.table.Table(
        box=rich.box.HORIZONTALS, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    labelled = bool(table.labels[0])
    for label in table.labels[not labelled :]:
        grid.add_column(label, overflow="fold")
    least = 0
    for n, column in enumerate(table.columns):
        heading = [column.heading, column.unit]
        cells = (row.cells[n] for _, rows in groups for row in rows)
        width = max(map(cell_len, [*heading, *cells]))
        grid.add_column("\n".join(heading), justify="right", no_wrap=True, width=width)
        least += width + 2
    # Labels and names share what is left. A span that is too long for that folds after its dash.
    left = console.width - least - 2
    names_width = max(cell_len(row.name) for _, rows in groups for row in rows)
    room = max(_MIN_NAME_WIDTH, left // 2, left - max(names_width, len(table.labels[1])))
    times = [time for label, _ in groups for time in re.findall(_TIMES, label)]
    if max(map(len, times), default=0) > room:
        room = max(room, *(len(part) + 1 for time in times for part in time.split("–")))
        grid.columns[0].width = room
        groups = [(_broken(label, room), rows) for label, rows in groups]
    for label, rows in groups:
        for n, row in enumerate(rows):
            # Escaped now if the terminal lacks a letter, so that the columns allow for it.
            name = printable(row.name).encode(console.encoding, "backslashreplace")
            names = ["" if n else label, name.decode(console.encoding)][not labelled :]
            grid.add_row(*map(_plain, names + row.cells))
        grid.add_section()
    least += (1 + labelled) * (_MIN_NAME_WIDTH + 2) - 2
    options = console.options.update_width(max(console.width, least))
    console.print(_plain(title), style="bold")
    console.print(rich.segment.Segments(console.render(grid, options)), crop=False)
    console.print()


def _broken(label: str, width: int) -> str:
    """With a space, at which it folds, inside a span that is wider than that."""
    return label.replace("–", "– ", 1) if len(label.partition(" ")[0]) > width else label


def _plain(text: str) -> Text:
    """Neither markup nor terminal controls, whatever a name holds."""
    return Text(printable(text))

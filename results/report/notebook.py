"""How a Run displays itself in IPython: its status, its warnings and its settled values."""

from html import escape

from droopline.results.metrics.summary import measured_summary
from droopline.results.report import tabulation
from droopline.results.report.terminal import print_table, printed
from droopline.results.run import Run
from droopline.scenario.problems import printable

_TITLE = "Measured over the last 40 % of each interval"
_MOST_INTERVALS = 12


def as_text(run: Run) -> str:
    lines, table = _content(run)
    text = printed(lambda console: print_table(console, _TITLE, table, _MOST_INTERVALS))
    return "\n".join([*lines, "", text]).rstrip()


def as_html(run: Run) -> str:
    (status, *notes), table = _content(run)
    parts = [f"<p><strong>{escape(status)}</strong></p>", *(f"<p>{escape(n)}</p>" for n in notes)]
    if groups := table.groups[-_MOST_INTERVALS:]:
        title = _TITLE
        if len(groups) < len(table.groups):
            title += f" (the last {len(groups)} of {len(table.groups)})"
        headings = [*table.labels, *(f"{c.heading} ({c.unit})" for c in table.columns)]
        parts.append(f"<table><caption>{title}</caption><thead>{_row('th', headings)}</thead>")
        parts += [
            _row("td", ["" if n else label, printable(row.name), *row.cells])
            for label, rows in groups
            for n, row in enumerate(rows)
        ]
        parts.append("</table>")
    # The classes keep a notebook from typesetting what lies between two $ signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _content(run: Run) -> tuple[list[str], tabulation.Table]:
    try:
        summary, notes = measured_summary(run), []
    except (ValueError, OSError) as error:  # what was read on opening can still be shown
        summary, notes = {"intervals": []} | run.summary, [str(error)]
    status = tabulation.describe_status(summary) or "completed"
    warnings = (f"Warning: {note}" for note in [*notes, *summary.get("warnings", ())])
    lines = [printable(line) for line in (f"Run {run.folder}: {status}", *warnings)]
    return lines, tabulation.steady_table(summary, tabulation.MOST_NAMES)


def _row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

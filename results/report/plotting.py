"""The look that all figures share. Nothing here uses pyplot, or keeps a setting changed."""

import contextlib
import io
import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
import matplotlib.transforms
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, NullFormatter
from PIL import Image

from droopline.results.files import drafted
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import fonts
from droopline.results.report.traces import Trace
from droopline.scenario.problems import printable

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
PHASE_COLOURS = COLOURS[:3]
TREND_LABELS = {
    "p_w": "Active power (W)",
    "frequency_hz": "Frequency (Hz)",
    "q_var": "Reactive power (var)",
    "v_peak": "Voltage (V peak)",
}

WIDTH = 7.16  # inches: two columns of an IEEE page
SIZES = ("paper", "slide")
# 1920 x 1080 pixels. Filling a slide 13.33 in wide, it shows 8 pt text at 17 pt.
_SLIDE = 6.4, 3.6
_MOST_SLIDE_ROWS = 3
_DPI = 300
SCREEN_DPI = 140  # a notebook shows a figure pixel for pixel
_LONGEST_LABEL = 28
_MOST_MARKS = 40
_STYLE = {
    "text.parse_math": False,  # a name with $ in it stays text
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.9,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "pdf.fonttype": 42,
}

# matplotlib has one set of settings for the whole process, so threads take turns to draw.
_drawing = threading.RLock()
stand_ins: dict[str, str] = {}  # by name, in the figures of this turn


class NotebookFigure(Figure):
    """IPython shows a plain Figure only once pyplot is in use, and one of pyplot's twice."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=SCREEN_DPI)
        return image.getvalue()


@dataclass(frozen=True)
class Plate:
    """A figure, with the name of its file and its caption."""

    name: str
    figure: Figure
    caption: str


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Figures are both made and saved inside it."""
    # errstate: a run that blew up is still drawn.
    with _drawing, matplotlib.style.context(["default", _STYLE]), np.errstate(all="ignore"):
        stand_ins.clear()
        yield
        if note := describe_stand_ins():
            logging.getLogger("droopline").warning("warning: %s", note)


def describe_stand_ins() -> str:
    """Inside `house_style`, a sentence on the names that could not be drawn; "" if all were."""
    shown = ", ".join(f'{name} as "{stand_in}"' for name, stand_in in stand_ins.items())
    return shown and f"matplotlib finds no font for some names, so the figures show {shown}"


def panels(
    rows: int,
    height: float,
    widths: Sequence[float] = (1,),
    gap: float = 0.3,
    titled: bool = True,
    size: str = "paper",
    events: bool = False,
    **sharing: Any,
) -> tuple[Figure, Any]:
    """A grid of axes, each `height` inches tall. Fixed margins draw twice as fast as fitted.

    `events` leaves room for their names. On a slide the axes share its height, and a tall column
    is drawn as two, though it is returned as one.
    """
    top, bottom = (0.45 if titled else 0.3) + 0.12 * events, 0.42
    width, total = WIDTH, rows * height + (rows - 1) * gap + top + bottom
    asked, folded = rows, size == "slide" and rows > _MOST_SLIDE_ROWS and len(widths) == 1
    if folded:
        rows, widths = -(-rows // 2), (1, 1)
    if size == "slide":
        width, total = _SLIDE
        height = (total - top - bottom - (rows - 1) * gap) / rows
    figure = NotebookFigure((width, total), _DPI)
    spacing = {"left": 0.68 / width, "right": 0.975, "top": 1 - top / total}
    spacing |= {"bottom": bottom / total, "hspace": gap / height}
    spacing["wspace"] = 0.12 if sharing.get("sharey") else 0.3 if folded else 0.24
    axes = figure.subplots(
        rows, len(widths), squeeze=False, width_ratios=widths, gridspec_kw=spacing, **sharing
    )
    for leftmost in axes[:, 0]:
        leftmost.yaxis.set_label_coords(0.02, 0.5, _beside(figure, leftmost))
    if folded:
        if asked % 2:
            axes[-1, 1].remove()
            axes[-2, 1].tick_params(labelbottom=True)
        axes = axes.T.reshape(-1, 1)[:asked]
    return figure, axes


def choose_fonts(figure: Figure) -> None:
    """Add the fonts that the names in a finished figure need."""
    texts = figure.findobj(Text)
    families = fonts.families_for("".join(text.get_text() for text in texts))
    for text in texts if len(families) > 1 else ():
        text.set_fontfamily(families)


def save(figure: Figure, path: Path, few_colours: bool = False) -> None:
    """With `few_colours` a PNG has 256, which halves the time to write it, and its size."""
    kind = path.suffix[1:].lower()
    choose_fonts(figure)
    with drafted(path) as draft:
        if kind == "png" and few_colours:
            _paletted(figure).save(draft, kind, compress_level=2, dpi=(figure.dpi, figure.dpi))
        else:
            options = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
            figure.savefig(draft, format=kind, **options)  # type: ignore[arg-type]


def _paletted(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = canvas.buffer_rgba()
    size = pixels.shape[1], pixels.shape[0]
    drawn = Image.frombuffer("RGBX", size, pixels, "raw", "RGBX", 0, 1).convert("RGB")
    image = drawn.quantize(method=Image.Quantize.FASTOCTREE)
    # Each colour is a mean of near ones, so the background would come out just short of white.
    image.putpalette([255 if level > 251 else level for level in image.getpalette() or ()])
    return image


def label(name: str) -> str:
    """A user's name as a figure can show it."""
    name = printable(name)
    text, half = fonts.drawable(name), _LONGEST_LABEL // 2
    short = text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"
    if text != name:
        stand_ins[name] = short
    return short


def colours(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.8, count)))


def named_colours(names: Sequence[str]) -> list[tuple[str, dict[str, Any]]]:
    """Legend entries; of many names, only some that span the colour scale."""
    entries = [(n, {"color": c}) for n, c in zip(names, colours(len(names)), strict=True)]
    if len(names) <= len(COLOURS):
        return entries
    return [entries[round(n * (len(names) - 1) / 4)] for n in range(5)]


def add_legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """Above the axes, on one line if it fits."""
    names = [label(name) for name, _ in entries]
    crowded = sum(len(name) + 8 for name in names) > 16 * figure.get_figwidth()
    legend = figure.legend(
        [Line2D([], [], **{"linewidth": 1.5} | look) for _, look in entries],
        ["-"] * len(names),  # matplotlib would drop a name that starts with an underscore
        loc="upper right",
        bbox_to_anchor=(0.98, 1),
        borderaxespad=0.1,
        ncols=-(-len(names) // 2) if crowded else len(names),
        fontsize=6 if crowded else 8,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def draw(
    axes: Axes, trace: Trace, shades: Sequence[Any], rows: Any = slice(None), **look: Any
) -> None:
    time, values = trace.lines()
    if len(shades) > len(COLOURS):
        look = {"linewidth": 0.6} | look
    for row, shade in zip(values[rows], shades, strict=True):
        axes.plot(time, row, color=shade, **look)


def frame_time(axes: Axes, signals: Signals, steps: range) -> None:
    """Span the steps, and mark the events among them."""
    axes.set_xlim(signals.seconds(steps.start), signals.seconds(steps.stop))
    marks = {change.step for change in signals.changes() if change.step in steps}
    for step in sorted(marks) if len(marks) <= _MOST_MARKS else ():
        axes.axvline(signals.seconds(step), color="#555555", linewidth=0.6, linestyle=":")


def plain_log(axes: Axes, which: str) -> None:
    """Logarithmic axes with plain numbers, as mathematical text is off."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: np.format_float_positional(value, 10, trim="-"))
        )
        axis.set_minor_formatter(NullFormatter())
        axis.minorticks_off()


def _beside(figure: Figure, axes: Axes) -> Any:
    return matplotlib.transforms.blended_transform_factory(figure.transFigure, axes.transAxes)

"""The look that all charts share, and their way into a page."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#1c2430", "#7d8693", "#e3e6ea"

# An estimator looks the same in every chart. Those that share a colour differ in their dashes.
ESTIMATOR_STYLES = {
    "erse": (BLUE, "solid"),
    "erse-adaptive": (GREEN, "solid"),
    "erse-daily": (VERMILION, "solid"),
    "sample": (GREY, "solid"),
    "ew": (INK, "dotted"),
    "qis": (ORANGE, "solid"),
    "lis": (ORANGE, "dashed"),
    "gis": (ORANGE, "dotted"),
    "linc": (PURPLE, "solid"),
    "linm": (PURPLE, "dashed"),
    "lind": (PURPLE, "dotted"),
    "lin1p": (SKY, "dashed"),
    "lin2p": (SKY, "dotted"),
}

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.size": 10,
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.xmargin": 0.01,
    "grid.color": PALE,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.left": False,
    "lines.linewidth": 1.4,
}


@dataclass
class Chart:
    """The title and the key are set in HTML, where they wrap on a narrow screen.

    A `key` entry is a label, a colour, and a line style or "area".
    """

    title: str
    axes: Axes
    key: list[tuple[str, str, str]] = field(default_factory=list)
    svg: Markup = field(default_factory=Markup)

    def line(self, label: str, x: Any, y: Any, colour: str, style: str = "solid", **more: Any) -> None:
        self.axes.plot(x, y, color=colour, linestyle=style, marker="o" if len(x) == 1 else "", **more)
        self.key.append((label, colour, style))

    def estimator(self, name: str, x: Any, y: Any) -> None:
        self.line(name, x, y, *style_of(name), zorder=3 if name.startswith("erse") else 2)

    def boxes(self, by_estimator: Mapping[str, Mapping[Any, float]]) -> None:
        """Each estimator's whislo, q1, med, q3 and whishi."""
        for place, (name, marks) in enumerate(by_estimator.items()):
            colour = style_of(name)[0]
            self.axes.vlines(
                [place] * 2,
                [marks["whislo"], marks["q1"]],
                [marks["whishi"], marks["q3"]],
                colour,
                linewidth=[1.2, 14],
            )
            self.axes.hlines(marks["med"], place - 0.3, place + 0.3, INK, linewidth=1.2)
        self.names_on_x(list(by_estimator))

    def names_on_x(self, names: Sequence[str]) -> None:
        self.axes.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor")

    def years_on_x(self) -> None:
        low, high = self.axes.get_xlim()
        if high - low < 2:
            self.axes.set_xlim(int(low), int(high) + 1)
        self.axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        self.axes.xaxis.set_major_formatter("{x:.0f}")

    def log_y(self) -> None:
        self.axes.set_yscale("log")
        low, high = self.axes.get_ylim()
        self.axes.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=7))
        self.axes.yaxis.set_minor_locator(NullLocator())
        self.axes.yaxis.set_major_formatter(FuncFormatter(_short_number))


def style_of(estimator: str) -> tuple[str, str]:
    return ESTIMATOR_STYLES.get(estimator, (INK, "dashed"))


def year_of(month: date) -> float:
    return month.year + (month.month - 0.5) / 12


@contextmanager
def chart(
    title: str,
    y_label: str = "",
    x_label: str = "",
    height: float = 2.7,
    left: float = 0.14,
    bottom: float = 0.3,
) -> Iterator[Chart]:
    """Draw inside the block; `svg` is set when it ends. `height` and `bottom` are inches, `left` a share."""
    with mpl.rc_context(_STYLE | {"svg.hashsalt": title}), warnings.catch_warnings():
        # The reader's browser sets the text, with fonts for every script.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(5.2, height))
        # Fixed margins and label positions: Matplotlib's own layout would treble the time.
        bottom = (bottom + (0.2 if x_label else 0)) / height
        axes = figure.add_axes((left, bottom, 0.97 - left, 1 - bottom - 0.08 / height))
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.yaxis.set_label_coords(-0.125, 0.5)
        axes.xaxis.set_label_coords(0.5, -0.3 / (height * (1 - bottom)))
        axes.set_title("", y=1)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        drawn = Chart(title, axes)
        yield drawn
        out = io.StringIO()
        FigureCanvasSVG(figure).print_svg(out, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))  # type: ignore[no-untyped-call]
    svg = out.getvalue()
    # Group ids repeat from chart to chart, and the style sheet would apply to the whole page.
    svg = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>', "", svg[svg.index("<svg") :])
    drawn.svg = Markup(svg)


def _short_number(value: float, _position: int | None) -> str:
    if 1e4 <= value < 1e6:
        return f"{value / 1e3:g}k"
    return f"{value:,g}" if 1e-3 <= value < 1e4 else f"{value:.0e}".replace("e+0", "e").replace("e-0", "e-")

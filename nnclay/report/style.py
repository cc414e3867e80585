"""What all figures share. They use no pyplot state, so they are safe in scripts and servers."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.ops import Array
from nnclay.display import printable
from nnclay.errors import InputError
from nnclay.files import StrPath, atomic_path
from nnclay.report.fonts import embedded_fonts, find_missing_glyphs
from nnclay.soil.quantities import labelled

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#666666"
_DPI = 150
_PER_PAGE, _MOST_IN_ONE_IMAGE = 12, 120  # panels
_LOG_FROM = 30  # the largest value over the smallest
PLOT_SUFFIXES = (".png", ".pdf", ".svg")


class NotebookFigure(Figure):
    """Shows itself in a notebook, which a figure made without pyplot otherwise does not."""

    def savefig(self, fname: Any, **options: Any) -> None:
        find_missing_glyphs(self)
        # A PdfPages embeds its fonts when it closes, so the choice is its owner's.
        with nullcontext() if isinstance(fname, PdfPages) else embedded_fonts():
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        drawing = io.BytesIO()
        self.savefig(drawing, format="png", dpi=100)
        return drawing.getvalue()


def picture(path: Path) -> Figure:
    """A figure that shows a saved image."""
    pixels = imread(path)
    figure = NotebookFigure(figsize=(pixels.shape[1] / _DPI, pixels.shape[0] / _DPI), dpi=_DPI)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(pixels)
    axes.set_axis_off()
    return figure


def plain(text: str, most: int = 40) -> str:
    """Users' text for a figure: short enough to fit, and never read as mathematics."""
    text = printable(" ".join(text.split()))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def axis_label(variable: Variable, prefix: str = "") -> str:
    name = plain(variable.name, 32)
    return prefix + (labelled(name, variable.unit) if variable.quantity else name)


def panels(
    count: int, width: float = 4.6, height: float = 3.7, columns: int = 2
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = NotebookFigure(figsize=(width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color="#ececec")
        one.set_axisbelow(True)
    return figure, axes


def spans_decades(values: Array) -> bool:
    return bool(0 < _LOG_FROM * np.nanmin(values) < np.nanmax(values))


def log_axis(axis: Any) -> None:
    """A logarithmic axis labelled 0.5, 10 and 200, as engineers write it. Call it once the data are drawn."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    decades = abs(math.log10(high / low)) if low > 0 else math.inf
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)) if decades > 0.7 else MaxNLocator(5)
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def drawn(figure: Figure, formats: Sequence[str]) -> list[bytes]:
    """Render a figure in memory.

    On a full disk, matplotlib's PDF writer would hide the cause of its failure.
    """
    files = []
    with warnings.catch_warnings(action="ignore"):  # one for each missing glyph; `fonts` has said it once
        for name in formats:
            drawing = io.BytesIO()
            figure.savefig(drawing, format=name, dpi=_DPI)
            files.append(drawing.getvalue())
            figure.set_layout_engine("none")  # laid out once; doing it again would double the next save
    return files


def save_drawing(content: bytes, path: StrPath) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)


def save_figure(figure: Figure, path: StrPath) -> None:
    if Path(path).suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(PLOT_SUFFIXES)}.")
    save_drawing(drawn(figure, [Path(path).suffix.lower()[1:]])[0], path)


def save_panels(draw: Callable[[slice], Figure], count: int, noun: str, path: Path) -> None:
    """Save a figure of `count` panels.

    `draw` draws a slice of them, and a PDF gets one slice on each page.
    """
    if path.suffix.lower() != ".pdf":
        if count > _MOST_IN_ONE_IMAGE:
            raise InputError(
                f"{count} {noun} are too many for one image. Give --plot a .pdf, which has pages."
            )
        save_figure(draw(slice(count)), path)
        return
    drawing = io.BytesIO()
    with embedded_fonts(), PdfPages(drawing) as pages:
        for start in range(0, count, _PER_PAGE):
            pages.savefig(draw(slice(start, start + _PER_PAGE)))
    save_drawing(drawing.getvalue(), path)


def small_panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with a small panel for each specimen or hole."""
    return panels(count, *((6.4, 4.6) if count == 1 else (3.9, 3.1)), columns=3 if count <= _PER_PAGE else 4)


def shared_legend(figure: Figure) -> None:
    """Put one legend above the panels, with each label once."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    legend = {name: handle for of_panel in pairs for handle, name in of_panel}
    if legend:
        columns = 3 if figure.get_figwidth() < 8 else 5
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=columns, frameon=False)

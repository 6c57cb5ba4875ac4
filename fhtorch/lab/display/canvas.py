"""The look that all figures share, and where they go."""

import contextlib
import contextvars
import io
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fhtorch.core.atomic import atomic
from fhtorch.lab.display import board
from fhtorch.lab.display.words import in_words
from fhtorch.store.tables import OVER_BUDGET, Row

# Okabe and Ito's colours, then four of Tol's; all survive the common colour blindnesses.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#332288",
    "#999933",
    "#882255",
    "#44AA99",
)
_MARKERS = "os^vDP<>X*"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.markersize": 4.5,
    "legend.frameon": False,
}
_COLUMN_INCHES = 3.5  # of IEEE's journals
_PAPER_STYLE: dict[Any, Any] = {
    "font.size": 7,
    "axes.titlesize": 7,
    "lines.markersize": 3,
    "lines.linewidth": 1,
    "pdf.fonttype": 42,  # TrueType; publishers refuse the default, Type 3
}
_over_budget: contextvars.ContextVar[Sequence[Row]] = contextvars.ContextVar("over", default=())
_for_paper = contextvars.ContextVar("for_paper", default=False)


class _Page(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, whether or not pyplot is in use."""
        self.savefig(pixels := io.BytesIO(), format="png")
        return pixels.getvalue()


def style(index: int) -> dict[str, Any]:
    """A colour and a marker for the index-th curve."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def shades(count: int) -> list[Any]:
    """Colours for curves that have an order, such as resolutions."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)))


def literal(text: str) -> str:
    """A label with its settings in words, which Matplotlib will not read as mathematics."""
    text = re.sub(r"(?<![^ ])([a-z_.]+)=(?=\S)", lambda key: f"{in_words(key[1])}: ", text)
    return text.replace("$", r"\$")


@contextlib.contextmanager
def figure(
    path: Path | None,
    caption: str,
    titles: Sequence[str] = ("",),
    size: tuple[float, float] = (4.6, 3.6),
    columns: int = 3,
    **options: Any,
) -> Iterator[list[Axes]]:
    """Panels to draw in; then one legend, and a PNG that TensorBoard shows too, or a PDF.

    Without a ``path`` the figure is only finished.
    """
    is_paper = _for_paper.get()
    columns = 2 if len(titles) == 4 and columns == 3 else min(columns, len(titles))
    width, height = size[0] * columns + 1.9, size[1]
    if is_paper:
        columns = 1 if len(titles) < 4 else 2
        width, height = _COLUMN_INCHES, size[1] * (0.6 if columns == 1 else 0.45)
    rows = math.ceil(len(titles) / columns)
    with matplotlib.rc_context(_STYLE | (_PAPER_STYLE if is_paper else {})):
        page = _Page(figsize=(width, height * rows + 0.4), dpi=130, layout="constrained")
        panels = list(page.subplots(rows, columns, squeeze=False, **options).flat)
        for spare in panels[len(titles) :]:
            spare.remove()
        panels = panels[: len(titles)]
        for panel, title in zip(panels, titles, strict=True):
            panel.set_title(literal(title))
        yield panels

        _keep_underscores(panels)
        caption = _mark_over_budget(panels, caption)
        entries: dict[str, Any] = {}
        for panel in panels:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(map(literal, labels), handles, strict=True))
        if is_paper and path is not None:
            _save_for_paper(page, entries, path.with_suffix(".pdf"), caption)
        else:
            _save_for_screen(page, entries, path, caption)


@contextlib.contextmanager
def marking(over_budget: Sequence[Row]) -> Iterator[None]:
    """Within this, every figure marks the designs of these rows wherever it names them."""
    token = _over_budget.set(over_budget)
    try:
        yield
    finally:
        _over_budget.reset(token)


def _keep_underscores(panels: list[Axes]) -> None:
    """Matplotlib leaves out of the legend any label that starts with one, as its own all do."""
    for panel in panels:
        artists: list[Any] = [*panel.lines, *panel.patches, *panel.collections, *panel.containers]
        for artist in artists:
            if re.match(r"_(?!(child|container)\d+$|nolegend_$)", label := str(artist.get_label())):
                artist.set_label(f"\N{ZERO WIDTH SPACE}{label}")


def _mark_over_budget(panels: list[Axes], caption: str) -> str:
    """Returns the caption, with the mark's meaning if it is used."""
    designs = sorted({row["design"] for row in _over_budget.get()})
    if not designs:
        return caption
    name = re.compile(rf"^({'|'.join(designs)})(?=$|, | \()")

    def marked(text: str) -> str:
        return name.sub(rf"\1{OVER_BUDGET}", text)

    for panel in panels:
        panel.set_title(marked(panel.get_title()))
        for handle in panel.get_legend_handles_labels()[0]:
            handle.set_label(marked(str(handle.get_label())))
        ticks = [label.get_text() for label in panel.get_yticklabels()]
        if any(map(name.match, ticks)):
            panel.set_yticks(panel.get_yticks(), map(marked, ticks))
    return f"{caption}. {OVER_BUDGET} Over its budget: {', '.join(designs)}"


@contextlib.contextmanager
def for_paper() -> Iterator[None]:
    """Within this, figures are PDFs one column wide, with their fonts embedded."""
    token = _for_paper.set(True)
    try:
        yield
    finally:
        _for_paper.reset(token)


def _save_for_screen(page: Figure, legend: dict[str, Any], path: Path | None, caption: str) -> None:
    if legend:
        page.legend(legend.values(), legend, loc="outside right center")
    wrapped = textwrap.fill(literal(caption), int(16 * page.get_figwidth()))
    page.supxlabel(wrapped, size=7, color="0.35")
    canvas = FigureCanvasAgg(page)
    if path is None:
        return
    with atomic(path, "wb") as file:
        canvas.print_png(file, metadata={"Software": None})
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    board.log_image(path.parent / "tensorboard" / "figures", path.stem, pixels)


def _save_for_paper(page: Figure, legend: dict[str, Any], path: Path, caption: str) -> None:
    """The caption is the paper's to set, so the setting goes into the file's metadata."""
    for panel in page.axes:
        if (grid := panel.get_gridspec()) and grid.ncols > 1:
            panel.set_xlabel(textwrap.fill(panel.get_xlabel(), 28))
            panel.set_title(textwrap.fill(panel.get_title(), 28))
        panel.set_ylabel(textwrap.fill(panel.get_ylabel(), 28))
    if legend:
        columns = max(1, min(4, 56 // (6 + max(map(len, legend)))))
        page.set_figheight(page.get_figheight() + 0.14 * math.ceil(len(legend) / columns))
        page.legend(legend.values(), legend, loc="outside lower center", ncols=columns)
    with atomic(path, "wb") as file:
        page.savefig(file, format="pdf", metadata={"Subject": caption, "CreationDate": None})

"""The look that all figures share, and where they go."""

import contextlib
import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fhtorch.lab.display import board
from fhtorch.storage import atomic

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


def style(index: int) -> dict[str, Any]:
    """A colour and a marker for the index-th curve."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def shades(count: int) -> list[Any]:
    """Colours for curves that have an order, such as resolutions."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)))


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


@contextlib.contextmanager
def figure(
    path: Path,
    caption: str,
    titles: Sequence[str] = ("",),
    size: tuple[float, float] = (4.6, 3.6),
    columns: int = 3,
    **options: Any,
) -> Iterator[list[Axes]]:
    """Panels to draw in; then one legend beside them, and a PNG that TensorBoard shows too."""
    columns = 2 if len(titles) == 4 and columns == 3 else min(columns, len(titles))
    rows, width = math.ceil(len(titles) / columns), size[0] * columns + 1.9
    with matplotlib.rc_context(_STYLE):
        page = Figure(figsize=(width, size[1] * rows + 0.4), dpi=130, layout="constrained")
        panels = list(page.subplots(rows, columns, squeeze=False, **options).flat)
        for spare in panels[len(titles) :]:
            spare.remove()
        for panel, title in zip(panels, titles, strict=False):
            panel.set_title(literal(title))
        yield panels[: len(titles)]

        entries: dict[str, Any] = {}
        for panel in panels[: len(titles)]:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(map(literal, labels), handles, strict=True))
        if entries:
            page.legend(entries.values(), entries, loc="outside right center")
        page.supxlabel(textwrap.fill(literal(caption), int(16 * width)), size=7, color="0.35")
        canvas = FigureCanvasAgg(page)
        with atomic(path, "wb") as file:
            canvas.print_png(file, metadata={"Software": None})
        pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    board.log_image(path.parent / "tensorboard" / "figures", path.stem, pixels)

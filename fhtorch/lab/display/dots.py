"""A dot plot: a line for each label, with a dot and its interval for each series."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.display.canvas import literal, style
from fhtorch.lab.display.points import interval_of
from fhtorch.store.tables import Row

_SPREAD, _MOST_APART = 0.6, 0.12  # of a line's height: for all of its dots, and between two


class Dot(NamedTuple):
    """A value, how far its interval reaches on each side, and any marker of its own."""

    value: float
    below: float | None
    above: float | None
    marker: str = ""

    @classmethod
    def of(cls, row: Row, column: str) -> "Dot":
        """A column of the results."""
        half_width = row[interval_of(column)]
        return cls(row[column], half_width, half_width)


Series = Mapping[str, Sequence[Dot | None]]
"""By its name in the legend, a dot or none for each line."""


def draw_dots(panel: Axes, labels: Sequence[str], series: Series, xlabel: str) -> None:
    """The unquantized link is a black bar."""
    coloured = [name for name in series if name != UNQUANTIZED]
    apart = min(_MOST_APART, _SPREAD / max(1, len(coloured)))
    for name, dots in series.items():
        look: dict[str, Any] = {"color": "black", "marker": "|", "markersize": 12}
        offset = 0.0
        if name in coloured:
            look = style(coloured.index(name))
            offset = apart * (coloured.index(name) - (len(coloured) - 1) / 2)
        panel.plot([], [], ls="", label=name or None, **look)
        for line, dot in enumerate(dots):
            if dot is not None:
                own: dict[str, Any] = {"marker": dot.marker, "mfc": "none"} if dot.marker else {}
                panel.errorbar(
                    dot.value,
                    line + offset,
                    xerr=[[dot.below or 0], [dot.above or 0]],
                    **look | own,
                )
    panel.set_yticks(range(len(labels)), map(literal, labels))
    panel.set(xlabel=xlabel, ylim=(len(labels) - 0.5, -0.5))

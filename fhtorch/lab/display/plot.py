"""Any result against any other, or against a key: for ``fhtorch plot`` and for the reports."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.display.canvas import figure, marking, shades, style
from fhtorch.lab.display.output import write_plot
from fhtorch.lab.display.points import CDF, PANEL, curves, distributions, interval_of
from fhtorch.lab.display.words import axis_label, in_bits
from fhtorch.lab.reading import read_results, with_settings
from fhtorch.store.tables import records

CAPTION = "Means with 95% intervals across seeds, or across drops where there is one seed"

_LABELS_WIDTH, _NARROW = 30, 0.05  # in characters, and as a share of a value
_LINES: list[Any] = [
    "-",
    "--",
    "-.",
    (0, (1, 1)),
    (0, (5, 1)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (2, 4)),
]


def plot(results: Any, x: str, y: str, output: str | os.PathLike[str] | None = None) -> Figure:
    """See ``fhtorch.plot``."""
    table = results if isinstance(results, pd.DataFrame) else read_results(results)
    table = with_settings(table.reset_index(drop=True))
    values = distributions(table, x) if y == CDF else curves(table, x, y)
    over_budget = records(table[table.get("over_budget", pd.Series(False, table.index)).eq(True)])
    with marking(over_budget):
        page = draw_panels(None, values, x, y, "" if y == CDF else CAPTION)
    if output is not None:
        write_plot(page, values, Path(output))
    return page


def draw_panels(path: Path | None, values: pd.DataFrame, x: str, y: str, caption: str) -> Figure:
    """What ``curves`` or ``distributions`` gave."""
    groups, designs = dict(list(values.groupby(PANEL, sort=False))), list(values["design"])
    with figure(path, caption, list(groups), sharey=True) as panels:
        for panel, own in zip(panels, groups.values(), strict=True):
            draw(panel, own, x, y, designs)
    return panels[0].get_figure(root=True)  # type: ignore[return-value]


def draw(panel: Axes, values: pd.DataFrame, x: str, y: str, designs: Sequence[str]) -> None:
    """A curve for each design; for each budget too, if the budgets do not run along the curve."""
    order = [name for name in dict.fromkeys(designs) if name != UNQUANTIZED]
    budgets = sorted(values["budget_bits"].dropna().unique())
    is_along = y != CDF and values.groupby(["design", "budget_bits"]).size().le(1).all()
    is_family = len(budgets) > 1 and not (is_along and values[x].nunique() > 1)
    is_numeric = pd.api.types.is_numeric_dtype(values[x]) and values[x].dtype != bool
    is_error = {name: name.endswith("error_rate") for name in (x, y)}
    keys = ["design", "budget_bits"] if is_family else ["design"]
    for (design, *bits), own in values.groupby(keys, dropna=False, sort=False):
        look: dict[str, Any] = {"color": "black", "ls": ":", "label": design}
        if design != UNQUANTIZED:
            look = style(order.index(design)) | {"label": design, "mfc": "none"}
        if design != UNQUANTIZED and is_family:
            look |= {"color": shades(len(budgets))[budgets.index(bits[0])], "label": None}
            look["ls"] = _LINES[order.index(design) % len(_LINES)]
        own = own.sort_values(x, kind="stable") if is_numeric else own.astype({x: str})
        own = own[own[y] > 0] if is_error[y] else own  # zero only means that none was seen
        if y == CDF:
            look["marker"] = None
            panel.plot(own[x], own[y], **look)
        elif len(own) == 1 and pd.isna(own[x].iloc[0]):
            panel.axhline(own[y].iloc[0], **look)
        else:
            panel.errorbar(own[x], own[y], own[interval_of(y)].fillna(0), **look)
    if is_family:
        _explain_family(panel, order, budgets, y != CDF)
    panel.set(xlabel=axis_label(x), ylabel=axis_label(y))
    if not is_numeric and values[x].astype(str).drop_duplicates().str.len().sum() > _LABELS_WIDTH:
        panel.tick_params("x", labelrotation=90)
    elif is_numeric and (low := values[x].min()) > 0 and values[x].max() < (1 + _NARROW) * low:
        panel.set_xlim(low * (1 - _NARROW), low * (1 + 2 * _NARROW))  # as for one budget
    if y == CDF:
        panel.set(xlabel=axis_label(x).replace("Mean ", ""), ylim=(0, 1))
    for name, set_scale in ((x, panel.set_xscale), (y, panel.set_yscale)):
        if is_error[name] and (values[name] > 0).any():
            set_scale("log")


def _explain_family(panel: Axes, designs: list[str], budgets: list[float], marked: bool) -> None:
    """The legend: a line for each design, and a colour for each budget."""
    for number, (design, line) in enumerate(zip(designs, itertools.cycle(_LINES))):
        marker = style(number)["marker"] if marked else None
        panel.plot([], [], color="0.4", ls=line, marker=marker, mfc="none", label=design)
    for bits, colour in zip(budgets, shades(len(budgets)), strict=True):
        panel.plot([], [], "s", color=colour, label=in_bits(bits))

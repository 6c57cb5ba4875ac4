"""Any result against any other, or against a key: for ``fhtorch plot`` and for the reports."""

import difflib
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
from fhtorch.lab.display.words import axis_label, in_bits
from fhtorch.lab.evaluation.statistics import mean_and_half_width
from fhtorch.lab.reading import is_swept, read_results, read_table
from fhtorch.store.tables import DISTRIBUTIONS, records

CAPTION = "Means with 95% intervals across seeds, or across drops where there is one seed"
CDF = "cdf"

_PANEL, _SEED = "panel", "swept.seed"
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
    values = distributions(table, x) if y == CDF else curves(table, x, y)
    over_budget = records(table[table.get("over_budget", pd.Series(False, table.index)).eq(True)])
    with marking(over_budget):
        page = draw_panels(None, values, x, y, "" if y == CDF else CAPTION)
    if output is not None:
        write_plot(page, values, Path(output))
    return page


def draw_panels(path: Path | None, values: pd.DataFrame, x: str, y: str, caption: str) -> Figure:
    """What ``curves`` or ``distributions`` gave."""
    groups, designs = dict(list(values.groupby(_PANEL, sort=False))), list(values["design"])
    with figure(path, caption, list(groups), sharey=True) as panels:
        for panel, own in zip(panels, groups.values(), strict=True):
            draw(panel, own, x, y, designs)
    return panels[0].get_figure(root=True)  # type: ignore[return-value]


def interval_of(column: str) -> str:
    """The name of the column that has its half-width."""
    is_older = column.startswith("sinr_") or "gain_" in column
    name = column.replace("rival_gain", "rival").removesuffix("_db")
    return f"{name}_ci_db" if is_older else f"{column}_ci"


def curves(table: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """The points to draw: means over any seeds, by panel, design and budget."""
    along = f"swept.{x}" if f"swept.{x}" in table else x
    for name in (along, y):
        _require(table, name)
    half_width = interval_of(y)
    points = table.assign(**{_PANEL: _panels(table, along), x: table[along]})[table[y].notna()]
    keys = [_PANEL, "design", "budget_bits", *([x] if is_swept(along) else [])]
    rows = []
    for place, seeds in points.groupby(keys, dropna=False, sort=False):
        # The same seed twice, as for the unquantized row of a sweep over bits, is one sample.
        seeds = seeds.drop_duplicates("seed")
        mean, spread = mean_and_half_width(seeds[y])
        own = seeds.iloc[0]
        found = {x: seeds[x].mean() if seeds[x].nunique() > 1 else own[x], y: mean}
        found[half_width] = spread if len(seeds) > 1 else own.get(half_width)
        rows.append(dict(zip(keys, place, strict=True)) | found)
    return pd.DataFrame(rows).astype({half_width: float})


def distributions(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """The quantiles of a figure over the users; with several seeds, their means."""
    _require(table, "run")
    stored = []
    for run in table["run"].unique():
        if not (path := Path(run, DISTRIBUTIONS)).exists():
            raise ValueError(f"{run} has no {DISTRIBUTIONS} yet; run: fhtorch report {run}")
        stored.append(read_table(path).assign(run=run))
    keys = ["run", "case", "design", "budget_bits"]
    quantiles = pd.concat(stored).astype({"budget_bits": float}).drop(columns="format_version")
    _require(quantiles.drop(columns=[*keys, CDF]), x, "figure for each user")
    if unknown := set(table.dropna(subset="objective")["design"]) - set(quantiles["design"]):
        raise ValueError(f"the run has no design {min(unknown)}; rename it in the figure's legend")
    chosen = table.assign(**{_PANEL: _panels(table, None)})[[*keys, _PANEL]]
    found = chosen.astype({"budget_bits": float}).merge(quantiles[quantiles[x].notna()], on=keys)
    by_curve = found.groupby([_PANEL, "design", "budget_bits", CDF], dropna=False, sort=False)
    return by_curve[x].mean().reset_index()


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


def _panels(table: pd.DataFrame, x: str | None) -> pd.Series:
    """Each row's title: the swept keys that neither ``x`` nor an earlier key settles."""
    known, keys = [x] if x and is_swept(x) else [], list[str]()
    for key in (key for key in filter(is_swept, table) if key not in (x, _SEED)):
        count = table.groupby(known, dropna=False)[key] if known else table[key]
        if pd.Series(count.nunique(dropna=False)).max() > 1:
            known, keys = [*known, key], [*keys, key]
    words = [
        ", ".join(f"{key.removeprefix('swept.')}={row[key]}" for key in keys if pd.notna(row[key]))
        for row in table[keys].astype(object).to_dict("index").values()
    ]
    titles, labels = pd.Series(words, table.index), table.get("case", "")
    pairs = pd.DataFrame({"title": titles, "label": labels}).drop_duplicates()
    return table["case"] if keys and all(pairs[each].is_unique for each in pairs) else titles


def _require(table: pd.DataFrame, name: str, what: str = "column") -> None:
    filled = [column for column in table if table[column].notna().any()]
    if name in filled:
        return
    if name in table:
        raise ValueError(f"the {what} {name} is empty in these rows")
    nearest = [column for column in filled if column.endswith(f".{name}")]
    nearest = nearest or difflib.get_close_matches(name, filled, n=3) or filled
    raise ValueError(f"there is no {what} {name}; did you mean {' or '.join(nearest)}?")

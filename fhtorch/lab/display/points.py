"""From rows of results to the points of a plot. Only seeds are ever averaged."""

import difflib
from pathlib import Path

import numpy as np
import pandas as pd

from fhtorch.lab.evaluation.statistics import mean_and_half_width
from fhtorch.lab.reading import is_swept, read_table
from fhtorch.store.tables import DISTRIBUTIONS, RESULTS

CDF, PANEL = "cdf", "panel"

_SEED = "swept.seed"
_SETTINGS = ("channel", "symbols", "receiver", "csi", "detector", "power", "budget", "direction")
_SAME_WITHIN = 2e-3  # a link that was simulated twice, on the same drops with other noise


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
    is_setting = is_swept(along) or _marks_runs(table, x)
    places = table[along]
    if is_setting and places.isna().any():
        places = places.astype(object).fillna("null").astype(str)
    titles = _panels(table, along if is_setting else None)
    points = table.assign(**{PANEL: titles, x: places})[table[y].notna()]
    keys = list(dict.fromkeys([PANEL, "design", "budget_bits", *[x] * is_setting]))
    half_width, rows = interval_of(y), []
    for place, group in points.groupby(keys, dropna=False, sort=False):
        seeds = _one_for_each_seed(group, y)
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
    curve = [PANEL, "design", "budget_bits"]
    groups = table.assign(**{PANEL: _panels(table, None)}).groupby(curve, dropna=False, sort=False)
    chosen = pd.concat(_one_for_each_seed(group, "spectral_efficiency") for _, group in groups)
    chosen = chosen[[*keys, PANEL]].astype({"budget_bits": float})
    found = chosen.merge(quantiles[quantiles[x].notna()], on=keys)
    return found.groupby([*curve, CDF], dropna=False, sort=False)[x].mean().reset_index()


def _one_for_each_seed(rows: pd.DataFrame, y: str) -> pd.DataFrame:
    """The rows of one point. A repeated one, as a sweep over bits has unquantized, counts once."""
    differing = [name for name in rows if rows[name].astype(str).nunique(dropna=False) > 1]
    values = rows[y].astype(float)
    first = values.groupby(rows["seed"]).transform("first")
    is_repeated = np.isclose(values, first, _SAME_WITHIN, 0, equal_nan=True).all()
    settings = [name for name in differing if name in _SETTINGS]
    if is_repeated and not settings:
        return rows.drop_duplicates("seed")
    words = [name for name in differing if not pd.api.types.is_numeric_dtype(rows[name])]
    column = (settings or words[::-1] or differing[::-1])[0]
    raise ValueError(
        f"rows of {rows['design'].iloc[0]} that differ in the column {column} would be drawn as "
        f"one point; plot one {column} at a time, or rename that column swept.{column} for panels"
    )


def _marks_runs(table: pd.DataFrame, name: str) -> bool:
    """Whether a column was added to the results to tell their runs or cases apart."""
    stored = [Path(str(run), RESULTS) for run in table["run"].unique()] if "run" in table else []
    if not stored or not all(path.exists() and name not in read_table(path) for path in stored):
        return False
    return bool(table.groupby(["run", "case"])[name].nunique(dropna=False).max() == 1)


def _panels(table: pd.DataFrame, x: str | None) -> pd.Series:
    """Each row's title: the swept keys that neither ``x`` nor an earlier key settles."""
    known, keys = [x] if x else [], list[str]()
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

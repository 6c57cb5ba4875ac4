"""The mean SINR against any number that was swept."""

from pathlib import Path

import pandas as pd

from fhtorch.lab.display.plot import draw_panels
from fhtorch.lab.display.points import curves
from fhtorch.lab.reading import is_swept


def draw_sweeps(folder: Path, table: pd.DataFrame, keys: list[str], caption: str) -> list[str]:
    """A figure for each of these keys that is a number with several values; returns their names."""
    numbers, names = table.select_dtypes("number"), []
    for key in keys:
        column = f"swept.{key}" if f"swept.{key}" in table else key
        if is_swept(column) and column in numbers and table[column].nunique() > 1:
            names.append(f"sinr_vs_{key.replace('.', '_')}.png")
            draw_panels(folder / names[-1], curves(table, key, "sinr_db"), key, "sinr_db", caption)
    return names

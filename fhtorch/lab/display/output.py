"""The figure and the table that ``plot`` writes, which replace only its own earlier ones."""

import re
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from fhtorch.core.arguments import check_choice
from fhtorch.core.atomic import atomic
from fhtorch.store.tables import records, write_csv

_MAKER = "fhtorch plot"
_MAKERS_KEY = {"png": "Software", "pdf": "Creator", "svg": "Creator", "eps": "Creator"}
_OWN_HEADER = re.compile(rb"panel,design,budget_bits,.*,format_version\n")


def write_plot(page: Figure, values: pd.DataFrame, path: Path) -> None:
    """The figure in the format that its suffix names, and its values in a CSV beside it."""
    kind = check_choice("the output's suffix", path.suffix[1:], _MAKERS_KEY)
    table = path.with_suffix(".csv")
    if path.exists() and _MAKER.encode() not in path.read_bytes():
        raise ValueError(f"{path} exists, and plot did not write it; choose another output")
    if table.exists() and not _OWN_HEADER.match(table.read_bytes()):
        raise ValueError(
            f"the values of {path} would replace {table}, which plot did not write; choose "
            "another output"
        )
    with atomic(path, "wb") as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        page.savefig(file, format=kind, metadata={_MAKERS_KEY[kind]: _MAKER})
    write_csv(table, records(values))

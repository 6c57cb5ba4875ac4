"""Reports that are only plots. Each is a file in ``conf/report`` that names its columns."""

import itertools
from collections.abc import Sequence

import pandas as pd
import yaml
from matplotlib.axes import Axes

from fhtorch.lab.config.compose import CONFIG_DIR
from fhtorch.lab.config.settings import ANALYTIC, UNQUANTIZED
from fhtorch.lab.display.canvas import figure
from fhtorch.lab.display.plot import draw
from fhtorch.lab.display.points import CDF, curves
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import BOUNDED, draw_bounds, draw_unquantized
from fhtorch.lab.run import Run

PRESETS = {
    path.stem: yaml.safe_load(path.read_bytes())
    for path in sorted(CONFIG_DIR.glob("report/*.yaml"))
}


def plot_report(
    run: Run,
    results: list[Results],
    name: str,
    x: str,
    y: Sequence[str],
    prediction: str | None = None,
) -> Summary:
    """A row of panels for each case, or with one column, a panel for each.

    Args:
        run, results, name: Whose figure it is, and that of its file.
        x, y: Columns. One of ``y`` in which no row has anything but zero is left out.
        prediction: A column of the paper's design, to draw beside the others.
    """
    rows = [row for each in results for row in each.table()]
    columns = [y[0], *(column for column in y[1:] if any(row.get(column) for row in rows))]
    cells = list(itertools.product(results, columns))
    titles, across = [each.case.label for each, _ in cells], len(columns) if columns[1:] else 3
    path, size = run.folder / f"{name}.png", (4.4, 3.4)
    with figure(path, run.setting, titles, size, across, sharey=not columns[1:]) as panels:
        for panel, (each, column) in zip(panels, cells, strict=True):
            if prediction is not None:
                _draw_prediction(panel, each, x, prediction)
            draw_case(panel, run, each, x, column)
    return Summary()


def draw_case(panel: Axes, run: Run, results: Results, x: str, y: str) -> None:
    """A curve for each of a case's designs, in the colour that it has throughout the run."""
    case = results.case
    designs = [design for each in run.cases for design in each.settings.design]
    if y == CDF:
        draw(panel, pd.DataFrame(results.distributions()).dropna(subset=x), x, y, designs)
        return
    table = pd.DataFrame(results.table())
    table = table[table["design"] != UNQUANTIZED] if y in BOUNDED else table
    if table[y].notna().any():
        draw(panel, curves(table, x, y), x, y, designs)
    has_codecs = any(design.codec for design in case.settings.design.values())
    if y in BOUNDED and x == "budget_bits" and not has_codecs:
        draw_unquantized(panel, results, y)
    elif y in BOUNDED:
        rails = 2 * case.num_aps * case.antennas_per_ap
        per_bit = rails * case.samples_per_s / 1e9 if x == "fronthaul_gbps" else 1
        draw_bounds(panel, run, results, y, per_bit)


def _draw_prediction(panel: Axes, results: Results, x: str, column: str) -> None:
    points = [(row[x], row[column]) for row in results.rows(ANALYTIC) if row[column] is not None]
    if points:
        panel.plot(*zip(*points, strict=True), "--_", color="0.5", label="the paper's prediction")

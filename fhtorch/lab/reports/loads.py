"""Quality against the fronthaul's load, under the bounds."""

import itertools
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from fhtorch.lab.config.settings import ANALYTIC, UNQUANTIZED
from fhtorch.lab.display.canvas import figure
from fhtorch.lab.display.plot import curves, draw
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import BOUNDED, draw_bounds
from fhtorch.lab.run import Run


def draw_loads(panel: Axes, run: Run, results: Results, x: str, y: str) -> None:
    """A curve for each of a case's designs, in the colour that it has throughout the run."""
    table, case = pd.DataFrame(results.table()), results.case
    designs = [design for each in run.cases for design in each.settings.design]
    table = table[table["design"] != UNQUANTIZED] if y in BOUNDED else table
    if table[y].notna().any():
        draw(panel, curves(table, x, y), x, y, designs)
    if y in BOUNDED:
        rails = 2 * case.num_aps * case.antennas_per_ap
        per_bit = rails * case.settings.bandwidth_hz / 1e9 if x == "fronthaul_gbps" else 1
        draw_bounds(panel, run, results, y, per_bit)


def figure_of_loads(
    run: Run, results: list[Results], name: str, x: str, columns: Sequence[str]
) -> None:
    """A row of panels for each case, or with one column, a panel for each."""
    cells = list(itertools.product(results, columns))
    titles, across = [each.case.label for each, _ in cells], len(columns) if columns[1:] else 3
    with figure(run.folder / f"{name}.png", run.setting, titles, (4, 3.2), across) as panels:
        for panel, (each, y) in zip(panels, cells, strict=True):
            draw_loads(panel, run, each, x, y)


def sinr_vs_bits(run: Run, results: list[Results]) -> Summary:
    """Every design beside no quantization, and beside the paper's prediction for its own."""
    path, titles = run.folder / "sinr_vs_bits.png", [each.case.label for each in results]
    with figure(path, run.setting, titles, sharey=True) as panels:
        for panel, each in zip(panels, results, strict=True):
            predicted = [row["model_sinr_db"] for row in each.rows(ANALYTIC)]
            if predicted and None not in predicted:
                look = {"color": "0.5", "label": "the paper's prediction"}
                panel.plot(each.resolutions(ANALYTIC), predicted, "--_", **look)  # type: ignore[arg-type]
            draw_loads(panel, run, each, "budget_bits", "sinr_db")
    return Summary()


def sinr_vs_load(run: Run, results: list[Results]) -> Summary:
    """Each design's SINR against the total rate of its fronthaul."""
    figure_of_loads(run, results, "sinr_vs_load", "fronthaul_gbps", ["sinr_db"])
    return Summary()


def rate_and_errors(run: Run, results: list[Results]) -> Summary:
    """The rate with adapted modulation, and the blocks that the run's own code loses."""
    is_coded = results[0].unquantized["block_error_rate"] is not None
    columns = ["adapted_rate", *["block_error_rate"] * is_coded]
    figure_of_loads(run, results, "rate_and_errors", "sent_bits", columns)
    return Summary()

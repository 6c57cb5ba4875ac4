"""Tables and figures from a comparison; ``reports`` in the config names them."""

import functools
from collections.abc import Callable

from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports import (
    allocation,
    figure3,
    frontier,
    learning,
    needed,
    plots,
    receivers,
    scoreboard,
    steps,
    tables,
    users,
)
from fhtorch.lab.run import Run

REPORTS: dict[str, Callable[[Run, list[Results]], Summary]] = {
    "gains": tables.gains,
    "when": tables.when,
    "sinr_vs_step": steps.sinr_vs_step,
    "peaks": steps.peaks,
    "figure3": figure3.figure3,
    "frontier": frontier.frontier,
    "twins": frontier.twins,
    "scoreboard": scoreboard.scoreboard,
    "over_rivals": learning.over_rivals,
    "stalls": learning.stalls,
    "encoder": learning.encoder,
    "by_case": users.by_case,
    "worth": users.worth,
    "needed": needed.needed,
    "bits_needed": needed.bits_needed,
    "architectures": users.architectures,
    "clusters": receivers.clusters,
    "rates": receivers.rates,
    "map": allocation.bit_map,
    **{
        name: functools.partial(plots.plot_report, name=name, **preset)
        for name, preset in plots.PRESETS.items()
    },
}
OF_THE_PAPER = ("when", "ranking", "figure3", "clusters")

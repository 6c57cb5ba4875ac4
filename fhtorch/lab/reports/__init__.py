"""Tables and figures from a comparison; ``reports`` in the config names them."""

from collections.abc import Callable

from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports import (
    allocation,
    curves,
    frontier,
    learning,
    loads,
    needed,
    receivers,
    steps,
    tables,
    users,
)
from fhtorch.lab.run import Run

REPORTS: dict[str, Callable[[Run, list[Results]], Summary]] = {
    "gains": tables.gains,
    "when": tables.when,
    "ranking": tables.ranking,
    "sinr_vs_bits": loads.sinr_vs_bits,
    "sinr_vs_step": steps.sinr_vs_step,
    "peaks": steps.peaks,
    "cdf": curves.cdf,
    "figure3": curves.figure3,
    "frontier": frontier.frontier,
    "twins": frontier.twins,
    "over_rivals": learning.over_rivals,
    "stalls": learning.stalls,
    "encoder": learning.encoder,
    "by_case": users.by_case,
    "worth": users.worth,
    "needed": users.needed,
    "rate_and_errors": loads.rate_and_errors,
    "bits_needed": needed.bits_needed,
    "architectures": users.architectures,
    "clusters": receivers.clusters,
    "rates": receivers.rates,
    "sinr_vs_load": loads.sinr_vs_load,
    "map": allocation.bit_map,
}
OF_THE_PAPER = ("when", "ranking", "figure3", "clusters")

"""How often a link fails outright, which a mean over a few drops does not show."""

import torch

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.evaluation.measure import block_errors

RARELY = 0.01

_STALL_DROPS, _STALL_BLOCKS = 16, 256  # a plan from gains serves all fadings of its drop
_CODED_BLOCKS = 256  # of single users
_WIDENING, _MOST_WIDENINGS = 1.05, 12


@torch.no_grad()
def stall_rate(case: Case, link: fh.Link) -> float:
    """The share of blocks in which a modulo decoder loses its way, on training drops."""
    if not _plans_from_gains(link) or case.settings.link != "Uplink":
        return 0.0
    rates, drops = [], min(_STALL_DROPS, case.settings.trainer.search_drops)
    for channel, generator in case.batches(("search",), drops, "simulated"):
        for _ in range(round(_STALL_BLOCKS / _STALL_DROPS / link.turns) or 1):
            faded = fh.refade(channel, generator, channel.rician_factor_db)
            connection = link.connect(faded, generator, "simulated", 2)
            connection.measure("simulated", 2, generator)
            rates += [connection.figures().get("stall_rate", torch.zeros(())).mean().item()]
    return sum(rates) / len(rates)


@torch.no_grad()
def block_error_rate(case: Case, link: fh.Link) -> float:
    """Of any code of the run's, on training drops."""
    settings, lost = case.settings, []
    if settings.code_rate is None and not settings.pusch:
        return 0.0
    drops = max(1, round(_CODED_BLOCKS / case.num_users / link.turns))
    drops = min(drops, settings.trainer.search_drops)
    for channel, generator in case.batches(("search",), drops, "simulated"):
        lost.append(block_errors(case, link.connect(channel, generator), generator).flatten())
    return torch.cat(lost).double().mean().item()


def hold_stalls(case: Case, link: fh.Link) -> None:
    """Widen the steps of a plan from gains, however it was made, until it rarely stalls."""
    for _ in range(_MOST_WIDENINGS):
        if stall_rate(case, link) <= RARELY:
            return
        link.quantizer.widening *= _WIDENING


def _plans_from_gains(link: fh.Link) -> bool:
    return isinstance(link.quantizer, fh.ModuloCodec) and link.quantizer.needs == "gains"

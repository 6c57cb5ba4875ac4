"""Entropy-coded streams whose rates, and whose mixing, are trained end to end."""

import math

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.fronthaul.budget import Budget
from fhtorch.fronthaul.entropy import EntropyCodec
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.message_passing import MessagePassing
from fhtorch.fronthaul.mixing import eigenvectors
from fhtorch.fronthaul.outlook import Mixer, Outlook
from fhtorch.fronthaul.rate_distortion import rate_at
from fhtorch.tensors import ap_mean, ap_sum, at_each, straight_through

_SHARPNESS = 1.5  # of the gates around the first guess, per unit of ln(share)
_TIE_BREAK = 1.0
_WEIGHT_BITS, _WEIGHTS_PER_OCTAVE = 8, 8


class LearnedRates(EntropyCodec):
    """As ``EntropyCodec``, with a network in place of the ranking and the search.

    It reads the large-scale gains, and gives each stream a gate and a factor on its step. One
    common step then spends the budget, so no setting of the weights can overspend it. The same
    weights serve any number of APs and users. Gates are soft only in training mode.

    Args:
        bits, per_link: As for ``EntropyCodec``.
    """

    def __init__(self, bits: float, *, per_link: bool = False) -> None:
        super().__init__(bits, per_link=per_link)
        self.network = MessagePassing()

    def rates(self, outlook: Outlook, budget: Budget) -> Tensor:
        logit, step = _first_guess(outlook, budget)
        noise = outlook.floor + step.square() / 6
        logit, log_weight = self.network(outlook.gains / noise[..., None], logit)
        gate = logit.sigmoid() if self.training else _opened(logit, budget)
        return budget.rates(gate, outlook.power, log_weight.exp())


class LearnedTransform(LearnedRates):
    """As ``LearnedRates``, on the eigenvectors of Gₘ·diag(w)·Gₘᴴ with learned user weights w.

    Plain eigenvectors follow whoever is loudest at an AP. The weights can turn them towards the
    users that the other APs deliver worst. They come from large-scale gains, and start at one.
    """

    needs = "own channel"

    def __init__(self, bits: float, *, per_link: bool = False) -> None:
        super().__init__(bits, per_link=per_link)
        output = nn.Linear(3 + 8, 1, bias=False)
        nn.init.zeros_(output.weight)
        self.hidden, self.output = nn.Sequential(nn.Linear(3, 8), nn.Tanh()), output

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        gains = ap_mean(channel.common().gains, channel.antennas_per_ap)
        shares = gains / (1 + gains.sum(dim=-1, keepdim=True))
        levels = [gains.sum(dim=-2), shares.sum(dim=-2), gains.log1p().sum(dim=-2)]
        features = (torch.stack(levels, dim=-1) + 1e-6).log().to(self.output.weight)
        features = features - features.mean(dim=-2, keepdim=True)
        octaves = self.output(torch.cat([features, self.hidden(features)], dim=-1))[..., 0]
        most = 2 ** (_WEIGHT_BITS - 1)
        code = (_WEIGHTS_PER_OCTAVE * octaves).clamp(-most, most - 1)
        weights = (straight_through(code.round(), code) / _WEIGHTS_PER_OCTAVE).exp2()
        return lambda coefficients: eigenvectors(coefficients, channel.antennas_per_ap, weights)

    def _shared_bits(self, channel: Channel) -> int:
        return _WEIGHT_BITS * channel.gains.shape[-1] * (channel.antennas_per_ap > 1)


def _opened(logit: Tensor, budget: Budget) -> Tensor:
    """The gates that are more than half open, and in each group at least the widest."""
    groups = logit.unflatten(-1, (-1, budget.group_size))
    return (groups >= groups.amax(dim=-1, keepdim=True).clamp(max=0)).flatten(-2).to(logit)


@torch.no_grad()
def _first_guess(outlook: Outlook, budget: Budget) -> tuple[Tensor, Tensor]:
    """Logits of the gates and the step that goes with them, without a search.

    The best ranked streams are on: as many as the budget buys with distortion at the noise level,
    and no fewer than there are users. Descent from an equal start would stall.
    """
    size = budget.group_size
    fewest = 1 if budget.per_link else math.ceil(1.1 * outlook.gains.shape[-1])
    level = (outlook.share() + 1e-12).log().unflatten(-1, (-1, size))
    if budget.per_link:  # an AP's antennas look alike, and the network could never tell them apart
        level = level - _TIE_BREAK * (level[..., None] == level[..., None, :]).tril(-1).sum(dim=-1)
    ranked, order = level.sort(descending=True, stable=True)
    cost = rate_at((12 * outlook.floor / outlook.power).sqrt()).unflatten(-1, (-1, size))
    bought = (cost.gather(-1, order).cumsum(dim=-1) <= budget.bits * size).sum(dim=-1, keepdim=True)
    ranked = torch.cat([ranked, ranked[..., -1:] - 1], dim=-1)
    count = bought.clamp(min=min(fewest, size))
    threshold = (ranked.gather(-1, count - 1) + ranked.gather(-1, count)) / 2
    logit = _SHARPNESS * (level - threshold).flatten(-2)
    gate = (logit >= 0).to(logit)
    at_unit_step = ap_sum(gate * (math.pi * math.e * outlook.power).log2() / 2, size)
    octave = (at_unit_step - budget.bits * size) / ap_sum(gate, size)
    return logit, at_each(octave.exp2(), size)

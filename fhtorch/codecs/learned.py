"""Entropy-coded streams whose rates, and whose mixing, are trained end to end."""

import math

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.codecs.budget import Budget
from fhtorch.codecs.entropy import EntropyCodec
from fhtorch.codecs.forecast import Forecast, Mixer
from fhtorch.codecs.message_passing import MessagePassing
from fhtorch.codecs.mixing import eigenvectors
from fhtorch.codecs.rate_distortion import rate_at
from fhtorch.tensors import ap_mean, ap_sum, at_each, straight_through
from fhtorch.wire.frame import Frame
from fhtorch.wire.known import Known
from fhtorch.wire.words import Message

_SHARPNESS = 1.5  # of the gates around the first guess, per unit of ln(share)
_TIE_BREAK = 1.0
_WEIGHT_BITS, _WEIGHTS_PER_OCTAVE = 8, 8
_UNIT_WEIGHT = 2 ** (_WEIGHT_BITS - 1)  # its code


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

    def rates(self, outlook: Forecast, budget: Budget) -> Tensor:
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
        weights = _weights(self._weight_codes(channel))
        return lambda coefficients: eigenvectors(coefficients, channel.antennas_per_ap, weights)

    def make_plan(self, known: Known) -> dict[str, Message]:
        plan = super().make_plan(known)
        if plan and known.antennas_per_ap > 1:
            codes = self._weight_codes(known.at_data_power.statistics)[..., None, :]
            to_each_ap = codes.expand(*codes.shape[:-2], known.num_aps, -1)
            plan["user weights"] = Message(to_each_ap, 2**_WEIGHT_BITS)
        return plan

    def _directions(self, known: Known) -> Tensor | None:
        if known.antennas_per_ap == 1:
            return None
        codes, coefficients = known.message["user weights"], known.coefficients
        is_central = codes.ndim == coefficients.ndim  # which sent every AP the same
        weights = _weights(codes[..., 0, :] if is_central else codes)
        return eigenvectors(coefficients, known.antennas_per_ap, weights)

    def _weight_codes(self, channel: Channel) -> Tensor:
        gains = ap_mean(channel.common().gains, channel.antennas_per_ap)
        shares = gains / (1 + gains.sum(dim=-1, keepdim=True))
        levels = [gains.sum(dim=-2), shares.sum(dim=-2), gains.log1p().sum(dim=-2)]
        features = (torch.stack(levels, dim=-1) + 1e-6).log().to(self.output.weight)
        features = features - features.mean(dim=-2, keepdim=True)
        octaves = self.output(torch.cat([features, self.hidden(features)], dim=-1))[..., 0]
        code = (_WEIGHTS_PER_OCTAVE * octaves + _UNIT_WEIGHT).clamp(0, 2**_WEIGHT_BITS - 1)
        return straight_through(code.round(), code)


def _weights(codes: Tensor) -> Tensor:
    return ((codes - _UNIT_WEIGHT) / _WEIGHTS_PER_OCTAVE).exp2()


def _opened(logit: Tensor, budget: Budget) -> Tensor:
    """The gates that are more than half open, and in each group at least the widest."""
    groups = logit.unflatten(-1, (-1, budget.group_size))
    return (groups >= groups.amax(dim=-1, keepdim=True).clamp(max=0)).flatten(-2).to(logit)


@torch.no_grad()
def _first_guess(forecast: Forecast, budget: Budget) -> tuple[Tensor, Tensor]:
    """Logits of the gates and the step that goes with them, without a search.

    The best ranked streams are on: as many as the budget buys with distortion at the noise level,
    and no fewer than there are users. Descent from an equal start would stall.
    """
    size = budget.group_size
    fewest = 1 if budget.per_link else math.ceil(1.1 * forecast.gains.shape[-1])
    level = (forecast.share() + 1e-12).log().unflatten(-1, (-1, size))
    if budget.per_link:  # an AP's antennas look alike, and the network could never tell them apart
        level = level - _TIE_BREAK * (level[..., None] == level[..., None, :]).tril(-1).sum(dim=-1)
    ranked, order = level.sort(descending=True, stable=True)
    cost = rate_at((12 * forecast.floor / forecast.power).sqrt()).unflatten(-1, (-1, size))
    bought = (cost.gather(-1, order).cumsum(dim=-1) <= budget.bits * size).sum(dim=-1, keepdim=True)
    ranked = torch.cat([ranked, ranked[..., -1:] - 1], dim=-1)
    count = bought.clamp(min=min(fewest, size))
    threshold = (ranked.gather(-1, count - 1) + ranked.gather(-1, count)) / 2
    logit = _SHARPNESS * (level - threshold).flatten(-2)
    gate = (logit >= 0).to(logit)
    at_unit_step = ap_sum(gate * (math.pi * math.e * forecast.power).log2() / 2, size)
    octave = (at_unit_step - budget.bits * size) / ap_sum(gate, size)
    return logit, at_each(octave.exp2(), size)

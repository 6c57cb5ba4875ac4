"""Entropy-coded streams whose rates, and whose mixing, are trained end to end."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.codec import EntropyCodec
from fhtorch.codecs.entropy.forecast import Forecast, Mixer
from fhtorch.codecs.entropy.mixing import eigenvectors
from fhtorch.codecs.learned.first_guess import guess_by_share
from fhtorch.codecs.learned.message_passing import MessagePassing
from fhtorch.core.parts import is_learning
from fhtorch.core.tensors import ap_mean, ap_sum, at_each, straight_through
from fhtorch.objectives import Objective
from fhtorch.wire.known import Known
from fhtorch.wire.words import Message

_SHARPNESS = 12.0  # of the gates around the rule's last stream, per unit of ln(rank)
_WEIGHT_BITS, _WEIGHTS_PER_OCTAVE = 8, 8
_UNIT_WEIGHT = 2 ** (_WEIGHT_BITS - 1)  # its code


class LearnedRates(EntropyCodec):
    """As ``EntropyCodec``, with a network that corrects its plan; untrained, it is the same.

    It reads the large-scale gains, moves each stream's gate, and sets a factor on its step. One
    common step then spends the budget, so no setting of the weights can overspend it. The same
    weights serve any number of APs and users. Gates are soft only in training mode.

    Args:
        bits, per_link: As for ``EntropyCodec``.
    """

    def __init__(self, bits: float, *, per_link: bool = False) -> None:
        super().__init__(bits, per_link=per_link)
        self.network, self.is_from_rule = MessagePassing(), True
        self.register_buffer("_starts_from_rule", torch.tensor(True))
        self.register_load_state_dict_pre_hook(_note_start)

    def rates(self, outlook: Forecast, budget: Budget) -> Tensor:
        logit = (
            _rule(outlook, budget, self.objective)
            if self.is_from_rule
            else guess_by_share(outlook, budget)
        )
        noise = outlook.floor + _likely_step(logit, outlook, budget).square() / 6
        logit, log_weight = self.network(outlook.gains / noise[..., None], logit)
        gate = logit.sigmoid() if is_learning(self) else _opened(logit, budget)
        return budget.rates(gate, outlook.power, log_weight.exp())


class LearnedTransform(LearnedRates):
    """As ``LearnedRates``, on the eigenvectors of Gₘ·diag(w)·Gₘᴴ with learned user weights w.

    Plain eigenvectors follow whoever is loudest at an AP. The weights can turn them towards the
    users that the other APs deliver worst. They come from large-scale gains, and start at one.

    Args:
        bits, per_link: As for ``EntropyCodec``.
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

    def _directions(self, known: Known, coefficients: Tensor) -> Tensor | None:
        if known.antennas_per_ap == 1:
            return None
        codes = known.message["user weights"]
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
def _rule(forecast: Forecast, budget: Budget, objective: Objective) -> Tensor:
    """Logits whose signs are the gates of ``EntropyCodec``, and which fall with a stream's rank."""
    merit = forecast.merit(budget, objective)
    gate = forecast.best_streams(budget, objective, merit).unflatten(-1, (-1, budget.group_size))
    rank = merit.view_as(gate).argsort(descending=True, stable=True).argsort()
    count = gate.sum(dim=-1, keepdim=True)
    return (_SHARPNESS * (count.log() - (rank + 0.5).log())).flatten(-2)


@torch.no_grad()
def _likely_step(logit: Tensor, forecast: Forecast, budget: Budget) -> Tensor:
    """The common step that the open gates would get, if rates were high and headers free."""
    gate, size = (logit >= 0).to(logit), budget.group_size
    at_unit_step = ap_sum(gate * (math.pi * math.e * forecast.power).log2() / 2, size)
    return at_each(((at_unit_step - budget.bits * size) / ap_sum(gate, size)).exp2(), size)


def _note_start(codec: LearnedRates, state: dict[str, Any], prefix: str, *_: Any) -> None:
    """Weights of format 2 lack the mark, and were trained from another start."""
    mark = state.setdefault(f"{prefix}_starts_from_rule", torch.tensor(False))
    codec.is_from_rule = mark.is_meta or bool(mark)

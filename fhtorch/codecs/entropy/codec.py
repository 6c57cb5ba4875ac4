"""Codecs that entropy-code an AP's antennas, or the streams that it turns them into."""

import functools

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy import coded_pilots, coded_streams
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.budgeted import BudgetedCodec
from fhtorch.codecs.entropy.forecast import Forecast, Mixer
from fhtorch.codecs.entropy.mixing import eigenvectors
from fhtorch.codecs.entropy.rate_distortion import operating_point
from fhtorch.core.tensors import energy
from fhtorch.receiver.observation import Cells
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.words import Fields, Layout, Message


class EntropyCodec(BudgetedCodec):
    """Uniform steps with a level at zero and no clipping, and an entropy coder.

    Antennas are ranked by backward elimination. The best are turned on with one common step that
    spends the budget, and their number is searched for each drop, from large-scale gains alone.
    Under ``per_link`` each AP has a step of its own.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=16, num_users=2)(1)[0]
        >>> x = channel.coefficients @ torch.randn(2, 1000, dtype=torch.cfloat)
        >>> packets = EntropyCodec(bits=2.5).compress(x, channel)
        >>> round(8 * sum(map(len, packets)) / (2 * x.numel()), 1)
        2.5
    """

    needs = "gains"

    def rates(self, outlook: Forecast, budget: Budget) -> Tensor:
        """Each stream's bits per rail, ``[..., S]``, from what the streams are likely to carry."""
        gate = outlook.best_streams(budget, self.objective)
        return budget.rates(gate, outlook.power, torch.ones_like(gate))

    def make_plan(self, known: Known) -> dict[str, Message]:
        if "rates" in known.message:  # they came before the pilots
            return {}
        forecast, budget = self._forecast(known), self._budget(known)
        rates = self.rates(forecast, budget)
        plan = {"rates": coded_streams.rates_message(budget.by_ap(rates))}
        if known.is_pilots:
            plan |= coded_pilots.message(budget.by_ap(budget.pilot_step(rates, forecast.power)))
        return plan

    def layout(self, known: Known) -> Layout:
        if known.is_pilots:
            return coded_pilots.layout(known, self._has_directions(known))
        return coded_streams.planned_layout(known)

    def encode(self, x: Tensor, known: Known) -> Fields:
        if known.is_pilots:
            return coded_pilots.encode(
                x, known, self._own_mixing(known), self._has_directions(known)
            )
        return coded_streams.encode_planned(self._streams(x, known), known)

    def decode(self, words: Fields, known: Known) -> Tensor:
        if known.is_pilots:
            return coded_pilots.decode(words, known)
        return coded_streams.decode_planned(words, known)

    def cells(self, words: Fields, known: Known) -> Cells | None:
        """Pilots have none, since they are despread before they are rounded."""
        return None if known.is_pilots else coded_streams.planned_cells(words, known)

    def model(self, known: Known) -> LinearModel:
        if known.is_pilots:
            return coded_pilots.model(known)
        coefficients, mixing = self._central_view(known)
        noise_and_error = (known.power - energy(known.coefficients)).clamp(min=1)
        _, alpha, distortion = operating_point(coded_streams.planned_rates(known).flatten(-2))
        return LinearModel(alpha, distortion * (energy(coefficients) + noise_and_error), mixing)


class TransformCodec(EntropyCodec):
    """As ``EntropyCodec``, after each AP has turned its antennas onto the eigenvectors of GₘGₘᴴ.

    An AP's strongest stream, its second and so on each get a rate from large-scale gains, so only
    the AP itself need know its channel in the block.

    Args:
        bits, per_link, objective: As for ``EntropyCodec``.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=8, num_users=3, antennas_per_ap=4)(2)
        >>> fh.Uplink(TransformCodec(bits=1.5)).sinr(channel).shape
        torch.Size([2, 3])
    """

    needs = "own channel"

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        return functools.partial(eigenvectors, antennas_per_ap=channel.antennas_per_ap)

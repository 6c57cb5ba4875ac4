"""Codecs that entropy-code an AP's antennas, or the streams that it turns them into."""

import functools

import torch
from torch import Tensor

from fhtorch.arguments import check_budget, check_flag
from fhtorch.channel import Channel
from fhtorch.fronthaul.budget import Budget
from fhtorch.fronthaul.codec import Codec, PlannedCodec
from fhtorch.fronthaul.coded_streams import CodedStreams
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.mixing import as_sent, eigenvectors, sends_directions
from fhtorch.fronthaul.model import LinearModel
from fhtorch.fronthaul.outlook import Mixer, Outlook
from fhtorch.fronthaul.rate_distortion import RATE_BITS, operating_point
from fhtorch.objectives import Objective, mean_sinr_db
from fhtorch.parts import tie_state_to
from fhtorch.tensors import ap_sum, apply_blocks, energy


class BudgetedCodec(PlannedCodec):
    """A codec that spends a budget, headers and pilots included.

    Args:
        bits: Mean bits per rail and antenna, which need not be whole.
        per_link: Hold every AP to that, and not only their total.
        objective: From a ``Quality`` to the score that plans are chosen by; by default the mean
            SINR in dB.
    """

    def __init__(
        self, bits: float, *, per_link: bool = False, objective: Objective | None = None
    ) -> None:
        super().__init__()
        self.bits, self.per_link = check_budget(bits), check_flag("per_link", per_link)
        self.objective = objective or mean_sinr_db
        tie_state_to(self, "bits", bits)

    def extra_repr(self) -> str:
        return f"bits={self.bits:g}, per_link={self.per_link}"

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        """How each AP will turn its antennas into streams; by default it does not."""
        return lambda coefficients: None

    def _mixing(self, mixer: Mixer, channel: Channel, frame: Frame) -> tuple[Tensor | None, Budget]:
        """This block's, and the budget that pays for it."""
        mixing = mixer(channel.coefficients)
        sent = mixing is not None and sends_directions(channel, frame)
        budget = Budget(self.bits, self.per_link, channel.common(), frame, sent)
        return as_sent(mixing) if mixing is not None and sent else mixing, budget


class EntropyCodec(BudgetedCodec):
    """Uniform steps with a level at zero and no clipping, and an entropy coder.

    Antennas are ranked by Σₖ βₘₖ/Σₘ' βₘ'ₖ. The best are turned on with one common step that spends
    the budget, and their number is searched for each drop, from large-scale gains alone. Under
    ``per_link`` each AP has a step of its own.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=16, num_users=2)(1)[0]
        >>> x = channel.coefficients @ torch.randn(2, 1000, dtype=torch.cfloat)
        >>> packets = EntropyCodec(bits=2.5).compress(x, channel)
        >>> round(8 * sum(map(len, packets)) / (2 * x.numel()), 1)
        2.5
    """

    needs = "gains"

    def rates(self, outlook: Outlook, budget: Budget) -> Tensor:
        """Each stream's bits per rail, ``[..., S]``."""
        gate = outlook.best_streams(budget, self.objective)
        return budget.rates(gate, outlook.power, torch.ones_like(gate))

    def plan(self, channel: Channel, frame: Frame) -> Codec:
        mixer = self.mixer(channel, frame)
        mixing, budget = self._mixing(mixer, channel, frame)
        outlook = Outlook.of(channel.common(), frame, mixer)
        rates = self.rates(outlook, budget)
        step, alpha, distortion = operating_point(rates)
        model = LinearModel(alpha, distortion * stream_power(channel, mixing), mixing)
        pilots = None
        if frame.pilots is not None:
            pilots = budget.pilot_codec(budget.pilot_step(rates, outlook.power), mixing)
        feedback = ap_sum(torch.ones_like(rates), channel.antennas_per_ap) * RATE_BITS
        feedback = (feedback + self._shared_bits(channel)) / channel.carriers
        return CodedStreams(step[..., None], model, feedback, pilots)

    def _shared_bits(self, channel: Channel) -> int:
        """What every AP is told beside its rates."""
        return 0


class TransformCodec(EntropyCodec):
    """As ``EntropyCodec``, after each AP has turned its antennas onto the eigenvectors of GₘGₘᴴ.

    An AP's strongest stream, its second and so on each get a rate from large-scale gains, so only
    the AP itself need know its channel in the block.
    """

    needs = "own channel"

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        return functools.partial(eigenvectors, antennas_per_ap=channel.antennas_per_ap)


def stream_power(channel: Channel, mixing: Tensor | None) -> Tensor:
    """Each stream's power in this block, which its header tells the central unit."""
    power = channel.antenna_power()
    if mixing is None:
        return power
    rest = (power - energy(channel.coefficients)).clamp(min=1)  # noise and estimation error
    return energy(apply_blocks(mixing, channel.coefficients)) + rest

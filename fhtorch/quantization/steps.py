"""Uniform quantizers whose step differs between APs."""

import math

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel, input_power
from fhtorch.core.arguments import check_count, check_positive
from fhtorch.core.parts import tie_state_to
from fhtorch.core.tensors import ap_mean, at_each, has_values
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import MAX_BITS, optimal_step
from fhtorch.quantization.uniform import MixedQuantizer


class _StepRule(Quantizer):
    """A learned common step, times a factor for each AP that starts at one."""

    def __init__(self, bits: int, step: float | None) -> None:
        super().__init__()
        self._bits = check_count("bits", bits, 1, MAX_BITS)
        tie_state_to(self, "bits", bits)
        ratio = 1.0 if step is None else check_positive("step", step) / optimal_step(2**bits)
        self.log_common = nn.Parameter(torch.tensor(math.log(ratio)))

    def _log_factors(self, gains: Tensor) -> Tensor:
        """From gains ``[..., APs, K]`` to ``[..., APs]``."""
        raise NotImplementedError

    def adapt(self, gains: Tensor, antennas_per_ap: int = 1) -> MixedQuantizer:
        return self._with_factors(
            self._log_factors(ap_mean(gains, antennas_per_ap)), antennas_per_ap
        )

    def _with_factors(self, log_factors: Tensor, antennas_per_ap: int) -> MixedQuantizer:
        ratio = at_each((self.log_common + log_factors).exp(), antennas_per_ap)
        bits = torch.full(ratio.shape, self._bits, device=ratio.device)
        return MixedQuantizer(bits, ratio, self.rounding).train(self.training)


class PerAPQuantizer(_StepRule):
    """A free step for each AP of one fixed deployment: Δₘ = Δ·exp(θₘ), with a trained θₘ.

    Args:
        bits: Bits per rail.
        num_aps: How many APs the deployment has.
        step: Where every step starts; by default at (12).
    """

    def __init__(self, bits: int, num_aps: int, *, step: float | None = None) -> None:
        super().__init__(bits, step)
        self.log_factors = nn.Parameter(torch.zeros(check_count("num_aps", num_aps)))

    def _log_factors(self, gains: Tensor) -> Tensor:
        if gains.shape[-2] != len(self.log_factors):
            raise ValueError(
                f"this quantizer has steps for {len(self.log_factors)} APs, "
                f"but the channel has {gains.shape[-2]}"
            )
        return self.log_factors

    def _for(self, channel: Channel) -> Quantizer:
        if channel.ap_numbers is None:
            return super()._for(channel)
        return self._with_factors(self.log_factors[channel.ap_numbers], channel.antennas_per_ap)

    def _at_ap(self, gains: Tensor, ap: Tensor, orders: Tensor | None) -> Quantizer:
        if has_values(ap) and ap.max() >= len(self.log_factors):
            raise ValueError(
                f"this quantizer has steps for {len(self.log_factors)} APs, "
                f"but the channel has {int(ap.max()) + 1}"
            )
        return self._with_factors(self.log_factors[ap, None], gains.shape[-2])


class StepNetwork(_StepRule):
    """A small network from an AP's own large-scale gains to its step.

    It reads the AP's mean power, 1 + Σₖ βₖ, and how that is shared among users, so one network
    serves any number of APs and users. The shares set how far a block's power strays from its mean.

    Args:
        bits: Bits per rail.
        step: Where every step starts; by default at (12).
        width: Hidden units.
    """

    def __init__(self, bits: int, *, step: float | None = None, width: int = 16) -> None:
        super().__init__(bits, step)
        output = nn.Linear(check_count("width", width), 1, bias=False)
        nn.init.zeros_(output.weight)
        self.network = nn.Sequential(nn.Linear(4, width), nn.Tanh(), output)

    def _log_factors(self, gains: Tensor) -> Tensor:
        power = input_power(gains)
        shares = gains / power[..., None]
        features = [
            power.log10() / 4,
            shares.amax(dim=-1),
            shares.square().sum(dim=-1),
            1 / power,  # the share of noise
        ]
        return self.network(2 * torch.stack(features, dim=-1).to(self.log_common) - 1)[..., 0]

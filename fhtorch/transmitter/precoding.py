"""Precoders: the uplink's combiners, turned round and given powers.

The rules are those of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free
Massive MIMO" (2021), sections 6.1, 6.2 and 7.2.
"""

from dataclasses import replace

import torch
from torch import Tensor, nn

from fhtorch.channel.clusters import clusters
from fhtorch.core.arguments import check_choice, check_count
from fhtorch.core.tensors import ap_mean, at_each, energy, ratio, squared
from fhtorch.quantization.bussgang import MAX_BITS
from fhtorch.quantization.uniform import optimal_sdnr
from fhtorch.receiver.detector import Detector, MMSEDetector
from fhtorch.receiver.local import local_mmse
from fhtorch.receiver.state import ChannelState


class Precoder(nn.Module):
    """The weights W by which the APs radiate x = W·s. A subclass defines ``forward``.

    W is ``[..., M, K]``, with a column for each user, and the symbols s have unit power.
    """

    def forward(self, state: ChannelState) -> Tensor:
        """W, ``[F, ..., M, K]``, in units where an AP may send a power of one.

        The first axis of ``state`` counts fadings of the same drop, over which powers are averaged.
        If any AP would pass its limit, the link scales all of W down.
        """
        raise NotImplementedError(f"{type(self).__name__} must define forward")


class CentralPrecoder(Precoder):
    """wₖ = √ρₖ·vₖ/√E‖vₖ‖², where vₖ is user k's combiner in the uplink.

    Args:
        detector: Whose combiner it takes; by default ``MMSEDetector()``, which makes it regularized
            zero forcing. ``PartialMMSEDetector()`` gives the scalable form.
        power: With ``equal``, all ρₖ are the same, and the busiest AP is at its limit. The book's
            ``fractional`` rule has ρₖ = aₖ / maxₗ Σᵢ aᵢ·ωᵢ, over k's APs l and their users i.
            There ωₖ is the largest share of vₖ's power at one AP, and aₖ = (ωₖ·Σₗ βₗₖ)^−½.
            ``common`` scales all combiners by one number, so that zero forcing gives equal gains.
    """

    def __init__(self, detector: Detector | None = None, power: str = "equal") -> None:
        super().__init__()
        self.detector = MMSEDetector() if detector is None else detector
        self.power = check_choice("precoder.power", power, ("equal", "fractional", "common"))

    def forward(self, state: ChannelState) -> Tensor:
        combiner = self.detector.combiner(state)
        at_aps = ap_powers(combiner, state.streams_per_ap)
        total = at_aps.sum(dim=-2, keepdim=True)
        shares = ratio(at_aps, total)
        if self.power == "common":
            power = ratio(total, at_aps.sum(dim=-1, keepdim=True).amax(dim=-2, keepdim=True))
        elif self.power == "equal":
            power = ratio(torch.ones_like(total), shares.sum(dim=-1, keepdim=True).amax(-2, True))
        else:
            serves, peak = shares > 0, shares.amax(dim=-2, keepdim=True)
            gains = (ap_mean(state.gains, state.streams_per_ap)[0] * serves).sum(-2, keepdim=True)
            claim = ratio(torch.ones_like(peak), _root(peak * gains))
            load = (serves * claim * peak).sum(dim=-1, keepdim=True)
            power = ratio(claim, (serves * load).amax(dim=-2, keepdim=True))
        return combiner * _root(ratio(power, total))


class ErrorAwarePrecoder(CentralPrecoder):
    """Central MMSE that counts each AP's rounding error as power that leaks to the users.

    An antenna that sends a power P adds an error of P/SDNR, of which the users hear Σₖ|gₖ|² times
    as much. So the uplink's combiner is taken in a noise of 1 + Σₖ|gₖ|²/SDNR at each antenna.

    Args:
        bits: Of the uniform quantizer that rounds the samples.
        power: As for ``CentralPrecoder``.
    """

    def __init__(self, bits: int, power: str = "equal") -> None:
        super().__init__(power=power)
        self.error_share = 1 / float(optimal_sdnr()[check_count("bits", bits, 1, MAX_BITS)])

    def forward(self, state: ChannelState) -> Tensor:
        leakage = self.error_share * energy(state.coefficients)
        return super().forward(replace(state, noise=state.noise + leakage))


class LocalPrecoder(Precoder):
    """Each AP steers from its own channel, and splits its power among its users as their √β.

    Args:
        scheme: ``mmse`` takes vₗₖ = (ĤₗĤₗᴴ + Zₗ)⁻¹·ĥₗₖ, where Z is noise and estimation error.
            ``partial`` has only the AP's own users in Ĥ and Z. Maximum ratio, ``mr``, takes ĥₗₖ.
        cluster_size: As for ``PartialMMSEDetector``.
    """

    def __init__(self, scheme: str = "mmse", cluster_size: int | None = None) -> None:
        super().__init__()
        self.scheme = check_choice("precoder.scheme", scheme, ("mmse", "partial", "mr"))
        self.cluster_size = cluster_size and check_count("cluster_size", cluster_size)

    def forward(self, state: ChannelState) -> Tensor:
        gains = ap_mean(state.gains, state.streams_per_ap)
        return self.for_users(state, clusters(gains, state.pilot_of_user, self.cluster_size))

    def for_users(self, state: ChannelState, serves: Tensor) -> Tensor:
        """The same where ``serves``, ``[F, ..., APs, K]``, says which AP serves whom."""
        count = state.streams_per_ap

        def at_antennas(values: Tensor) -> Tensor:
            return at_each(values.mT, count).mT

        if self.scheme == "partial":
            own, error = at_antennas(serves), state.error
            if error is not None:
                error = error * (serves[..., None, None] if error.is_complex() else own)
            state = replace(state, coefficients=state.coefficients * own, error=error)
        directions = state.coefficients if self.scheme == "mr" else local_mmse(state)
        claims = _root(ap_mean(state.gains, count).double()) * serves
        power = ratio(claims, claims.sum(dim=-1, keepdim=True))
        return directions * at_antennas(_root(ratio(power, ap_powers(directions, count))))


def ap_powers(weights: Tensor, antennas_per_ap: int) -> Tensor:
    """What each AP spends on each user, over the fadings on the first axis, ``[..., APs, K]``."""
    return antennas_per_ap * ap_mean(squared(weights).mean(dim=0), antennas_per_ap)


def _root(values: Tensor) -> Tensor:
    """With a finite slope at zero."""
    return values.where(values > 0, 1).sqrt() * (values > 0)

"""Any channel with carriers, as it is over a 5G slot."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from torch import Tensor

from fhtorch.channel.block import Channel
from fhtorch.channel.delays import DelayProfile
from fhtorch.channel.slot import BLOCK_CARRIERS, SLOT_SYMBOLS, Coherence
from fhtorch.core.tensors import ap_mean, at_each, ratio, squared

SPACING_HZ, SLOT_S = 30e3, 0.5e-3
FEWEST_BLOCKS, MOST_BLOCKS = 2, 273


@dataclass(frozen=True, eq=False, kw_only=True)
class Slots(Channel):
    """A channel over a 5G slot. Its ``carriers`` are resource blocks, each at its mean.

    Attributes:
        response: On each symbol and subcarrier, ``[B, blocks, M, K, 14 or 1, 12]``.
        variation: The part of ``gains`` by which that departs from a block's mean, on average.
        earlier: If plans are to be made from an earlier slot, its response.
        coherence: Gives the channel's ``Coherence``, which is not taken from these drops.
    """

    response: Tensor
    variation: Tensor
    coherence: Callable[[], Coherence]
    earlier: Tensor | None = None

    def with_power(self, share: Tensor) -> "Slots":
        scaled = cast(Slots, super().with_power(share))
        share = ratio(scaled.gains, self.gains)
        amplitude = share.where(share > 0, 1).sqrt() * (share > 0)  # a finite slope at zero
        response, earlier = (
            None if x is None else x * amplitude[..., None, None]
            for x in (self.response, self.earlier)
        )
        assert response is not None
        return replace(scaled, response=response, earlier=earlier, variation=self.variation * share)


def as_slots(channel: Channel) -> Slots:
    """Subcarriers ``[B, 12·blocks, M, K]``, 30 kHz apart, stand still over the slot."""
    if isinstance(channel, Slots) and channel.gains.ndim == 4:
        return channel
    blocks, rest = divmod(channel.carriers, BLOCK_CARRIERS)
    if rest or not FEWEST_BLOCKS <= blocks <= MOST_BLOCKS or channel.gains.ndim != 4:
        raise ValueError(
            f"a 5G uplink takes a batch of channels on {FEWEST_BLOCKS} to {MOST_BLOCKS} resource "
            f"blocks of {BLOCK_CARRIERS} carriers, got {list(channel.gains.shape)} with "
            f"{channel.carriers} carriers; set ofdm.carriers to a multiple of {BLOCK_CARRIERS}"
        )
    response = channel.coefficients.unflatten(1, (blocks, -1)).movedim(2, -1)[..., None, :]
    mean, count = response.mean(dim=(-2, -1)), channel.antennas_per_ap
    gains = channel.gains[:, ::BLOCK_CARRIERS]
    departure = squared(response - mean[..., None, None]).mean(dim=(1, -2, -1))
    variation = at_each(ap_mean(departure, count).mT, count).mT[:, None].minimum(gains)
    numbers = channel.ap_numbers
    return Slots(
        gains,
        mean,
        antennas_per_ap=count,
        carriers=blocks,
        ap_numbers=None if numbers is None else numbers[:, ::BLOCK_CARRIERS],
        response=response,
        variation=variation,
        coherence=lambda: _standing_still(channel.delay_profile("pusch.estimator=lmmse"), blocks),
    )


@functools.lru_cache(maxsize=8)
def _standing_still(profile: DelayProfile, blocks: int) -> Coherence:
    in_frequency = profile.response(blocks * BLOCK_CARRIERS) @ np.sqrt(profile.powers)
    return Coherence(np.ones(SLOT_SYMBOLS), in_frequency)

"""Importance sampling, so that a simulation sees clipping that is too rare to meet by chance.

In a tail sample, one rail of one antenna is drawn with many times its variance, by moving the
symbols and the noise along that antenna's own channel. Every sample, ordinary or not, is then
weighed by its true density over that of the mixture: the balance heuristic of Veach and Guibas,
"Optimally combining sampling techniques for Monte Carlo rendering" (1995).

It serves a codec that treats each sample alone. One that sets its scale from the block would be
misled by such samples, and has no block that fades up into its clipping either.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Generator, Tensor

from fhtorch.channel.time_domain import to_carriers, to_time
from fhtorch.core.tensors import energy, normal, uniform

_WIDER = 12.0  # the variance of a tail sample's rail, over its true one
# An antenna's chance grows with its power in the block over its mean, from which its step is set.
_CALM, _LEAST_CHANCE, _MOST_CHANCE = 1.1, 0.003, 0.6
_GOLDEN = (math.sqrt(5) - 1) / 2  # multiples of it fill an interval most evenly
_LARGEST_EXPONENT = 60.0  # within single precision

# Clipping is too rare to meet from so many bits, or with fewer symbols than this for each level.
RARE_FROM_BITS, _SYMBOLS_PER_LEVEL, _FEWEST_SYMBOLS = 8, 8, 16
_FEWEST_TAILS = 256  # beyond those bits; on 32 antennas, 32 tail samples read 0.5 dB high


def count_tails(bits: float, num_symbols: int) -> int:
    """How many tail samples a quantizer of so many bits needs: none, or half of the symbols."""
    is_rare = bits >= RARE_FROM_BITS or _SYMBOLS_PER_LEVEL * 2**bits >= num_symbols
    if not (bits and is_rare and num_symbols >= _FEWEST_SYMBOLS):
        return 0
    return max(num_symbols // 2, _FEWEST_TAILS * (bits > RARE_FROM_BITS))


@dataclass(frozen=True, eq=False)
class Tails:
    """Draws for antennas that receive x = rows·senders + noise, all Gaussian with unit power.

    Attributes:
        rows: ``[..., M, J]``.
        mean_power: Of each antenna over fading, ``[..., M]``, by which its step is set.
        is_in_time: Whether the last axis of the batch counts carriers that are quantized in time.
    """

    rows: Tensor
    mean_power: Tensor
    is_in_time: bool = False

    def draws(
        self, ordinary: list[int], tails: list[int], generator: Generator | None
    ) -> Iterator[tuple[Tensor, Tensor, bool]]:
        """Chunks of so many senders ``[..., J, T]`` and noises ``[..., M, T]``; true for tails.

        A chunk of tail samples is made from the ordinary one before it, which saves its draws.
        """
        *batch, antennas, senders = self.rows.shape
        for plain, wide in itertools.zip_longest(ordinary, tails, fillvalue=0):
            sent = normal((*batch, senders, max(plain, wide)), self.rows, generator)
            noise = normal((*batch, antennas, max(plain, wide)), self.rows, generator)
            if plain:
                yield sent[..., :plain], noise[..., :plain], False
            if wide:
                yield *self._widened(sent[..., :wide], noise[..., :wide], generator), True

    def weights(self, x: Tensor, tail_share: float) -> Tensor:
        """Of samples ``[..., M, T]``, if that share of all are tail samples, as ``[..., 1, T]``."""
        rails = torch.view_as_real(to_time(x) if self.is_in_time else x)
        exponent = (rails * rails).mul_(((1 - 1 / _WIDER) / self._power)[..., None, None])
        wide = exponent.clamp_max_(_LARGEST_EXPONENT).exp_().flatten(-2)
        on_i, on_q = (self._chance[..., None, :] @ wide).unflatten(-1, (-1, 2)).unbind(-1)
        density = (on_i + on_q) / (2 * math.sqrt(_WIDER))  # the tail's over the true one
        density = density.mean(dim=-3, keepdim=True) if self.is_in_time else density
        return 1 / (1 - tail_share + tail_share * density)

    @cached_property
    def _power(self) -> Tensor:
        """Of each antenna's samples as they are quantized."""
        power = energy(self.rows) + 1
        return power.mean(dim=-2, keepdim=True) if self.is_in_time else power

    @cached_property
    def _chance(self) -> Tensor:
        mean = self.mean_power[..., :1, :] if self.is_in_time else self.mean_power
        chance = (self._power / mean - _CALM).clamp(_LEAST_CHANCE, _MOST_CHANCE)
        return chance / chance.sum(dim=-1, keepdim=True)

    def _widened(
        self, sent: Tensor, noise: Tensor, generator: Generator | None
    ) -> tuple[Tensor, Tensor]:
        """The antennas and the rails' values are stratified."""
        chance, count, carriers = self._chance, sent.shape[-1], sent.shape[-3:-2].numel()
        shifts = uniform((3, *chance.shape[:-1], 1), chance, generator)
        place = torch.arange(count, device=chance.device, dtype=torch.float64)
        evenly = ((place + shifts[0]) / count).to(chance).contiguous()
        antenna = torch.searchsorted(chance.cumsum(-1), evenly).clamp(max=chance.shape[-1] - 1)
        size = -torch.special.ndtri(((place * _GOLDEN + shifts[1]) % 1).clamp(min=1e-7) / 2)
        quarter = (place + 4 * shifts[2]).floor() % 4  # which rail, and which sign
        direction = torch.polar(torch.ones_like(quarter), quarter * (math.pi / 2)).to(sent.dtype)

        power = self._power.gather(-1, antenna)
        antenna = antenna.expand(*sent.shape[:-2], -1)
        row = self.rows.take_along_dim(antenna[..., None], dim=-2).mT  # [..., J, T]
        x = (row * sent).sum(dim=-2, keepdim=True) + noise.gather(-2, antenna[..., None, :])
        if self.is_in_time:  # one time sample of each OFDM symbol
            instant = (carriers * uniform(power.shape, power, generator)).floor()
            is_moved = instant == torch.arange(carriers, device=x.device)[:, None]
            x, direction = to_time(x), direction * is_moved
        wanted = size.to(power) * (_WIDER * power / 2).sqrt()
        move = (direction * (wanted - (x[..., 0, :] * direction.conj()).real) / power)[..., None, :]
        move = to_carriers(move) if self.is_in_time else move
        return sent + row.conj() * move, noise.scatter_add(-2, antenna[..., None, :], move)

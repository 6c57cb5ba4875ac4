"""What entropy-coded streams cost in a block, and the rates that spend a budget."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.fronthaul.coded_streams import CodedPilots
from fhtorch.fronthaul.entropy_packets import PACKET_BITS, SCALE_BITS
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.rate_distortion import MAX_RATE, RATES_PER_BIT, operating_point, rate_at
from fhtorch.tensors import ap_sum, at_each, ratio, straight_through

DIRECTION_BITS = 8  # for each rail of a weight by which an AP mixes its antennas

_MIN_RATE = 1 / 8  # a stream below it is not worth its header
_OCTAVES = (-20.0, 44.0)  # of the steps that are tried
_TRIED_AT_ONCE = 4096  # streams times steps; so few cost little more than the calls themselves


@dataclass(frozen=True, eq=False)
class Budget:
    """A mean of ``bits`` per rail and antenna over a block, in total or on every link.

    Attributes:
        channel: For its shape.
        sends_directions: Whether each stream that is on must say how it was mixed.
    """

    bits: float
    per_link: bool
    channel: Channel
    frame: Frame
    sends_directions: bool = False

    @property
    def group_size(self) -> int:
        """How many antennas share a limit."""
        return self.channel.antennas_per_ap if self.per_link else self.channel.gains.shape[-2]

    @property
    def limit(self) -> float:
        """A group's bits in a block."""
        return 2 * self.bits * self.group_size * self.frame.length

    def pool(self, bits: Tensor) -> Tensor:
        """From each AP's bits to those of each group that shares a limit."""
        return bits if self.per_link else bits.sum(dim=-1, keepdim=True)

    def rates(self, gate: Tensor, power: Tensor, weight: Tensor, halvings: int = 20) -> Tensor:
        """Bits per rail, ``[..., S]``, that spend the budget with one step in each group.

        Args:
            gate: 1 for a stream that is on and 0 for one that is off, or between while learning.
            power: Each stream's typical power.
            weight: Each stream's own factor on the common step.
            halvings: Of the search for that step.
        """

        def rates(step: Tensor) -> Tensor:
            found = gate * rate_at(step * weight / (power / 2).sqrt()).clamp(max=MAX_RATE)
            return found * (found >= _MIN_RATE)

        step = self.finest_step(
            lambda step: self._cost(rates(step), power), gate, halvings=halvings
        )
        found = rates(step)
        return straight_through((found * RATES_PER_BIT).floor() / RATES_PER_BIT, found)

    def finest_step(
        self, cost: Callable[[Tensor], Tensor], like: Tensor, share: float = 1, halvings: int = 20
    ) -> Tensor:
        """Each stream's step, common to its group, at which ``cost`` is a share of the limit."""

        def step(octave: Tensor) -> Tensor:
            return at_each(octave.exp2(), like.shape[-1] // octave.shape[-1])

        def excess(octave: Tensor) -> Tensor:
            return self.pool(cost(step(octave))) - share * self.limit

        with torch.no_grad():
            fits = self.pool(self._by_ap(torch.zeros_like(like))) + _OCTAVES[1]
            fits = _bisect(excess, fits, halvings, _TRIED_AT_ONCE // max(1, like.numel()))
        if not torch.is_grad_enabled():
            return step(fits)
        # A step of Newton's method has the gradient of the solution.
        here = excess(fits)
        slope = (here - excess(fits + 0.05)).detach() / 0.05
        return step(straight_through(fits, ratio(here, slope) * (slope > 0)))

    def pilot_cost(self, step: Tensor) -> Tensor:
        """Each AP's bits for pilots at these absolute steps, ``[..., S]``; zero is off."""
        on = step > 0
        rates = rate_at(step.where(on, 1)[..., None] / self._pilot_spread).sum(dim=-1)
        return self._packets((2 * rates + self._direction_bits) * on, on)

    def pilot_step(self, rates: Tensor, power: Tensor) -> Tensor:
        """Half the data's step, since an error in the channel spoils every symbol."""
        return operating_point(rates).step * (power / 2).sqrt() / 2

    def pilot_codec(self, step: Tensor, mixing: Tensor | None) -> CodedPilots:
        """The codec that ``pilot_cost`` prices."""
        assert self.frame.pilots is not None
        side_bits = self._by_ap((step > 0) * self._direction_bits)
        return CodedPilots(step, self.frame.pilots, self.frame.pilot_power(), mixing, side_bits)

    def _cost(self, rates: Tensor, power: Tensor) -> Tensor:
        bits = self._packets(2 * self.frame.num_symbols * rates, rates > 0)
        if self.frame.pilots is None:
            return bits
        return bits + self.pilot_cost(self.pilot_step(rates, power))

    def _packets(self, bits: Tensor, on: Tensor) -> Tensor:
        return self._by_ap(bits + SCALE_BITS * on) + PACKET_BITS * (self._by_ap(on) > 0)

    def _by_ap(self, values: Tensor) -> Tensor:
        return ap_sum(values, values.shape[-1] // self.channel.num_aps)

    @property
    def _direction_bits(self) -> int:
        return 2 * DIRECTION_BITS * self.channel.antennas_per_ap * self.sends_directions

    @cached_property
    def _pilot_spread(self) -> Tensor:
        return (self.frame.pilot_power() / 2).sqrt()


def _bisect(excess: Callable[[Tensor], Tensor], fits: Tensor, halvings: int, room: int) -> Tensor:
    """The lowest octave at which a falling ``excess`` is not positive, from the highest down.

    With ``room`` for 2ⁿ candidates on a new first axis, each call does the work of n halvings.
    """
    span, depth = _OCTAVES[1] - _OCTAVES[0], max(1, min(4, room.bit_length() - 1))
    for done in range(0, halvings, depth):
        parts = 2 ** min(depth, halvings - done)
        span /= parts
        lower = torch.arange(1, parts, device=fits.device).view(-1, *[1] * fits.ndim)
        tried = fits - span * lower.to(fits)
        fits = tried.where(excess(tried) <= 0, fits).amin(dim=0)
    return fits

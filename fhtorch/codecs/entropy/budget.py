"""What entropy-coded streams cost in a block, and the rates that spend a budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy import coded_pilots
from fhtorch.codecs.entropy.coded_streams import packet_bits
from fhtorch.codecs.entropy.rate_distortion import MAX_RATE, RATES_PER_BIT, operating_point, rate_at
from fhtorch.core.tensors import at_each, ratio, straight_through
from fhtorch.wire.packets import whole_bytes

MIN_RATE = 1 / 8  # a stream below it is not worth its header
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
        """A group's bits in a block, as whole bytes."""
        return 8 * math.floor(2 * self.bits * self.group_size * self.frame.length / 8 + 1e-9)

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
            return found * (found >= MIN_RATE)

        step = self.finest_step(lambda step: self._cost(rates(step), power), gate, 1, halvings)
        found = rates(step)
        return straight_through((found * RATES_PER_BIT).floor() / RATES_PER_BIT, found)

    def finest_step(
        self,
        cost: Callable[[Tensor], list[Tensor]],
        like: Tensor,
        share: float = 1,
        halvings: int = 20,
    ) -> Tensor:
        """Each stream's step, common to its group, that spends a share of the limit.

        ``cost`` gives the bits of each of an AP's packets at a step.
        """

        def step(octave: Tensor) -> Tensor:
            return at_each(octave.exp2(), like.shape[-1] // octave.shape[-1])

        def excess(octave: Tensor, fill: Callable[[Tensor], Tensor] = whole_bytes) -> Tensor:
            sent = torch.stack([fill(packet) for packet in cost(step(octave))]).sum(dim=0)
            return self.pool(sent) - share * self.limit

        with torch.no_grad():
            fits = self.pool(torch.zeros_like(self.by_ap(like)[..., 0])) + _OCTAVES[1]
            fits = _bisect(excess, fits, halvings, _TRIED_AT_ONCE // max(1, like.numel()))
        if not torch.is_grad_enabled():
            return step(fits)
        # A step of Newton's method has the gradient of the solution.
        here = excess(fits, torch.clone)
        slope = (here - excess(fits + 0.05, torch.clone)).detach() / 0.05
        return step(straight_through(fits, ratio(here, slope) * (slope > 0)))

    def pilot_cost(self, step: Tensor) -> Tensor:
        """Each AP's bits for pilots at these absolute steps, ``[..., S]``; zero is off."""
        return coded_pilots.cost(
            self.by_ap(step), self._pilot_spread, self.frame, self.sends_directions
        )

    def pilot_step(self, rates: Tensor, power: Tensor) -> Tensor:
        """Half the data's step, since an error in the channel spoils every symbol."""
        step = self.in_pilots(operating_point(rates).step * (power / 2).sqrt() / 2)
        return self.at_finest(step) if self.frame.has_modes else step

    def at_finest(self, step: Tensor) -> Tensor:
        """For pilots that cross before any mixing: each AP's finest step, at all its antennas."""
        steps = self.by_ap(step)
        finest = steps.where(steps > 0, torch.inf).amin(dim=-1, keepdim=True)
        return finest.nan_to_num(posinf=0).expand_as(steps).flatten(-2)

    def in_pilots(self, step: Tensor) -> Tensor:
        """A step of the data, ``[..., S]``, in the unit of the pilots."""
        rms = self.frame.noise_rms
        return step if rms is None else step * at_each(rms, step.shape[-1] // rms.shape[-1])

    def by_ap(self, values: Tensor) -> Tensor:
        """From ``[..., S]`` to ``[..., APs, R]``."""
        return values.unflatten(-1, (self.channel.num_aps, -1))

    def _cost(self, rates: Tensor, power: Tensor) -> list[Tensor]:
        data = packet_bits(2 * self.frame.num_symbols * self.by_ap(rates))
        if self.frame.pilots is None:
            return [data]
        return [data, self.pilot_cost(self.pilot_step(rates, power))]

    @cached_property
    def _pilot_spread(self) -> Tensor:
        return coded_pilots.spread(self.frame).unflatten(-2, (self.channel.num_aps, -1))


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

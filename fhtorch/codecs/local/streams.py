"""The streams that APs combine for their users, and their means over fading."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.clusters import clusters
from fhtorch.channel.fading import fade
from fhtorch.channel.frame import Frame
from fhtorch.core.arguments import check_choice, check_count, check_number
from fhtorch.core.tensors import (
    ap_mean,
    as_double,
    energy,
    has_values,
    normal,
    ratio,
    scale_rows,
)
from fhtorch.receiver.estimator import estimate_coefficients
from fhtorch.receiver.local import local_mmse, own_columns
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.known import Known

_CLUSTER_SIZE = 40  # weak APs add more here than to central detection
_ROUNDS, _FADINGS = 8, 16  # the means over fading are taken in rounds, to bound the memory


class Streams(NamedTuple):
    """A stream for each AP and user that it serves, as statistics describe them.

    Attributes:
        users: Each stream's user, ``[..., APs, R]``.
        owns: The same as a mask ``[..., S, K]``, which is empty for a stream that is not needed.
        share: Of its user's total gain, ``[..., S]``.
        mean, power: Over fading, of its gain from each user and of its samples.
    """

    users: Tensor
    owns: Tensor
    share: Tensor
    mean: Tensor
    power: Tensor

    def state(self, alpha: Tensor, distortion: Tensor) -> ChannelState:
        """What the central unit knows of them behind that gain and that share of distortion."""
        noise = alpha.square() * (self.power - energy(self.mean)) + distortion * self.power
        gains = self.owns * (alpha > 0)[..., None].double()
        return ChannelState(scale_rows(self.mean, alpha), noise + (alpha == 0), gains)


@dataclass(frozen=True)
class Combining:
    """How each AP forms a stream vᴴ·x for each user that it serves.

    Attributes:
        combiner: ``mmse`` takes vₗₖ = (ĤₗĤₗᴴ + Zₗ)⁻¹·ĥₗₖ, where Ĥ is the AP's own estimate, and Z
            its noise and estimation error. Maximum ratio, ``mr``, takes ĥₗₖ.
        cluster_size: As for ``LocalCombining``.
        rician_factor_db: Of the fading over which means are taken; ``None`` is Rayleigh.
    """

    combiner: str
    cluster_size: int | None
    rician_factor_db: float | None

    def __post_init__(self) -> None:
        check_choice("combiner", self.combiner, ("mmse", "mr"))
        if self.cluster_size is not None:
            check_count("cluster_size", self.cluster_size)
        if self.rician_factor_db is not None:
            check_number("rician_factor_db", self.rician_factor_db, -100, 100)

    def streams(self, known: Known) -> Streams:
        """From the statistics alone, with fadings from a fixed seed."""
        common = drops_of(known)
        gains = ap_mean(common.gains.detach(), known.antennas_per_ap)
        pilot_of_user = known.frame.pilot_of_user
        size = self.cluster_size or (_CLUSTER_SIZE if pilot_of_user is None else None)
        serves = clusters(gains, pilot_of_user, size) & (gains > 0)
        most = int(serves.sum(dim=-1).max()) if has_values(serves) else serves.shape[-1]
        users = serves.int().argsort(descending=True, stable=True)[..., : max(1, most)]
        owns = users[..., None] == torch.arange(gains.shape[-1], device=users.device)
        owns = (owns & serves[..., None, :]).flatten(-3, -2)
        share = ratio(gains, gains.sum(dim=-2, keepdim=True)).gather(-1, users).flatten(-2)
        mean, power = self._over_fading(common, known.frame, users)
        return Streams(users, owns, share, mean, power + 1e-30)

    def own_rows(self, known: Known) -> Tensor:
        """At an AP, for the users that the plan has named."""
        return self.rows(known.channel, known.message["users"].long()[..., None, :])

    def rows(self, estimate: Channel, users: Tensor) -> Tensor:
        """The rows vᴴ for each AP's ``users``, ``[..., APs, R]``, as ``[..., APs, R, N]``."""
        state = ChannelState.unquantized(estimate)
        combiners = (local_mmse if self.combiner == "mmse" else own_columns)(state, users)
        return combiners.unflatten(-2, (-1, estimate.antennas_per_ap)).mH.resolve_conj()

    def _over_fading(self, channel: Channel, frame: Frame, users: Tensor) -> tuple[Tensor, Tensor]:
        generator, moments = torch.Generator().manual_seed(0x10CA1), []
        for _ in range(_ROUNDS):
            true, estimate = _draw(channel, frame, self.rician_factor_db, generator)
            moments.append(stream_moments(self.rows(estimate, users), true))
        mean, power = (torch.stack(each).mean(dim=0) for each in zip(*moments, strict=True))
        return mean, power


def drops_of(known: Known) -> Channel:
    """The statistics, once for all carriers and fadings."""
    common = known.statistics.common()
    return common[:1] if known.frame.fadings > 1 else common


def on_carriers(state: ChannelState, known: Known) -> ChannelState:
    """The same means at each of them."""
    batch = (known.gains[:1] if known.frame.fadings > 1 else known.gains).shape[:-2]
    return replace(state, coefficients=state.coefficients.expand(*batch, -1, -1))


def stream_moments(combiners: Tensor, coefficients: Tensor) -> tuple[Tensor, Tensor]:
    """Over the fadings on the first axis, each stream's mean gains ``[..., S, K]`` and power."""
    rows = coefficients.unflatten(-2, (-1, combiners.shape[-1]))
    gains = combiners.to(rows) @ rows
    power = energy(gains).double() + energy(combiners)
    return as_double(gains.mean(dim=0)).flatten(-3, -2), power.mean(dim=0).flatten(-2)


def _draw(
    channel: Channel, frame: Frame, rician_db: float | None, generator: torch.Generator
) -> tuple[Tensor, Channel]:
    """Other blocks of these drops on a new first axis, and the APs' estimates of them."""
    like, (*batch, antennas, num_users) = channel.coefficients, channel.gains.shape
    lead = (_FADINGS, *[1] * len(batch), antennas)  # the same draws for every drop
    unit = like.real.new_ones(*lead, num_users)
    fading = fade(unit, channel.antennas_per_ap, rician_db, generator, channel.correlation)
    true = (channel.gains + 1e-30).sqrt() * fading
    blocks = Channel(channel.gains.expand_as(true), true, antennas_per_ap=channel.antennas_per_ap)
    if frame.pilots is None or frame.pilot_gains is None:
        return true, blocks
    if frame.comb is not None:
        raise ValueError("local combining has no statistics for interpolation; remove pilots.comb")
    book, full = frame.pilots, replace(channel, gains=frame.pilot_gains.expand_as(channel.gains))
    sequences = book[:num_users] if frame.pilot_of_user is None else book[frame.pilot_of_user]
    received = (full.gains + 1e-30).sqrt() * fading @ sequences
    received = received + normal((*lead, len(book)), like, generator)
    ones = torch.ones_like(channel.gains[..., 0])
    coefficients, error = estimate_coefficients(
        received, book, frame.pilot_of_user, full, ones, ones
    )
    share = ratio(channel.gains.sum(dim=-2), full.gains.sum(dim=-2))
    return true, replace(blocks, coefficients=coefficients, error=error).with_power(share)

"""The channel of one coherence block, and the power that it delivers."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import torch
from torch import Tensor

from fhtorch.channel.delays import DelayProfile
from fhtorch.core.arguments import check_count
from fhtorch.core.tensors import as_complex, diagonal, energy


@dataclass(frozen=True, eq=False)
class Channel:
    """Channels from K users to M antennas, scaled so that noise and symbols have unit power.

    Indexing a channel indexes its batch.

    Attributes:
        gains: Large-scale gains over noise, β·(transmit power)/σn², real ``[..., M, K]``.
        coefficients: √gains times the small-scale fading, complex ``[..., M, K]``.
        antennas_per_ap: The M antennas are counted AP by AP, this many to each.
        ap_positions_m: ``[..., APs, 2]``, where they are known.
        user_positions_m: ``[..., K, 2]``, where they are known.
        correlation: Of the fading between an AP's N antennas, complex ``[..., APs, K, N, N]``;
            times the gain, it is the covariance of the coefficients. By default independent.
        carriers: If more than one, the last axis of the batch counts the subcarriers of OFDM.
        error: If the coefficients are estimates, their mean square error: real ``[..., M, K]``,
            or a covariance across each AP's antennas, complex ``[..., APs, K, N, N]``.
        profile: How the carriers are correlated, where that is known.
        survey: In its place for a file, gives the profile of other drops of that file.
        rician_factor_db: Of the fading, if that has a direct path.
        ap_numbers: If these are a group of a network's APs, their numbers there, ``[..., APs]``.

    Example:
        >>> gains = torch.full((5, 3, 2), 100.0)  # 5 blocks, 3 antennas and 2 users, all at 20 dB
        >>> channel = Channel(gains, gains.sqrt() * torch.randn(5, 3, 2, dtype=torch.cfloat))
        >>> channel[0].coefficients.shape
        torch.Size([3, 2])
    """

    gains: Tensor
    coefficients: Tensor
    _: KW_ONLY
    antennas_per_ap: int = 1
    ap_positions_m: Tensor | None = None
    user_positions_m: Tensor | None = None
    correlation: Tensor | None = None
    carriers: int = 1
    error: Tensor | None = None
    profile: DelayProfile | None = None
    survey: Callable[[], DelayProfile] | None = None
    ap_numbers: Tensor | None = None
    rician_factor_db: float | None = None

    def __post_init__(self) -> None:
        gains, coefficients = self.gains, self.coefficients
        if not (isinstance(gains, Tensor) and isinstance(coefficients, Tensor)):
            raise TypeError("gains and coefficients must be tensors; use torch.as_tensor")
        if not gains.is_floating_point() or not coefficients.is_complex():
            raise ValueError(
                "gains must be real floating point and coefficients complex, "
                f"got {gains.dtype} and {coefficients.dtype}"
            )
        if gains.ndim < 2 or gains.shape != coefficients.shape:
            raise ValueError(
                "gains and coefficients must share one shape [..., M, K], "
                f"got {list(gains.shape)} and {list(coefficients.shape)}"
            )
        if gains.shape[-2] % check_count("antennas_per_ap", self.antennas_per_ap):
            raise ValueError(
                f"antennas_per_ap must divide the {gains.shape[-2]} antennas, "
                f"got {self.antennas_per_ap}"
            )
        if check_count("carriers", self.carriers) > 1 and gains.shape[-3:-2] != (self.carriers,):
            raise ValueError(
                f"a channel with {self.carriers} carriers must be [..., {self.carriers}, M, K], "
                f"got {list(gains.shape)}; index only its drops"
            )

    def __getitem__(self, index: Any) -> "Channel":
        return self._map(lambda tensor: tensor[index])

    def to(self, *args: Any, **kwargs: Any) -> "Channel":
        """Move or convert as ``Tensor.to`` does; gains stay real and coefficients complex."""
        like = as_complex(self.gains.new_empty(0).to(*args, **kwargs))
        copy = kwargs.get("copy", False)
        moved = self._map(lambda x: x.to(like if x.is_complex() else like.real, copy=copy))
        if self.ap_numbers is None:
            return moved
        return replace(moved, ap_numbers=self.ap_numbers.to(like.device))

    @property
    def num_aps(self) -> int:
        """How many APs the antennas belong to."""
        return self.gains.shape[-2] // self.antennas_per_ap

    def expand(self, batch: Sequence[int]) -> "Channel":
        """Repeated to a larger batch, as ``Tensor.expand`` does."""
        depth = self.gains.ndim - 2
        return self._map(lambda x: x.expand(*batch, *x.shape[depth:]))

    def first(self, count: int) -> "Channel":
        """At most ``count`` drops from the start of the batch."""
        depth = self.gains.ndim - 2 - (self.carriers > 1)
        return self[(*[0] * (depth - 1), slice(count))] if depth else self

    def common(self) -> "Channel":
        """One carrier, on an axis of length one: enough for work on what all carriers share."""
        if self.carriers == 1:
            return self
        return replace(self, carriers=1)[(*[slice(None)] * (self.gains.ndim - 3), slice(1))]

    def of_aps(self, aps: Tensor) -> "Channel":
        """That of a group of the APs, ``[..., n]``. A link serves it as it is, without turns.

        Example:
            >>> channel = fh.ChannelGenerator(num_aps=8, num_users=3, antennas_per_ap=2)(5)
            >>> channel.of_aps(torch.tensor([1, 6])).gains.shape
            torch.Size([5, 4, 3])
        """
        axis, count = self.gains.ndim - 2, self.antennas_per_ap
        aps = aps.expand(*self.gains.shape[:-2], -1)
        rows = (count * aps[..., None] + torch.arange(count, device=aps.device)).flatten(-2)
        own: dict[str, Any] = {"ap_numbers": aps}
        for name, x in vars(self).items():
            if isinstance(x, Tensor) and name != "user_positions_m":
                index = aps if x.shape[axis] == self.num_aps else rows
                index = index.reshape(*index.shape, *[1] * (x.ndim - index.ndim))
                own[name] = x.gather(
                    axis, index.expand(*index.shape[: axis + 1], *x.shape[axis + 1 :])
                )
        return replace(self, **own)

    def with_carriers(self, coefficients: Tensor) -> "Channel":
        """These drops with the given coefficients on F subcarriers, ``[..., F, M, K]``."""
        axis, count = self.gains.ndim - 2, coefficients.shape[-3]
        spread = self._map(
            lambda x: x.unsqueeze(axis).expand(*x.shape[:axis], count, *x.shape[axis:])
        )
        return replace(spread, coefficients=coefficients, carriers=count)

    def with_power(self, share: Tensor) -> "Channel":
        """The same channel with each user at a ``share`` of its power, ``[..., K]``.

        Example:
            >>> channel = Channel(torch.tensor([[4.0, 4.0]]), torch.tensor([[2j, 2j]]))
            >>> channel.with_power(torch.tensor([1.0, 0.25])).gains
            tensor([[4., 1.]])
        """
        share = torch.as_tensor(share, dtype=self.gains.dtype, device=self.gains.device)
        share = torch.atleast_1d(share)[..., None, :]
        if share.shape[-1] not in (1, self.gains.shape[-1]):
            raise ValueError(
                f"share must be [..., K] with K = {self.gains.shape[-1]}, "
                f"got {share.shape[-1]} on its last axis"
            )
        amplitude = share.where(share != 0, 1).sqrt() * (share != 0)  # a finite slope at zero
        error = self.error
        if error is not None:
            error = error * (share[..., None, None] if error.is_complex() else share)
        gains, coefficients = self.gains * share, self.coefficients * amplitude
        return replace(self, gains=gains, coefficients=coefficients, error=error)

    def delay_profile(self, purpose: str = "this") -> DelayProfile:
        """The one that a receiver may take as known; ``purpose`` says in an error what needs it."""
        if self.profile is None and self.survey is None:
            raise ValueError(
                f"{purpose} needs to know how the carriers are correlated; set ofdm.carriers, or "
                "give the Channel a profile"
            )
        return self.profile or self.survey()  # type: ignore[misc]

    def covariance(self) -> Tensor:
        """Of each user's coefficients at each AP, ``[..., APs, K, N, N]``."""
        gains = self.gains.unflatten(-2, (-1, self.antennas_per_ap))
        if self.correlation is None:
            return torch.diag_embed(gains.mT) + 0j
        return self.correlation * gains.mean(dim=-2)[..., None, None]

    def mean_power(self) -> Tensor:
        """Power at each antenna, averaged over fading, ``[..., M]``: equation (14)."""
        return input_power(self.gains)

    def antenna_power(self) -> Tensor:
        """Power at each antenna in this block, ``[..., M]``; for an estimate, its expectation."""
        power = block_power(self.coefficients)
        return power if self.error is None else power + error_variance(self.error).sum(dim=-1)

    def _map(self, change: Callable[[Tensor], Tensor]) -> "Channel":
        tensors = {name: x for name, x in vars(self).items() if isinstance(x, Tensor)}
        changed: dict[str, Any] = {name: change(x) for name, x in tensors.items()}
        return replace(self, **changed)


def error_variance(error: Tensor) -> Tensor:
    """Each coefficient's own error, ``[..., M, K]``, from either form of ``Channel.error``."""
    return diagonal(error).real.mT.flatten(-3, -2) if error.is_complex() else error


def input_power(gains: Tensor) -> Tensor:
    """Mean power at each antenna, averaged over fading: equation (14).

    Example:
        >>> input_power(torch.tensor([[3.0, 1.0]]))
        tensor([5.])
    """
    return gains.sum(dim=-1) + 1


def block_power(coefficients: Tensor) -> Tensor:
    """Power at each antenna within one coherence block, ``[..., M]``.

    Example:
        >>> block_power(torch.tensor([[2j, 1.0]]))
        tensor([6.])
    """
    return energy(coefficients) + 1

"""Detectors that take each user from a cluster of streams."""

import torch
from torch import Tensor

from fhtorch.channel.clusters import DEFAULT_CLUSTER_SIZE, clusters, overlapping, strongest_clusters
from fhtorch.core.arguments import check_choice, check_count, check_flag
from fhtorch.core.tensors import ap_mean, at_each, has_values, inner, ratio, scale_rows
from fhtorch.receiver.detector import Detector
from fhtorch.receiver.noise import add_noise, as_blocks, matched_filter, variances
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.receiver.state import ChannelState

_FIXED_POINT_ROUNDS = 12


class PartialMMSEDetector(Detector):
    """MMSE over a user's own cluster, modelling only the users that those APs serve.

    On the antennas of user k's cluster, wₖ = (Σᵢ gᵢgᵢᴴ + C)⁻¹·gₖ, with i over those users and C the
    covariance of noise and distortion; elsewhere it is zero. The scheme is that of Demir, Björnson
    and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO".

    Clusters follow the large-scale gains. Called on its own, the layer ranks APs by the
    coefficients that it is given.

    Args:
        cluster_size: Each user is served by this many of its strongest APs. By default, where
            users share pilots, each AP serves the strongest user of each pilot and each user
            has its strongest AP; where they do not, the size is 20.
        all_users: Model every user, which is better but does not scale.

    Example:
        >>> uplink = fh.Uplink(None, detector=PartialMMSEDetector(cluster_size=5))
        >>> uplink.sinr(fh.ChannelGenerator(num_aps=20, num_users=4)(8)).shape
        torch.Size([8, 4])
    """

    def __init__(self, cluster_size: int | None = None, all_users: bool = False) -> None:
        super().__init__()
        if cluster_size is not None:
            check_count("cluster_size", cluster_size)
        self.cluster_size, self.all_users = cluster_size, check_flag("all_users", all_users)

    def most_aps(self, num_aps: int, shared_pilots: bool) -> int:
        """How many APs a cluster can have."""
        return min(
            num_aps, self.cluster_size or (num_aps if shared_pilots else DEFAULT_CLUSTER_SIZE)
        )

    def _clusters(self, state: ChannelState) -> tuple[Tensor, Tensor, int]:
        """APs that serve each user, users that each one models, and a bound on the former."""
        gains = ap_mean(state.gains.detach(), state.streams_per_ap)
        serves = clusters(gains, state.pilot_of_user, self.cluster_size)
        size = self.most_aps(gains.shape[-2], state.pilot_of_user is not None)
        return serves.mT, overlapping(serves) | self.all_users, size

    def multiplications(self, state: ChannelState, num_symbols: int) -> float:
        """As needed on the cluster and its users alone, in the smaller of the two MMSE forms."""
        aps, users = (mask.sum(dim=-1).double() for mask in self._clusters(state)[:2])
        antennas = aps * state.streams_per_ap
        side = antennas.minimum(users)
        solving = antennas * users * (side / 2 + 1) + side**3 / 6 + side**2
        return float((solving + antennas * num_symbols).mean())

    def combiner(self, state: ChannelState) -> Tensor:
        serves, models, size = self._clusters(state)
        count = state.streams_per_ap
        aps = serves.int().argsort(descending=True, stable=True)[..., :size]
        members = (count * aps[..., None] + torch.arange(count, device=aps.device)).flatten(-2)

        # One small problem for each user, on an axis of its own: [..., K, members, K].
        rows = state.coefficients.take_along_dim(members.flatten(-2)[..., None], dim=-2)
        rows = rows.unflatten(-2, members.shape[-2:]) * models[..., None, :]
        noise = _noise_of_each_user(state, models)
        if noise.is_complex():
            noise = noise.take_along_dim(aps[..., None, None], dim=-3)
        else:
            noise = noise.take_along_dim(members, dim=-1)
        used = at_each(serves.take_along_dim(aps, dim=-1), count)
        matched = scale_rows(matched_filter(rows, noise), used)
        own_column = regularized_inverse(inner(matched, rows)).diagonal(dim1=-3, dim2=-1).mT
        local = (matched @ own_column[..., None])[..., 0]
        return local.new_zeros(state.coefficients.shape).scatter(
            -2, members.expand_as(local).mT, local.mT
        )


class SmallCellDetector(PartialMMSEDetector):
    """Small cells: one AP detects each user alone.

    Args:
        ap: The user's ``strongest``, or the ``best`` by the SINR that the large-scale gains
            promise there. That need not be the same, since other users may drown it.
        combiner: At that AP l, ``mmse`` takes vₖ = (GₗGₗᴴ + Cₗ)⁻¹·gₗₖ, where Cₗ is its noise and
            distortion. Maximum ratio, ``mr``, takes gₗₖ.
    """

    def __init__(self, ap: str = "strongest", combiner: str = "mmse") -> None:
        super().__init__(cluster_size=1, all_users=True)
        self.ap = check_choice("detector.ap", ap, ("strongest", "best"))
        self.scheme = check_choice("detector.combiner", combiner, ("mmse", "mr"))

    def combiner(self, state: ChannelState) -> Tensor:
        if self.scheme == "mmse":
            return super().combiner(state)
        return state.coefficients * at_each(self._clusters(state)[0], state.streams_per_ap).mT

    def _clusters(self, state: ChannelState) -> tuple[Tensor, Tensor, int]:
        serves, models, size = super()._clusters(state)
        if self.ap == "best":
            nulls = (state.streams_per_ap - 1) * (self.scheme == "mmse")
            serves = strongest_clusters(_promised_sinr(state, nulls), 1).mT
        return serves, models, size


class LargeScaleFadingDecoder(PartialMMSEDetector):
    """Adds up the streams that were combined for a user, by weights that hold for all fading.

    It goes with ``LocalCombining``, whose state has a gain only for a stream's own user.

    Args:
        weights: The ``optimal`` ones are Q⁻¹·μₖ. There μᵢ is user i's mean gain in those streams,
            and Q = Σᵢ μᵢ·μᵢᴴ plus the variance about the means. Otherwise all are ``equal``.
    """

    def __init__(self, weights: str = "optimal") -> None:
        super().__init__()
        self.weights = check_choice("detector.weights", weights, ("optimal", "equal"))

    def combiner(self, state: ChannelState) -> Tensor:
        if self.weights == "optimal":
            return super().combiner(state)
        is_own = (state.gains > 0).to(state.coefficients)
        return ratio(is_own, (is_own * state.coefficients).real.sum(dim=-2, keepdim=True))

    def _clusters(self, state: ChannelState) -> tuple[Tensor, Tensor, int]:
        serves = ap_mean(state.gains, state.streams_per_ap).mT > 0
        size = int(serves.sum(dim=-1).max()) if has_values(serves) else serves.shape[-1]
        return serves, serves.new_ones(serves.shape[-2], serves.shape[-2]), max(1, size)


def _promised_sinr(state: ChannelState, nulls: int) -> Tensor:
    """For each antenna of an AP that can null so many users, ``[..., APs, K]``.

    It is βₖ·t, with t = 1 / (σ² + Σᵢ βᵢ / (1 + nulls·βᵢ·t)) over the other users: the fixed point
    of Tse and Hanly, "Linear multiuser receivers: effective interference, effective bandwidth and
    user capacity" (1999).
    """
    gains = ap_mean(state.gains.detach(), state.streams_per_ap)
    noise = ap_mean(variances(state.noise).detach()[..., None], state.streams_per_ap)
    others = gains[..., None, :] * (1 - torch.eye(gains.shape[-1], device=gains.device))
    level = torch.zeros_like(gains)
    for _ in range(_FIXED_POINT_ROUNDS if nulls else 1):
        level = 1 / (noise + (others / (1 + nulls * others * level[..., None])).sum(dim=-1))
    return gains * level


def _noise_of_each_user(state: ChannelState, models: Tensor) -> Tensor:
    """Each AP's own noise, with the estimation error of the users that are modelled."""
    noise, error = state.noise, state.error
    if noise.is_complex():
        noise = as_blocks(noise, state.streams_per_ap).unsqueeze(-4)
    else:
        noise = noise.unsqueeze(-2)
    if error is None:
        return noise
    if error.is_complex():
        return add_noise(noise, torch.einsum("...kj,...ljmn->...klmn", models.to(error), error))
    return add_noise(noise, models.to(error) @ error.mT)

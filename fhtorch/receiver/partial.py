"""Partial MMSE: each user is detected from a cluster of APs."""

import torch
from torch import Tensor

from fhtorch._checks import check_count
from fhtorch._tensors import ap_mean, inner, scale_rows
from fhtorch.receiver.detector import Belief, Detector
from fhtorch.receiver.solve import regularized_inverse

DEFAULT_CLUSTER_SIZE = 20


def strongest_clusters(gains: Tensor, cluster_size: int) -> Tensor:
    """Which APs serve each user, ``[..., APs, K]``: its ``cluster_size`` strongest."""
    strongest = gains.topk(min(cluster_size, gains.shape[-2]), dim=-2).indices
    return torch.zeros_like(gains, dtype=torch.bool).scatter(-2, strongest, True)


def pilot_clusters(gains: Tensor, pilot_of_user: Tensor) -> Tensor:
    """A user's strongest AP, and every AP at which it is the strongest user of its pilot."""
    pilot = pilot_of_user[..., None, :].expand_as(gains)
    best = torch.zeros_like(gains).scatter_reduce(-1, pilot, gains, "amax").gather(-1, pilot)
    return ((gains == best) & (gains > 0)) | strongest_clusters(gains, 1)


class PartialMMSEDetector(Detector):
    """MMSE over a user's own cluster, modelling only the users that those APs serve.

    Clusters follow the large-scale gains. Called on its own, the layer ranks APs by the
    coefficients that it is given.

    Args:
        cluster_size: Each user is served by this many of its strongest APs. By default, where
            users share pilots, each AP serves the strongest user of each pilot and each user
            has its strongest AP; where they do not, the size is 20.
    """

    def __init__(self, cluster_size: int | None = None) -> None:
        super().__init__()
        if cluster_size is not None:
            check_count("cluster_size", cluster_size)
        self.cluster_size = cluster_size

    def _clusters(self, belief: Belief) -> tuple[Tensor, Tensor, int]:
        """Antennas that serve each user, users that each one models, and a bound on the former."""
        gains = ap_mean(belief.gains.detach(), belief.antennas_per_ap)
        if self.cluster_size is None and belief.pilot_of_user is not None:
            serves, size = pilot_clusters(gains, belief.pilot_of_user), gains.shape[-2]
        else:
            size = min(self.cluster_size or DEFAULT_CLUSTER_SIZE, gains.shape[-2])
            serves = strongest_clusters(gains, size)
        models = serves.mT.to(gains.dtype) @ serves.to(gains.dtype) > 0
        antennas = serves.mT.repeat_interleave(belief.antennas_per_ap, dim=-1)
        return antennas, models, size * belief.antennas_per_ap

    def _multiplications(self, belief: Belief, num_symbols: int) -> float:
        """As needed on the cluster and its users alone, in the smaller of the two MMSE forms."""
        antennas, users = (mask.sum(dim=-1).double() for mask in self._clusters(belief)[:2])
        side = antennas.minimum(users)
        solving = antennas * users * (side / 2 + 1) + side**3 / 6 + side**2
        return float((solving + antennas * num_symbols).mean())

    def _combiner(self, belief: Belief) -> Tensor:
        if belief.noise.is_complex():
            raise ValueError(
                "partial MMSE works within clusters and cannot use the full receiver's "
                "network-wide covariance; use the conditional receiver"
            )
        serves, models, size = self._clusters(belief)
        noise = belief.noise[..., None, :]
        if belief.error_var is not None:
            noise = noise + models.to(noise.dtype) @ belief.error_var.mT
        weight = serves / noise  # [..., K, M]

        # One small problem for each user, on an axis of its own: [..., K, size, K].
        members = serves.to(noise.dtype).topk(size, dim=-1).indices
        rows = belief.coefficients.take_along_dim(members.flatten(-2)[..., None], dim=-2)
        rows = rows.unflatten(-2, members.shape[-2:]) * models[..., None, :]
        matched = scale_rows(rows, weight.take_along_dim(members, dim=-1))
        own_column = regularized_inverse(inner(matched, rows)).diagonal(dim1=-3, dim2=-1).mT
        local = (matched @ own_column[..., None])[..., 0]
        return local.new_zeros(belief.coefficients.shape).scatter(-2, members.mT, local.mT)

"""Random networks, composed from placement, path loss, shadowing and fading."""

import math

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel.block import Channel
from fhtorch.channel.fading import fade
from fhtorch.channel.geometry import FixedPlacement, Layout, Placement, UniformPlacement
from fhtorch.channel.propagation import LinkBudget, PathLoss, ThreeSlopePathLoss
from fhtorch.channel.scattering import local_scattering
from fhtorch.channel.shadowing import LinkShadowing, Shadowing
from fhtorch.core.arguments import check_count, check_flag, check_number, check_positive, check_seed


class ChannelGenerator(nn.Module):
    """Draws random networks; every default is that of the paper's equations (1) to (3).

    APs and users fall in a square. Each link has the coefficient g = √β·h, where β is path gain
    times shadowing over noise, and h is complex Gaussian fading of unit power.
    Channels come in the precision and on the device of the module.

    Args:
        num_aps: Access points; by default 200, or as many as ``ap_placement`` has sites.
        num_users: Single-antenna users.
        antennas_per_ap: Antennas that share an AP's large-scale gains.
        side_m: Side of the square service area.
        wrap_around: Whether opposite edges of the square meet.
        height_m: How far the APs stand above the users.
        edge_snr_db: SNR over a link of ``side_m / 2`` without shadowing, which sets the noise
            by (3); 20 by default.
        link_budget: Sets the noise in physical units, in place of ``edge_snr_db``.
        rician_factor_db: Power of a direct path over the scattered ones; ``None`` is Rayleigh.
        path_loss: By default ``ThreeSlopePathLoss()``.
        shadowing: By default ``LinkShadowing()``.
        ap_placement, user_placement: By default ``UniformPlacement()``.
        deployment_seed: Freezes positions and shadowing at one draw, leaving only the fading to
            change; by default every drop is a new network.
        angular_spread_deg: Correlates an AP's antennas by ``local_scattering``, as a line that
            runs north; by default they fade independently.

    Example:
        >>> ChannelGenerator(num_aps=8, num_users=3, antennas_per_ap=2)(5).coefficients.shape
        torch.Size([5, 16, 3])
    """

    _like: Tensor

    def __init__(
        self,
        num_aps: int | None = None,
        num_users: int = 40,
        *,
        antennas_per_ap: int = 1,
        side_m: float = 1000.0,
        wrap_around: bool = False,
        height_m: float = 0.0,
        edge_snr_db: float | None = None,
        link_budget: LinkBudget | None = None,
        rician_factor_db: float | None = None,
        path_loss: PathLoss | None = None,
        shadowing: Shadowing | None = None,
        ap_placement: Placement | None = None,
        user_placement: Placement | None = None,
        deployment_seed: int | None = None,
        angular_spread_deg: float | None = None,
    ) -> None:
        super().__init__()
        if num_aps is None:
            num_aps = ap_placement.num_sites if isinstance(ap_placement, FixedPlacement) else 200
        self.num_aps = check_count("num_aps", num_aps)
        self.num_users = check_count("num_users", num_users)
        self.antennas_per_ap = check_count("antennas_per_ap", antennas_per_ap)
        self.side_m = check_positive("side_m", side_m)
        self.wrap_around = check_flag("wrap_around", wrap_around)
        self.height_m = check_number("height_m", height_m, least=0)
        if link_budget is not None and edge_snr_db is not None:
            raise ValueError("edge_snr_db and link_budget both set the noise; give only one")
        self.link_budget = link_budget
        self.edge_snr_db = check_number(
            "edge_snr_db", 20 if edge_snr_db is None else edge_snr_db, -100, 120
        )
        if rician_factor_db is not None:
            check_number("rician_factor_db", rician_factor_db, -100, 100)
        self.rician_factor_db = rician_factor_db
        self.path_loss = path_loss or ThreeSlopePathLoss()
        self.shadowing = shadowing or LinkShadowing()
        self.ap_placement = ap_placement or UniformPlacement()
        self.user_placement = user_placement or UniformPlacement()
        for placement, count in ((ap_placement, self.num_aps), (user_placement, self.num_users)):
            if isinstance(placement, FixedPlacement):
                placement.check_fit(count, self.side_m)
        if deployment_seed is not None:
            check_seed("deployment_seed", deployment_seed)
        self.deployment_seed = deployment_seed
        if angular_spread_deg is not None:
            check_number("angular_spread_deg", angular_spread_deg, 0, 180)
            if rician_factor_db is not None:
                raise ValueError(
                    "the direct path of rician_factor_db has a random angle, which "
                    "angular_spread_deg would contradict; give only one"
                )
        self.angular_spread_deg = angular_spread_deg
        self.register_buffer("_like", torch.empty(0), persistent=False)

    def forward(self, batch_size: int, generator: Generator | None = None) -> Channel:
        """Draw ``batch_size`` independent drops, each with one block of fading."""
        check_count("batch_size", batch_size)
        if self.deployment_seed is None:
            drawn = self._deploy(batch_size, generator)
        else:
            drawn = self._deploy(1, torch.Generator().manual_seed(self.deployment_seed))
        gains, aps_m, users_m = (x.expand(batch_size, -1, -1) for x in drawn)
        gains = (
            gains[:, :, None].expand(-1, -1, self.antennas_per_ap, -1).flatten(1, 2).contiguous()
        )
        correlation = self._correlation(aps_m, users_m)
        return Channel(
            gains,
            fade(gains, self.antennas_per_ap, self.rician_factor_db, generator, correlation),
            correlation=correlation,
            antennas_per_ap=self.antennas_per_ap,
            ap_positions_m=aps_m,
            user_positions_m=users_m,
            rician_factor_db=self.rician_factor_db,
        )

    def _layout(self, aps_m: Tensor, users_m: Tensor) -> Layout:
        return Layout(aps_m, users_m, self.side_m if self.wrap_around else None)

    def _correlation(self, aps_m: Tensor, users_m: Tensor) -> Tensor | None:
        if self.angular_spread_deg is None or self.antennas_per_ap == 1:
            return None
        layout = self._layout(aps_m, users_m)
        ground_m = layout.distance_m(aps_m, users_m)
        elevation = torch.atan2(ground_m.new_full((), self.height_m), ground_m)
        return local_scattering(
            layout.azimuth(), elevation, self.angular_spread_deg, self.antennas_per_ap
        )

    def _deploy(self, batch_size: int, generator: Generator | None) -> tuple[Tensor, ...]:
        side_m = self._like.new_full((), self.side_m)
        aps_m = self.ap_placement(batch_size, self.num_aps, side_m, generator)
        users_m = self.user_placement(batch_size, self.num_users, side_m, generator)
        layout = self._layout(aps_m, users_m)
        height_m = self._like.new_full((), self.height_m)
        path_db = self.path_loss(layout.distance_m(aps_m, users_m).hypot(height_m))
        if self.link_budget is None:
            noise_db = self.path_loss((side_m / 2).hypot(height_m)) - self.edge_snr_db  # (3)
        else:
            noise_db = self._like.new_full((), self.link_budget.noise_db)
        gains_db = path_db + self.shadowing(layout, generator) - noise_db
        return (gains_db * (math.log(10) / 10)).exp(), aps_m, users_m

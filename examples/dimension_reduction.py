"""Each AP reduces 32 antennas to 2 streams, after Qiao, Jiang and Yu (arXiv:2403.09004).

19 wrapped hexagonal cells have 2 users each, and a user is detected from its nearest 17 APs.
Without quantization they report 7.07 bit/s/Hz for eigenvectors, 7.64 for a network that sees the
AP's own channel, and 11.18 for learning from all channels. Their fading is real.
"""

import argparse
import cmath
import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

import fhtorch as fh

ANTENNAS, STREAMS, USERS_PER_CELL, CLUSTER = 32, 2, 2, 17
SPACING_M, HEIGHT_M, GAP = 150, 30, 10**0.6
SNR_AT_1_M_DB = 23 - (-169 + 10 * math.log10(20e6)) - (32.5 + 20 * math.log10(2.9))
PATH_LOSS = fh.LogDistancePathLoss(gain_db=SNR_AT_1_M_DB, exponent=2.9)

TURN = cmath.exp(1j * math.pi / 3)
GRID = [(a, b) for a in range(-2, 3) for b in range(-2, 3) if abs(a + b) <= 2]
SITES = SPACING_M * torch.tensor([a + b * TURN for a, b in GRID])
COPIES = SPACING_M * torch.tensor([0, *((3 + 2 * TURN) * TURN**i for i in range(6))])


def draw(count: int, generator: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
    """Channels ``[B, APs, antennas, users]``, and each user's nearest APs, ``[B, users, 17]``."""
    # A hexagon is three rhombi.
    a, b, third = torch.rand(3, count, len(SITES) * USERS_PER_CELL, generator=generator)
    corner = (
        SPACING_M / math.sqrt(3) * torch.exp(1j * math.pi * (1 / 6 + (3 * third).floor() * 2 / 3))
    )
    users = SITES.repeat_interleave(USERS_PER_CELL) + corner * (a + b * TURN**2)
    across = (users[:, None, :, None] - SITES[:, None, None] - COPIES).abs().amin(dim=-1)
    amplitude = 10 ** (PATH_LOSS((across.square() + HEIGHT_M**2).sqrt()) / 20)
    fading = torch.randn(count, len(SITES), ANTENNAS, users.shape[-1], generator=generator)
    return amplitude[:, :, None] * fading, across.mT.topk(CLUSTER, largest=False).indices


def rate(directions: Tensor, channel: Tensor, nearest: Tensor) -> Tensor:
    """Each drop's mean rate, behind each AP's ``[B, APs, antennas, streams]`` and MMSE."""
    streams = torch.linalg.qr(directions).Q.mT @ channel  # so that the noise stays white
    cluster = streams.take_along_dim(nearest.flatten(1)[..., None, None], dim=1)
    cluster = cluster.view(len(channel), channel.shape[-1], -1, channel.shape[-1]).double()
    own = cluster.diagonal(dim1=1, dim2=3).mT[..., None]
    covariance = cluster @ cluster.mT - own @ own.mT + torch.eye(CLUSTER * STREAMS)
    sinr = (own * torch.linalg.solve(covariance, own)).sum(dim=(-2, -1))
    return (1 + sinr / GAP).log2().mean(dim=-1)


def eigenvectors(channel: Tensor) -> Tensor:
    """The strongest of each AP's own channel."""
    return torch.linalg.eigh(channel @ channel.mT).eigenvectors[..., -STREAMS:]


class Local(nn.Module):
    """Weighs the users by their strengths at the AP, and takes directions that suppress the rest.

    They are (I + H·diag(w)·Hᵀ)⁻¹·h for the AP's strongest users h, with learned weights w.
    """

    def __init__(self) -> None:
        super().__init__()
        self.weigh = nn.Sequential(nn.Linear(3, 32), nn.Tanh(), nn.Linear(32, 1))

    def forward(self, channel: Tensor) -> Tensor:
        strength, order = channel.square().sum(dim=-2).log().sort(descending=True)
        channel = channel.take_along_dim(order[..., None, :], dim=-1)
        rank = torch.arange(1, strength.shape[-1] + 1).log().expand_as(strength)
        features = [strength - strength[..., 1:2], strength - strength.mean(-1, keepdim=True), rank]
        weights = (3 * self.weigh(torch.stack(features, dim=-1))[..., 0] - strength).exp()
        covariance = torch.eye(ANTENNAS) + (channel * weights[..., None, :]) @ channel.mT
        return torch.linalg.solve(covariance, channel[..., :STREAMS])


def ascend(parameters: list, score: Callable[[], Tensor], steps: int, learning_rate: float) -> None:
    """Adam with a falling rate."""
    optimizer = torch.optim.Adam(parameters, learning_rate, maximize=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        score().mean().backward()
        optimizer.step()
        schedule.step()


def main(steps: int = 150, num_drops: int = 48, learning_rate: float = 0.05) -> dict[str, float]:
    """Returns each method's mean rate, on the same unseen drops."""
    torch.manual_seed(0)
    local = Local()

    def on_new_drops() -> Tensor:
        channel, nearest = draw(4)
        return rate(local(channel), channel, nearest)

    ascend(list(local.parameters()), on_new_drops, steps, learning_rate / 2)
    test = draw(num_drops, torch.Generator().manual_seed(1))
    # With all channels at hand, each drop's directions are themselves what is learned.
    joint = eigenvectors(test[0]).clone().requires_grad_()
    ascend([joint], lambda: rate(joint, *test), steps, learning_rate)

    methods = {"eigenvectors": eigenvectors(test[0]), "local": local(test[0]), "global": joint}
    rates = {name: rate(each, *test).detach() for name, each in methods.items()}
    for name, each in rates.items():
        print(f"{name}: {each.mean():.2f} ± {2 * each.std() / math.sqrt(num_drops):.2f} bit/s/Hz")
    return {name: float(each.mean()) for name, each in rates.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=150)
    main(parser.parse_args().steps)

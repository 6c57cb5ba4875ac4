"""A channel estimator that learns what to make of clipped pilots.

LMMSE takes every antenna's quantizer to have its average gain and distortion. An antenna whose
pilots were clipped has less of the first and more of the second, and the cells tell which were.
"""

import argparse

import torch
from torch import Tensor, nn

import fhtorch as fh


class ClippingAware(fh.ChannelEstimator):
    """Untrained, it is LMMSE."""

    def __init__(self) -> None:
        super().__init__()
        self.slopes = nn.Parameter(torch.zeros(2))

    def estimate(self, pilots: fh.Observation) -> tuple[Tensor, Tensor]:
        gains = pilots.statistics.gains
        clipped = (pilots.upper - pilots.lower).isinf().to(gains).mean(dim=(-2, -1))
        on_gain, on_noise = (10 * self.slopes * clipped[..., None]).exp().unbind(dim=-1)
        alpha, noise = pilots.alpha.to(gains) * on_gain, pilots.state.noise.to(gains) * on_noise
        return self(pilots.samples, pilots.symbols, gains, alpha, noise)


def main(steps: int = 200, learning_rate: float = 0.03) -> tuple[float, float]:
    """Returns the mean SINR in dB behind LMMSE and the trained estimator, on unseen drops."""
    torch.manual_seed(0)
    source = fh.ChannelGenerator(num_aps=32, num_users=8)
    plain, own = (
        fh.Uplink(fh.UniformQuantizer(bits=4), csi="estimated", estimator=estimator)
        for estimator in (None, ClippingAware())
    )
    optimizer = torch.optim.Adam(own.parameters(), learning_rate)
    for _ in range(steps):
        optimizer.zero_grad()
        (-own.sinr(source(32)).log10().mean()).backward()
        optimizer.step()

    @torch.no_grad()
    def sinr_db(uplink: fh.Uplink) -> float:
        generator = torch.Generator().manual_seed(1)
        sinr = uplink.eval().sinr(source(500, generator), generator=generator)
        return float(10 * sinr.log10().mean())

    found = sinr_db(plain), sinr_db(own)
    print("SINR: LMMSE {:.1f} dB, trained {:.1f} dB".format(*found))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    main(parser.parse_args().steps)

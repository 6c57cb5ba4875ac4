"""A vector quantizer: each complex sample becomes the number of its nearest codeword.

No gradient passes a nearest-neighbour search, so the SINR can only train the decoder's points.
The encoder's codewords get a loss of their own, their distance from the samples that chose them,
as in van den Oord, Vinyals and Kavukcuoglu, "Neural discrete representation learning" (2017).
"""

import argparse

import torch
from torch import Tensor, nn

import fhtorch as fh


class VectorQuantizer(fh.WireCodec):
    """4ᵇ codewords in the plane, for b bits a rail."""

    needs = "gains"

    def __init__(self, bits: int) -> None:
        super().__init__()
        start = 0.3 * torch.randn(4**bits, 2)
        self.codewords, self.points = nn.Parameter(start), nn.Parameter(start.clone())

    def layout(self, known: fh.Known) -> fh.Words:
        return fh.Words((known.antennas_per_ap, known.num_symbols), levels=len(self.codewords))

    def encode(self, x: Tensor, known: fh.Known) -> Tensor:
        vectors = torch.view_as_real(x / rms(known)).detach()
        distances = (vectors[..., None, :] - self.codewords).square().sum(dim=-1)
        distance, nearest = distances.min(dim=-1)
        fh.add_loss("codebook", distance)
        return nearest

    def decode(self, words: Tensor, known: fh.Known) -> Tensor:
        return torch.view_as_complex(self.points[words.flatten(-3, -2).long()]) * rms(known)


def rms(known: fh.Known) -> Tensor:
    """Of each antenna's samples, on average over fading."""
    return (known.gains.sum(dim=-1, keepdim=True) + 1).sqrt()


def main(steps: int = 300, learning_rate: float = 0.03, weight: float = 1.0) -> tuple[float, float]:
    """Returns the mean SINR in dB of the paper's quantizer and of this one, on unseen drops.

    Both have 2 bits a rail and a fitted receiver. ``weight`` is that of the encoder's own loss.
    """
    torch.manual_seed(0)
    source = fh.ChannelGenerator(num_aps=16, num_users=4)
    plain, own = (fh.Uplink(q, "fitted") for q in (fh.UniformQuantizer(2), VectorQuantizer(2)))
    optimizer = torch.optim.Adam(own.parameters(), learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        with fh.collect_losses() as losses:
            sinr = own.sinr(source(8), num_symbols=200)
        optimizer.zero_grad()
        (weight * losses["codebook"] - 10 * sinr.log10().mean()).backward()
        optimizer.step()
        schedule.step()

    @torch.no_grad()
    def sinr_db(uplink: fh.Uplink) -> float:
        generator = torch.Generator().manual_seed(1)
        sinr = uplink.eval().sinr(source(200, generator), None, 1000, generator)
        return float(10 * sinr.log10().mean())

    found = sinr_db(plain), sinr_db(own)
    print("SINR: uniform {:.1f} dB, vector quantizer {:.1f} dB".format(*found))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    main(parser.parse_args().steps)

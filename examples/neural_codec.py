"""A small neural codec on the wire, trained in a plain torch loop.

Each AP bends its rails by a network, and the words are entropy-coded under a learned table. The
loss is the SINR and a price on the bits that the wire counts.
"""

import argparse

import torch
from torch import Tensor, nn

import fhtorch as fh

LEVELS, DB_PER_BIT = 17, 6.0


class Bent(fh.WireCodec):
    """The words are f(rail/RMS) for a learned f, which the central unit undoes by a learned g."""

    needs = "gains"

    def __init__(self) -> None:
        super().__init__()
        self.log_gain = nn.Parameter(torch.zeros(()))
        self.logits = nn.Parameter(torch.zeros(LEVELS))
        self.bend, self.unbend = (
            nn.Sequential(nn.Linear(1, 8), nn.Tanh(), nn.Linear(8, 1)) for _ in range(2)
        )

    def layout(self, known: fh.Known) -> fh.Words:
        return fh.Words((known.antennas_per_ap, known.num_symbols, 2), logits=self.logits)

    def encode(self, x: Tensor, known: fh.Known) -> Tensor:
        rails = torch.view_as_real(x / rms(known)) * self.log_gain.exp()
        return rails + self.bend(rails[..., None])[..., 0] / 4 + LEVELS // 2

    def decode(self, words: Tensor, known: fh.Known) -> Tensor:
        rails = words.flatten(-4, -3) - LEVELS // 2
        rails = rails + self.unbend(rails[..., None])[..., 0] / 4
        return torch.view_as_complex(rails / self.log_gain.exp()) * rms(known)


def rms(known: fh.Known) -> Tensor:
    """Of each antenna's rails, on average over fading."""
    return ((known.gains.sum(dim=-1, keepdim=True) + 1) / 2).sqrt()


def main(steps: int = 300, learning_rate: float = 0.03) -> tuple[float, float]:
    """Returns the mean SINR in dB and the bits per rail, on unseen drops."""
    torch.manual_seed(0)
    source, uplink = fh.ChannelGenerator(num_aps=16, num_users=4), fh.Uplink(Bent())

    def measure(num_drops: int, generator: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        outcome = uplink.simulate(source(num_drops, generator), 200, generator)
        return 10 * outcome.sinr.log10().mean(), outcome.sent_bits.mean()

    optimizer = torch.optim.Adam(uplink.parameters(), learning_rate)
    for _ in range(steps):
        sinr_db, bits = measure(8)
        optimizer.zero_grad()
        (DB_PER_BIT * bits - sinr_db).backward()
        optimizer.step()

    fh.check_link(uplink.eval(), source(1))
    with torch.no_grad():
        sinr_db, bits = measure(100, torch.Generator().manual_seed(1))
    print(f"{sinr_db:.1f} dB at {bits:.2f} bits per rail")
    return float(sinr_db), float(bits)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    main(parser.parse_args().steps)

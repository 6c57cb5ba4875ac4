"""One-bit precoding by SQUID, as a downlink codec.

From Jacobsson, Durisi, Coldrey, Goldstein and Studer, "Quantized Precoding for Massive MU-MIMO"
(2017). It minimizes ‖s − H·b‖² + λ·‖b‖∞² by Douglas–Rachford splitting, and sends the signs of b.
"""

import torch

import fhtorch as fh

ROUNDS = 50


class Squid(fh.DownlinkCodec):
    """The central unit chooses one bit for each rail of each antenna, from the users' symbols."""

    needs, precodes = "all channels", True

    def layout(self, known: fh.Known) -> fh.Words:
        return fh.Words((known.antennas_per_ap, known.num_symbols, 2), levels=2)

    def encode(self, x: torch.Tensor, known: fh.Known) -> torch.Tensor:
        snr = known.gains.mean(dim=(-2, -1), keepdim=True)
        h = known.coefficients.mH / snr.sqrt()
        users, antennas = h.shape[-2:]
        inverse = h.mH @ torch.linalg.inv(h @ h.mH + torch.eye(users, device=h.device) / 2)
        b = c = torch.zeros_like(inverse @ x)
        for _ in range(ROUNDS):
            reflected = 2 * b - c
            c = c - b + reflected + inverse @ (x - h @ reflected)
            b = flattened(c, 2 * users * antennas / snr)
        return (torch.view_as_real(b) > 0).to(snr).unflatten(-3, (known.num_aps, -1))

    def decode(self, words: torch.Tensor, known: fh.Known) -> torch.Tensor:
        return torch.view_as_complex(2 * words - 1)  # the link scales this to the power limit


def flattened(c: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
    """The proximal step of weight·‖b‖∞², which clips all rails of a symbol to one level."""
    sizes = torch.cat([c.real, c.imag], dim=-2).abs().sort(dim=-2, descending=True).values
    count = torch.arange(1, sizes.shape[-2] + 1, device=c.device)[:, None]
    level = (sizes.cumsum(dim=-2) / (2 * weight + count)).amax(dim=-2, keepdim=True)
    return torch.complex(c.real.clamp(-level, level), c.imag.clamp(-level, level))


@torch.no_grad()
def main(snr_db: float = 0, drops: int = 32) -> dict[str, float]:
    """The bit error rates of QPSK, for 128 antennas and 16 users."""
    generator = torch.Generator().manual_seed(0)
    channel = fh.IIDChannel(snr_db=snr_db)(drops, generator)
    zero_forcing = fh.CentralPrecoder(fh.ZeroForcingDetector(), power="common")
    links = {
        "SQUID": fh.Downlink(Squid(), symbols="qpsk"),
        "zero forcing": fh.Downlink(fh.UniformQuantizer(1), precoder=zero_forcing, symbols="qpsk"),
    }
    found = {}
    for name, link in links.items():
        quality = link.measure(channel, num_symbols=200, generator=generator, count_errors=True)
        found[name] = quality.bit_error_rate.mean().item()
    return found


if __name__ == "__main__":
    for name, rate in main().items():
        print(f"{name}: a bit error rate of {rate:.3f} at one bit and 0 dB")

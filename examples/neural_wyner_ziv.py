"""Neural Wyner–Ziv coding of a Gaussian, after Özyılkan, Ballé and Erkip.

"Learned Wyner-Ziv Compressors Recover Binning" (2023): the encoder sees a unit Gaussian X, and the
decoder has Y = X + noise of variance 0.01. With a plain entropy coder their plot shows an error of
−23.4 dB at 1.9 bits, where the bound is −20.04 − 6.02·R. A quantizer of that rate without binning
adds next to nothing to Y alone, at −20.04 dB.

The encoder is a distribution over words. The loss is its exact expectation, so no gradient
estimator is needed; evaluation takes the likeliest word.
"""

import argparse
import math

import torch
from torch import Tensor, nn

import fhtorch as fh

NOISE_STD, NUM_WORDS, WIDTH, NUM_WAVES = 0.1, 4, 64, 48


class Network(nn.Module):
    """From one number to one for each word, on waves of random frequency."""

    def __init__(self) -> None:
        super().__init__()
        self.waves = nn.Linear(1, NUM_WAVES)
        nn.init.uniform_(self.waves.weight, -12, 12)
        nn.init.uniform_(self.waves.bias, -math.pi, math.pi)
        self.layers = nn.Sequential(
            nn.Linear(NUM_WAVES, WIDTH), nn.SiLU(), nn.Linear(WIDTH, NUM_WORDS)
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(self.waves(x[:, None]).sin())


def draw(count: int, generator: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
    """X and Y."""
    x, noise = torch.randn(2, count, generator=generator)
    return x, x + NOISE_STD * noise


def main(steps: int = 3000, learning_rate: float = 0.01, seed: int = 0) -> tuple[float, float]:
    """Returns the bits and the error in dB, on unseen samples."""
    torch.manual_seed(seed)
    encoder, decoder, logits = Network(), Network(), nn.Parameter(torch.zeros(NUM_WORDS))
    parameters = [*encoder.parameters(), *decoder.parameters(), logits]
    optimizer = torch.optim.Adam(parameters, learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)

    def errors(x: Tensor, y: Tensor) -> Tensor:
        """After each word; the decoder only corrects what Y alone would give."""
        return (y[:, None] / (1 + NOISE_STD**2) + NOISE_STD * decoder(y) - x[:, None]).square()

    for step in range(steps):
        x, y = draw(2048)
        chances = encoder(x).softmax(dim=-1)
        bits = fh.Words((), logits=logits).bits(torch.arange(NUM_WORDS).float()).float()
        error_db = 10 * (chances * errors(x, y)).sum(dim=-1).mean().log10()
        # Early on, a reward for doubt keeps the encoder from settling on its first bins.
        doubt = torch.special.entr(chances + 1e-9).sum(dim=-1).mean() * max(0, 1 - 2 * step / steps)
        optimizer.zero_grad()
        (error_db + (chances @ bits).mean().sub(1.9).clamp(min=0).mul(40) - doubt).backward()
        optimizer.step()
        schedule.step()

    with torch.no_grad():
        x, y = draw(200_000, torch.Generator().manual_seed(1))
        words = encoder(x).argmax(dim=-1)
        rate = float(fh.Words(words.shape, logits=logits).bits(words.float())) / len(words)
        error = float(10 * errors(x, y).gather(-1, words[:, None]).mean().log10())
        cells = len(encoder(torch.linspace(-2, 2, 4000)).argmax(dim=-1).unique_consecutive())
    print(f"{error:.2f} dB at {rate:.2f} bits; {NUM_WORDS} words share {cells} cells within ±2")
    return rate, error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))

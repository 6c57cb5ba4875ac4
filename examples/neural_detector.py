"""A neural detector behind 2-bit quantizers, trained on the cross-entropy of the users' bits.

It cancels each user's interference by soft decisions on the others, and a network weighs what is
left. A detector that is not linear has no SINR, so it is compared with MMSE by its bit errors.
"""

import argparse
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

import fhtorch as fh

ROUNDS, AMPLITUDE = 3, 0.5**0.5  # that of a QPSK rail


class Detection(NamedTuple):
    """Estimates ``[..., K, T]``, and ln P(1)/P(0) of their bits, ``[..., K, T, 2]``."""

    symbols: Tensor
    logits: Tensor


class Cancelling(nn.Module):
    """For QPSK and any numbers of antennas and users. Untrained, it decides as MMSE does."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.ModuleList(nn.Linear(4, 16) for _ in range(ROUNDS))
        self.output = nn.Parameter(torch.zeros(ROUNDS, 16))

    def forward(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        linear = fh.MMSEDetector()(y, coefficients, noise_var)
        matched = (coefficients / noise_var[..., None]).mH
        gram, filtered = matched @ coefficients, matched @ y
        strength = gram.diagonal(dim1=-2, dim2=-1).real[..., None]
        first = logits = (
            4 * AMPLITUDE * torch.view_as_real(linear.symbols * (1 + linear.sinr[..., None]))
        )
        for hidden, output in zip(self.hidden, self.output, strict=True):
            soft = torch.view_as_complex(AMPLITUDE * (logits / 2).tanh())
            alone = torch.view_as_real((filtered - gram @ soft) / strength + soft)
            context = (
                each[..., None].log1p().expand_as(alone)
                for each in (strength, linear.sinr[..., None])
            )
            features = torch.stack([alone, (first / 8).tanh(), *context], dim=-1)
            mirrored = features * features.new_tensor([-1, -1, 1, 1])  # the bits are symmetric
            logits = logits + (hidden(features).tanh() - hidden(mirrored).tanh()) @ output
        return Detection(torch.view_as_complex(AMPLITUDE * (logits / 2).tanh()), logits)


def main(steps: int = 300, learning_rate: float = 0.03) -> tuple[float, float]:
    """Returns the bit error rates of MMSE and of the trained detector, on the same unseen drops."""
    torch.manual_seed(0)
    source = fh.ChannelGenerator(num_aps=8, num_users=6)
    linear, neural = (
        fh.Uplink(fh.UniformQuantizer(bits=2), symbols="qpsk", detector=detector)
        for detector in (None, Cancelling())
    )
    optimizer = torch.optim.Adam(neural.parameters(), learning_rate)
    for _ in range(steps):
        outcome = neural.simulate(source(32), num_symbols=64)
        optimizer.zero_grad()
        binary_cross_entropy_with_logits(outcome.logits, outcome.bits).backward()
        optimizer.step()

    @torch.no_grad()
    def bit_error_rate(uplink: fh.Uplink) -> float:
        generator = torch.Generator().manual_seed(1)
        outcome = uplink.eval().simulate(source(200, generator), 200, generator)
        return float(((outcome.logits > 0) != outcome.bits).float().mean())

    rates = bit_error_rate(linear), bit_error_rate(neural)
    print("Bit error rate: MMSE {:.4f}, trained {:.4f}".format(*rates))
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    main(parser.parse_args().steps)

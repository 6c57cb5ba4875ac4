"""Unit-power alphabets: Gaussian, and square QAM with Gray labels."""

import math
from collections.abc import Sequence

import torch
from torch import Generator, Tensor

from fhtorch.core.tensors import integers, normal

BITS_PER_RAIL = {"gaussian": 0, "qpsk": 1, "16qam": 2, "64qam": 3}


def draw_symbols(
    alphabet: str, shape: Sequence[int], like: Tensor, generator: Generator | None
) -> Tensor:
    """Independent symbols with the precision and device of the complex tensor ``like``."""
    if alphabet == "gaussian":
        return normal(shape, like, generator)
    count, spacing = _rail(alphabet)
    index = integers(count, (*shape, 2), like, generator).to(like.real.dtype)
    return torch.view_as_complex(index.sub_((count - 1) / 2).mul_(spacing))


def from_gaussian(alphabet: str, draws: Tensor) -> Tensor:
    """Symbols of the alphabet, each the same quantile of it as that complex Gaussian draw is."""
    if alphabet == "gaussian":
        return draws
    count, spacing = _rail(alphabet)
    index = ((1 + torch.view_as_real(draws).erf()) * (count / 2)).floor().clamp(max=count - 1)
    return torch.view_as_complex((index - (count - 1) / 2) * spacing)


def bit_errors(alphabet: str, estimates: Tensor, sent: Tensor) -> Tensor:
    """The share of each symbol's bits that hard decisions on unbiased estimates get wrong."""
    wrong = _labels(alphabet, estimates) ^ _labels(alphabet, sent)
    bits = BITS_PER_RAIL[alphabet]
    on_i, on_q = sum((wrong >> bit) & 1 for bit in range(bits)).unbind(-1)  # type: ignore[union-attr]
    return (on_i + on_q).to(sent.real.dtype) / (2 * bits)


def to_bits(alphabet: str, symbols: Tensor) -> Tensor:
    """The nearest symbols' Gray labels as 0 and 1, ``[..., B]``: I's, highest first, then Q's."""
    places = torch.arange(BITS_PER_RAIL[alphabet] - 1, -1, -1, device=symbols.device)
    return (_labels(alphabet, symbols)[..., None] >> places & 1).flatten(-2).to(symbols.real.dtype)


def bit_logits(alphabet: str, estimates: Tensor, noise_var: Tensor) -> Tensor:
    """ln P(1)/P(0) for those bits, from unbiased estimates in complex Gaussian noise."""
    points = torch.tensor(rail_amplitudes(alphabet), device="cpu").to(estimates.real)
    is_one = to_bits(alphabet, torch.complex(points, points))[:, : BITS_PER_RAIL[alphabet]].T > 0
    distance = (torch.view_as_real(estimates)[..., None, None] - points).square()
    likelihood = distance / -noise_var[..., None, None, None]
    ones, zeros = (likelihood.where(own, -math.inf).logsumexp(dim=-1) for own in (is_one, ~is_one))
    return (ones - zeros).flatten(-2)


def bit_amplitudes(alphabet: str) -> list[float]:
    """A QAM rail is a sum of independent terms ±a, one for each of its bits; these are the a."""
    return [_rail(alphabet)[1] * 2**bit / 2 for bit in range(BITS_PER_RAIL[alphabet])]


def rail_amplitudes(alphabet: str) -> list[float]:
    """The values that a QAM rail takes, ascending."""
    count, spacing = _rail(alphabet)
    return [spacing * (index - (count - 1) / 2) for index in range(count)]


def _rail(alphabet: str) -> tuple[int, float]:
    """How many amplitudes a rail has, and how far apart they are."""
    count = 2 ** BITS_PER_RAIL[alphabet]
    return count, math.sqrt(6 / (count**2 - 1))


def _labels(alphabet: str, symbols: Tensor) -> Tensor:
    count, spacing = _rail(alphabet)
    position = torch.view_as_real(symbols.detach()) / spacing
    index = position.add_(count / 2).clamp_(0, count - 1).to(torch.uint8)
    return index ^ (index >> 1)

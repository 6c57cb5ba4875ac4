"""What one AP can decode by itself: successive cancellation of the blocks that pass their CRC."""

from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel.alphabets import rail_amplitudes
from fhtorch.channel.slot import BLOCK_CARRIERS
from fhtorch.core.tensors import as_double, squared
from fhtorch.metrics.quality import rate
from fhtorch.nr.chain import HOPELESS, Chain
from fhtorch.receiver.across_slot import Response
from fhtorch.receiver.solve import regularized_inverse

_METRICS_AT_ONCE = 2**22


class DecodedBlocks(NamedTuple):
    """Each AP's guess of each user's block, ``[APs, K, size]``, and whether its CRC passed."""

    bits: Tensor
    passed: Tensor


class _Pairs(NamedTuple):
    """Users beside their strongest interferers, with all others taken as Gaussian noise.

    The log-likelihood of two symbols s is 2·Re(sᴴ·matched) − sᴴ·gram·s.
    """

    matched: Tensor  # [pairs, symbols, subcarriers, 2]
    gram: Tensor  # [pairs, symbols or 1, subcarriers, 2, 2]


def decode_and_cancel(grid: Tensor, estimate: Response, chain: Chain) -> DecodedBlocks:
    """Try every user, take out those that pass, and try again for as long as any does.

    Args:
        grid: Of a batch of APs, in unit noise, ``[APs, N, 14, subcarriers]``.
        estimate: Each AP's own, whose error counts as noise.
        chain: Of the link.
    """
    is_data = ~chain.dmrs.is_pilot.to(grid.device)
    rms = (1 + estimate.error.sum(dim=-1)).sqrt().repeat_interleave(BLOCK_CARRIERS, dim=1)
    y = grid[:, :, is_data].movedim(1, -1) / rms[:, None].to(grid.real)  # [APs, symbols, F, N]
    values = estimate.on(is_data).expand(*[-1] * 5, BLOCK_CARRIERS)
    channel = values.permute(0, 4, 1, 5, 2, 3).flatten(2, 3) / rms[:, None, ..., None].to(y.real)

    bits = y.real.new_zeros(len(y), channel.shape[-1], chain.block_bits)
    passed = torch.zeros_like(bits[..., 0], dtype=torch.bool)
    aps = torch.arange(len(y), device=y.device)
    while len(aps):
        symbols = chain.transmitter(bits[aps])[:, :, 0, is_data] * passed[aps, :, None, None]
        rest = y[aps] - (channel[aps] * symbols.movedim(1, -1)[..., None, :]).sum(dim=-1)
        at, users, pairs = _hopeful(rest, channel[aps] * ~passed[aps, None, None, None], chain)
        size = max(1, _METRICS_AT_ONCE // (y[0, ..., 0].numel() * len(_points(chain))))
        parts = zip(*(each.split(size) for each in pairs), strict=True)
        found, is_good = chain.decode(torch.cat([_logits(_Pairs(*x), chain) for x in parts]))
        at, users = aps[at[is_good]], users[is_good]
        bits[at, users], passed[at, users] = found[is_good], True
        aps = at.unique()
    return DecodedBlocks(bits, passed)


def _hopeful(y: Tensor, channel: Tensor, chain: Chain) -> tuple[Tensor, Tensor, _Pairs]:
    """The APs and users whose blocks might pass if the strongest interferer were gone."""
    # A silent user more gives even a lone one an interferer.
    channel = torch.nn.functional.pad(as_double(channel), (0, 1))
    errors = regularized_inverse(channel.mH @ channel)
    estimates = (errors @ channel.mH @ as_double(y)[..., None])[..., 0]
    count = channel.shape[-1]
    others = 1 - 2 * torch.eye(count, device=y.device)
    strongest = ((1 + squared(channel).mean(dim=(1, 2, 3)))[:, None] * others).argmax(dim=-1)
    pairs = torch.stack([torch.arange(count, device=y.device).expand_as(strongest), strongest], -1)
    aps = torch.arange(len(y), device=y.device)[:, None, None]
    covariance = errors[aps[..., None], :, :, pairs[..., None], pairs[..., None, :]]
    precision = torch.linalg.inv(covariance.movedim((2, 3), (-2, -1)))  # [APs, K, t, F, 2, 2]
    gram = precision - torch.eye(2, device=y.device)
    needed = HOPELESS * chain.block_bits / y[0, ..., 0].numel()
    at, users = (rate(gram[..., 0, 0].real).mean(dim=(-2, -1)) > needed).nonzero().mT
    own = estimates[at[:, None], :, :, pairs[at, users]].movedim(1, -1)
    matched = (precision[at, users] @ own[..., None])[..., 0]
    return at, users, _Pairs(matched.to(y), gram[at, users].to(y))


def _logits(pairs: _Pairs, chain: Chain) -> Tensor:
    """Of the first user's coded bits, summed over the interferer's symbols rail by rail."""
    points, (matched, gram) = _points(chain), (each[..., None] for each in pairs)
    amplitudes = points.real.new_tensor(rail_amplitudes(chain.alphabet))
    own = 2 * (points.conj() * matched[..., 0, :]).real - gram[..., 0, 0, :].real * squared(points)
    left = torch.view_as_real(matched[..., 1, :] - gram[..., 1, 0, :] * points)
    other = [2 * level * left - level**2 * gram[..., 1, 1, :, None].real for level in amplitudes]
    likelihood = own + torch.stack(other).logsumexp(dim=0).sum(dim=-1)
    labels = chain.demapper(points, torch.ones_like(points.real)).view(len(points), -1) > 0
    logits = [
        likelihood[..., is_one].logsumexp(dim=-1) - likelihood[..., ~is_one].logsumexp(dim=-1)
        for is_one in labels.mT
    ]
    return torch.stack(logits, dim=-1).flatten(1)


def _points(chain: Chain) -> Tensor:
    return chain.demapper.constellation.points

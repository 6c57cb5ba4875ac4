"""Blocks under 5G's LDPC code, with Sionna's encoder, soft demapper and decoder."""

import math
from typing import Any

import torch
from torch import Generator, Tensor

from fhtorch.channel.alphabets import BITS_PER_RAIL
from fhtorch.core.arguments import check_number
from fhtorch.core.extras import sionna
from fhtorch.core.recent import cached
from fhtorch.core.tensors import at_each, integers, ratio, squared
from fhtorch.link.connection import Connection
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.link.turns import Turns

_ITERATIONS = 20
_HIGHEST_RATE = 948 / 1024
_CODEWORDS_AT_ONCE = 256


@torch.no_grad()
def block_errors(
    link: Connection | Turns, code_rate: float, generator: Generator | None = None
) -> Tensor:
    """Send one codeword for each user and block, and say which were lost, ``[..., K]``.

    A codeword fills the block's data symbols. The decoder gets the detector's own logits, or else
    those of a demapper that takes gain and noise from what the central unit knows, and never from
    the symbols that were sent. Symbols that the codec's decoder gave up on are erased.

    Args:
        link: From ``Uplink.connect``, with QAM, and a detector that has a combiner or logits.
        code_rate: From 1/5 to 5G's highest, 0.926.
        generator: For the bits and the noise.
    """
    if isinstance(link, Turns):
        return torch.stack([block_errors(b, code_rate, generator) for b in link.served], dim=-2)
    assert isinstance(link, FlatConnection)
    frame, like = link.air.frame, link.channel.coefficients
    bits_per_symbol = 2 * BITS_PER_RAIL[frame.symbols]
    if not bits_per_symbol:
        raise ValueError(f"a code rate needs QAM symbols, got {frame.symbols}")
    length = bits_per_symbol * frame.num_symbols
    size = round(check_number("code_rate", code_rate, 0.2, 0.926) * length)
    size = min(max(size, math.ceil(length / 5)), math.floor(length * _HIGHEST_RATE))
    encoder, mapper, demapper, decoder = _chain(size, length, bits_per_symbol, str(like.device))

    bits = integers(2, (*like.shape[:-2], like.shape[-1], size), like, generator).float()
    sent, count = mapper(encoder(bits)).to(like), frame.num_symbols
    if link.block_symbols > count:  # other fadings follow, which share the APs' power limit
        sent = torch.cat([sent, link.air.draw(link.block_symbols - count, generator)], dim=-1)
    received = link.send(sent, generator)
    estimates, logits = link.detect(received)[:2]
    estimates = estimates[..., :count]
    if logits is not None:  # 5G alternates between I's bits and Q's, and each is ours inverted
        ratios = -logits.unflatten(-1, (2, -1)).mT.flatten(-3).float()
    elif link.combiner is not None:
        gain, residual = link.state.gain_and_residual(link.combiner)
        unbiased = ratio(estimates, gain[..., None]).to(torch.complex64)
        noise_var = (residual / squared(gain)).nan_to_num(1e9).clamp(1e-9, 1e9).float()
        ratios = demapper(unbiased, noise_var[..., None])
    else:
        raise ValueError(
            "a code rate needs a detector that gives logits, or has a combiner to predict its "
            f"noise; {type(link.detector).__name__} has neither"
        )
    if received.failed is not None:
        ratios = ratios * at_each(~received.failed, bits_per_symbol)[..., None, :]
    ratios = ratios.reshape(-1, length)
    decoded = torch.cat([decoder(part) for part in ratios.split(_CODEWORDS_AT_ONCE)])
    return (decoded.view_as(bits) != bits).any(dim=-1)


@cached(4)
def _chain(size: int, length: int, bits_per_symbol: int, device: str) -> tuple[Any, ...]:
    ldpc, phy = sionna("block errors", "sionna.phy.fec.ldpc"), sionna("block errors")
    where = {"precision": "single", "device": device}
    try:
        encoder = ldpc.LDPC5GEncoder(size, length, bits_per_symbol, **where)
    except ValueError as error:
        raise ValueError(
            f"5G has no LDPC code from {size} to {length} bits ({error}); change the code rate "
            "or block_length"
        ) from None
    return (
        encoder,
        phy.mapping.Mapper("qam", bits_per_symbol, **where),
        phy.mapping.Demapper("app", "qam", bits_per_symbol, **where),
        ldpc.LDPC5GDecoder(encoder, num_iter=_ITERATIONS, **where),
    )

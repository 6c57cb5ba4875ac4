"""As much as can be checked of a codec that counts its own bits."""

import math

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.core.parts import ContractError, mostly_close, seeded
from fhtorch.core.tensors import as_double, diagonal, normal, scale_rows
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.wire.self_counting import Codec, deliver

_TRIED_APS = 12
_SPARE_BITS, _SPARE_SHARE = 16, 0.05  # by which a packet may be longer than was claimed
_SAMPLING_BITS = 0.5  # for each antenna and symbol: the error of an information measured on a block


def faults(codec: Codec, x: Tensor, channel: Channel) -> list[str]:
    """What is wrong with a codec for certain, from samples ``[..., M, T]``."""
    block = (0,) * (x.ndim - 2)
    x, channel = x[block], channel[block]
    try:
        packets = codec.compress(x, channel)
    except NotImplementedError:
        packets = None
    found = _leaks(codec, x, channel, packets)
    if packets is None:
        return found
    samples, bits = deliver(codec, x, channel, seeded())
    sizes = bits.new_tensor([8 * len(packet) for packet in packets])
    if (sizes > (1 + _SPARE_SHARE) * bits + _SPARE_BITS).any():
        raise ContractError(
            f"it claims {bits.sum():.0f} bits, and its compress takes {sizes.sum():.0f}"
        )
    try:
        if not mostly_close(codec.decompress(packets, channel, x.shape[-1]), samples, 1e-3):
            found.append("its forward gives other samples than its decompress")
    except NotImplementedError:
        pass
    return found


def refuse_overclaim(codec: Codec, channel: Channel, num_symbols: int) -> None:
    """Its streams must not say more of the samples than its bits could.

    For independent Gaussian samples, an AP's packet has at least their mutual information with
    its streams, and that is at least −log₂ det of the share that a linear fit leaves unexplained.
    A codec for ``all channels`` may rely on the samples' correlation, and is not tried.
    """
    if codec.needs == "all channels":
        return
    channel = channel[(0,) * (channel.gains.ndim - 2)]
    white = normal((len(channel.gains), num_symbols), channel.coefficients, seeded(2))
    x = scale_rows(white, channel.antenna_power().sqrt())
    samples, bits = deliver(codec, x, channel, seeded())
    if len(samples) % channel.num_aps:
        return
    own, streams = (
        as_double(each).unflatten(0, (channel.num_aps, -1)) for each in (white, samples)
    )
    fit = own @ streams.mH @ regularized_inverse(streams @ streams.mH, 1e-30) @ streams
    covariances = [each @ each.mH for each in (own, own - fit)]
    diagonal(covariances[1]).add_(1e-12)
    before, after = (torch.linalg.slogdet(each).logabsdet for each in covariances)
    carried = float((before - after).sum()) / math.log(2) / len(x)
    claimed = float(bits.sum()) / x.numel()
    if carried > claimed + _SAMPLING_BITS:
        raise ContractError(
            f"it claims {claimed / 2:.2f} bits a rail, and delivers at least {carried / 2:.2f}"
        )


def _leaks(codec: Codec, x: Tensor, channel: Channel, packets: list[bytes] | None) -> list[str]:
    """Without packets to compare, an AP's streams must stand for them."""
    count, (samples, bits) = channel.antennas_per_ap, deliver(codec, x, channel, seeded())
    for ap in range(0, channel.num_aps, math.ceil(channel.num_aps / _TRIED_APS)):
        others = 3 * x.flip(-1)
        others[ap * count : (ap + 1) * count] = x[ap * count : (ap + 1) * count]
        if packets is not None:
            same = codec.compress(others, channel)[ap] == packets[ap]
        else:
            changed = deliver(codec, others, channel, seeded())
            same = torch.allclose(changed.bits[ap], bits[ap], equal_nan=True)
            if codec.needs != "all channels" and len(samples) % channel.num_aps == 0:
                before, after = (y.chunk(channel.num_aps)[ap] for y in (samples, changed.samples))
                same = same and mostly_close(before, after, 1e-3)
        if not same:
            return [
                f"what AP {ap} sends depends on other APs' antennas; if only its decoder uses "
                "them, write it as a WireCodec"
            ]
    return []

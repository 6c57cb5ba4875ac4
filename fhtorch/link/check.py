"""A check that a researcher can run on a part of their own."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.generator import ChannelGenerator
from fhtorch.fronthaul.codec import Codec
from fhtorch.fronthaul.frame import Frame
from fhtorch.link import trust
from fhtorch.link.connection import deliver, receive
from fhtorch.link.uplink import Uplink
from fhtorch.quantization.base import Quantizer
from fhtorch.tensors import normal
from fhtorch.transmitter.power import check_share

_SYMBOLS = 120
_APPROXIMATE_DB = 1.0

Call = Callable[[nn.Module, Tensor, Channel], Tensor]


def check_part(part: nn.Module, channel: Channel | None = None) -> None:
    """Hold a codec, quantizer, detector or power rule to its contract.

    It checks shapes, batches, both precisions and finite gradients through a whole link. Of a
    codec it also checks that each AP uses only its own antennas, and any model that it states.

    Args:
        part: Is not changed.
        channel: A batch of at least two drops, if the default of 12 APs with two antennas and
            3 users does not suit the part.

    Raises:
        ValueError: Naming the first promise that the part breaks.

    Example:
        >>> check_part(fh.UniformQuantizer(bits=4))
    """
    part = copy.deepcopy(part).eval()
    channel = channel or ChannelGenerator(12, 3, antennas_per_ap=2)(2, _seeded())
    call, link = _stage(part)
    try:
        for dtype in (torch.float32, torch.float64):
            part, channel = part.to(dtype), channel.to(dtype)
            shape = (*channel.gains.shape[:-2], channel.gains.shape[-1], _SYMBOLS)
            x = receive(channel, normal(shape, channel.coefficients, _seeded()), _seeded(1))
            _check_outputs(functools.partial(call, part), x, channel)
            _check_gradients(link(part), channel)
        if isinstance(part, Codec | Quantizer):
            _check_codec(Uplink(part).codec, x, channel)
    except ValueError as error:
        raise ValueError(f"{type(part).__name__}: {error}") from error


def _stage(part: nn.Module) -> tuple[Call, Callable[..., Uplink]]:
    """How to call the part on samples and a channel, and how to put it into a link."""
    if isinstance(part, Codec | Quantizer):
        return _code, Uplink
    if len(inspect.signature(part.forward).parameters) == 1:
        return _control, lambda rule: Uplink(None, power_control=rule)
    return _detect, lambda detector: Uplink(None, detector=detector)


def _code(part: Any, x: Tensor, channel: Channel) -> Tensor:
    samples, bits = deliver(Uplink(part).codec, x, channel, _seeded())
    _require(bits.shape[:-1] == x.shape[:-2], f"bits must be [..., APs], got {list(bits.shape)}")
    _require((bits.isfinite() & (bits >= 0)).all(), "its bits must be finite and not negative")
    return samples


def _control(part: nn.Module, x: Tensor, channel: Channel) -> Tensor:
    share = part(channel)
    _require(share.shape[-1:] == channel.gains.shape[-1:], "its shares must be [..., K]")
    return check_share(share).expand(*x.shape[:-2], -1)


def _detect(part: nn.Module, x: Tensor, channel: Channel) -> Tensor:
    symbols = part(x, channel.coefficients, torch.ones_like(channel.gains[..., 0])).symbols
    shape = (*x.shape[:-2], channel.gains.shape[-1], x.shape[-1])
    _require(symbols.shape == shape, f"its symbols must be {list(shape)}, got {symbols.shape}")
    return symbols


def _check_outputs(call: Callable[..., Tensor], x: Tensor, channel: Channel) -> None:
    output = call(x, channel)
    _require(output.real.dtype == x.real.dtype, f"it turns {x.dtype} into {output.dtype}")
    _require(output.isfinite().all(), "its output is not finite")
    _require(_same(call(x[None], channel[None])[0], output), "it mistreats a batch of two axes")
    _require(call(x[0], channel[0]).shape == output.shape[1:], "it mistreats a single block")
    louder = torch.cat([x[:1], 1e3 * x[1:]])
    alone = call(louder, channel[[0] * len(x)])[0]
    _require(_same(alone, output[0]), "a block's output depends on the rest of its batch")


def _check_gradients(uplink: Uplink, channel: Channel) -> None:
    sent = normal((channel.gains.shape[-1], _SYMBOLS), channel.coefficients, _seeded())
    error = uplink(channel, sent.requires_grad_(), _seeded(1)) - sent
    score = error.abs().square().sum() + uplink.sinr(channel, None, _SYMBOLS, _seeded()).sum()
    _require(score.isfinite(), "a link with it has no finite SINR")
    leaves = [sent, *(p for p in uplink.parameters() if p.requires_grad)]
    slopes = torch.autograd.grad(score, leaves, materialize_grads=True)
    _require(all(slope.isfinite().all() for slope in slopes), "its gradients are not finite")


def _check_codec(codec: Codec, x: Tensor, channel: Channel) -> None:
    count, planned = channel.antennas_per_ap, trust.plan(codec, channel, Frame(_SYMBOLS))
    samples, bits = planned(x, channel, _seeded())
    for ap in range(channel.num_aps):
        others = 3 * x.flip(-1)
        others[..., ap * count : (ap + 1) * count, :] = x[..., ap * count : (ap + 1) * count, :]
        changed = planned(others, channel, _seeded())
        same = torch.equal(changed.bits[..., ap], bits[..., ap])
        # A central unit that knows all channels may decode one AP with the help of the others.
        if codec.needs != "all channels" and samples.shape[-2] % channel.num_aps == 0:
            own = (each.chunk(channel.num_aps, dim=-2)[ap] for each in (changed.samples, samples))
            same = same and _same(*own)
        _require(same, f"what AP {ap} sends depends on other APs' antennas")
    if planned.accuracy != "assumed":
        error_db = trust.model_error_db(codec, channel, _SYMBOLS) or 0
        loose = planned.accuracy == "approximate"
        _require(
            error_db <= (_APPROXIMATE_DB if loose else trust.MODEL_TOLERANCE_DB),
            f"its linear model lies {error_db:.1f} dB from a simulation",
        )


def _same(first: Tensor, second: Tensor) -> bool:
    """Equal, but for the rare sample that rounding error carries across a threshold."""
    if first.shape != second.shape:
        return False
    return bool(torch.isclose(first, second, rtol=1e-3, atol=1e-4).float().mean() > 0.98)


def _require(holds: Tensor | bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _seeded(seed: int = 0) -> torch.Generator:
    return torch.Generator().manual_seed(seed)

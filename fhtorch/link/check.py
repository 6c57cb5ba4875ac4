"""Checks that a researcher can run on a part or a link of their own."""

import copy
import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.generator import ChannelGenerator
from fhtorch.compat import checks as claims
from fhtorch.compat.claimed import deliver
from fhtorch.compat.codec import Codec
from fhtorch.link import trials, verdicts
from fhtorch.link.base import Link
from fhtorch.link.check_downlink import check_downlink
from fhtorch.link.connection import Connection, receive
from fhtorch.link.downlink import Downlink
from fhtorch.link.pusch import PuschUplink
from fhtorch.link.uplink import Uplink
from fhtorch.parts import ContractError, mostly_close, seeded
from fhtorch.quantization.base import Quantizer
from fhtorch.tensors import normal
from fhtorch.transmitter.power import check_share
from fhtorch.transmitter.precoding import Precoder
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.frame import Frame
from fhtorch.wire.wire import Wire

_SYMBOLS = 120
_APPROXIMATE_DB = 1.0

Call = Callable[[nn.Module, Tensor, Channel], Tensor]


def check_part(part: nn.Module, channel: Channel | None = None) -> None:
    """Hold a codec, quantizer, detector, precoder or power rule to its contract.

    It checks shapes, batches, both precisions and finite gradients through a whole link. Of a
    codec it also checks that each AP uses only its own antennas, that its words survive real
    bytes, and any model that it states. A ``Codec`` that counts its own bits is held to its own
    ``compress``, and is warned of if it delivers more than they could carry.

    Args:
        part: Is not changed.
        channel: A batch of at least two drops, if the default of 12 APs with two antennas and
            3 users does not suit the part.

    Raises:
        ValueError: Naming the first promise that the part breaks.

    Example:
        >>> check_part(fh.UniformQuantizer(bits=4))
    """
    part, name = copy.deepcopy(part).eval(), type(part).__name__
    channel = channel or ChannelGenerator(12, 3, antennas_per_ap=2)(2, seeded())
    if isinstance(part, DownlinkCodec | Precoder):
        downlink = Downlink(part) if isinstance(part, DownlinkCodec) else Downlink(precoder=part)
        for dtype in (torch.float32, torch.float64):
            check_downlink(downlink.to(dtype), channel.to(dtype))
        return
    call, link = _stage(part)
    try:
        for dtype in (torch.float32, torch.float64):
            part, channel = part.to(dtype), channel.to(dtype)
            shape = (*channel.gains.shape[:-2], channel.gains.shape[-1], _SYMBOLS)
            x = receive(channel, normal(shape, channel.coefficients, seeded()), seeded(1))
            _check_outputs(functools.partial(call, part), x, channel)
            _check_gradients(link(part), channel)
        if isinstance(part, Codec | Quantizer):
            _check_codec(Uplink(part), x, channel)
    except ValueError as error:
        raise ContractError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from error


def check_link(uplink: Link, channel: Channel) -> list[str]:
    """Check a link as it is set up, with one of the channel's blocks sent as real bytes.

    A run does this for every design after training. It is ``check_part`` at one precision, with
    the link's own pilots, powers and alphabet, and without the long simulation of a model.

    Returns:
        What speaks against the parts that the wire cannot hold to account.

    Raises:
        ContractError: If a codec on the wire breaks its contract.
    """
    if isinstance(uplink, Downlink):
        check_downlink(uplink, channel.first(1))
        return []
    if isinstance(uplink, PuschUplink):
        uplink = Uplink(uplink.quantizer, csi="estimated")
    assert isinstance(uplink, Uplink)
    block = channel.common()[(0,) * (channel.gains.ndim - 2)]
    block = replace(block, coefficients=block.coefficients.detach())
    uplink = uplink._on_one_carrier()
    with trials.trying(uplink):
        link = uplink.connect(block, seeded(), num_symbols=2)
        concerns = _batch_dependence(uplink, link, block)
        if isinstance(link.path.fronthaul, Wire):
            _check_bytes(uplink, link, block)
        elif uplink.quantizer is not None:
            codec, length = uplink.as_codec(uplink.quantizer), link.path.frame.num_symbols
            concerns += claims.faults(codec, trials.samples(block, length), block)
            concerns += claims.overclaim(codec, block, max(length, _SYMBOLS))
    return concerns


def _check_bytes(uplink: Uplink, link: Connection, block: Channel) -> None:
    name, real = (
        type(uplink.quantizer).__name__,
        uplink.connect(block, seeded(), None, 2, real_bytes=True),
    )
    symbols, wire = link.path.draw(link.path.frame.num_symbols, seeded(1)), real.path.fronthaul
    fast, packed = (each.path.send(symbols, seeded(2)) for each in (link, real))
    _require(fast.samples.isfinite().all(), f"{name}: its output is not finite")
    for counted, sent in ((fast, packed), (link.pilots, real.pilots)):
        if counted is not None and sent is not None and sent.packets is not None:
            same = mostly_close(sent.samples, counted.samples, 1e-6)
            _require(same, f"{name}: its real bytes decode to other samples than its words")
            fits = trials.is_as_counted(sent.packets, counted.bits)
            _require(fits, f"{name}: its real bytes have another length than was counted")
    if wire.accuracy == "derived" and uplink.quantizer is not None:
        frame = Frame(link.path.frame.num_symbols)
        alone = Wire(wire.codec, Blocks(block, frame))  # type: ignore[attr-defined]
        error_db = trials.understatement_db(alone, block, frame.num_symbols)
        holds = error_db <= verdicts.STREAM_TOLERANCE_DB["derived"]
        _require(holds, f"{name}: its distortion is {error_db:.1f} dB above its linear model's")


def _batch_dependence(uplink: Uplink, link: Connection, block: Channel) -> list[str]:
    """Whether a called detector or a power rule looks across the blocks of a batch."""
    pair, concerns = block.expand((2,)), []
    x = trials.samples(pair, _SYMBOLS)
    if link.combiner is None and link.state.coefficients.shape == block.gains.shape:
        first, second = (_detect(uplink.detector, y, pair)[0] for y in (x, _one_louder(x)))
        concerns += ["its detector looks across the batch"] * (
            not mostly_close(first, second, 1e-3)
        )
    if uplink.power_control is not None:
        louder = pair.with_power(_one_louder(torch.ones_like(pair.gains[:, 0])))
        first, second = (_control(uplink.power_control, x, each)[0] for each in (pair, louder))
        concerns += ["its power rule looks across the batch"] * (
            not mostly_close(first, second, 1e-3)
        )
    return concerns


def _one_louder(values: Tensor) -> Tensor:
    return torch.cat([values[:1], 1e3 * values[1:]])


def _stage(part: nn.Module) -> tuple[Call, Callable[..., Uplink]]:
    """How to call the part on samples and a channel, and how to put it into a link."""
    if isinstance(part, Codec | Quantizer):
        return _code, Uplink
    if len(inspect.signature(part.forward).parameters) == 1:
        return _control, lambda rule: Uplink(None, power_control=rule)
    return _detect, lambda detector: Uplink(None, detector=detector)


def _code(part: Any, x: Tensor, channel: Channel) -> Tensor:
    samples, bits = deliver(Uplink(part).as_codec(part), x, channel, seeded())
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
    in_two_axes = call(x[None], channel[None])[0]
    _require(mostly_close(in_two_axes, output, 1e-3), "it mistreats a batch of two axes")
    _require(call(x[0], channel[0]).shape == output.shape[1:], "it mistreats a single block")
    same = channel[[0] * len(x)]
    alone, among_louder = (call(each, same)[0] for each in (x[[0] * len(x)], _one_louder(x)))
    _require(
        mostly_close(among_louder, alone, 1e-3), "a block's output depends on the rest of its batch"
    )


def _check_gradients(uplink: Uplink, channel: Channel) -> None:
    sent = normal((channel.gains.shape[-1], _SYMBOLS), channel.coefficients, seeded())
    error = uplink(channel, sent.requires_grad_(), seeded(1)) - sent
    score = error.abs().square().sum() + uplink.sinr(channel, None, _SYMBOLS, seeded()).sum()
    _require(score.isfinite(), "a link with it has no finite SINR")
    leaves = [sent, *(p for p in uplink.parameters() if p.requires_grad)]
    slopes = torch.autograd.grad(score, leaves, materialize_grads=True)
    _require(all(slope.isfinite().all() for slope in slopes), "its gradients are not finite")


def _check_codec(uplink: Uplink, x: Tensor, channel: Channel) -> None:
    assert uplink.quantizer is not None
    codec = uplink.as_codec(uplink.quantizer)
    verdict = verdicts.judge(codec, channel, _SYMBOLS)
    with trials.trying(codec):
        if verdict.is_on_wire:
            check_link(uplink, channel)
        else:
            for fault in claims.faults(codec, x, channel):
                raise ContractError(fault)
            for concern in claims.overclaim(codec, channel, _SYMBOLS):
                warnings.warn(f"{type(uplink.quantizer).__name__}: {concern}", stacklevel=3)
        accuracy = verdict.open(codec, Blocks(channel, Frame(_SYMBOLS))).accuracy
        if accuracy != "assumed":
            error_db = verdicts.model_error_db(codec, verdict, channel, _SYMBOLS)
            most_db = _APPROXIMATE_DB if accuracy == "approximate" else verdicts.MODEL_TOLERANCE_DB
            _require(
                error_db <= most_db, f"its linear model lies {error_db:.1f} dB from a simulation"
            )


def _require(holds: Tensor | bool, otherwise: str) -> None:
    if not holds:
        raise ContractError(otherwise)

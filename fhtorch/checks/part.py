"""``check_part``: one stage against its contract."""

import copy
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.generator import ChannelGenerator
from fhtorch.channel.samples import sample_signal
from fhtorch.checks import claims
from fhtorch.checks.downlink import check_downlink
from fhtorch.checks.link import SYMBOLS, check_link, one_louder
from fhtorch.checks.wire import check_cells, require
from fhtorch.core.parts import ContractError, mostly_close, seeded, trying, unreached
from fhtorch.core.tensors import normal
from fhtorch.link.audit import MODEL_TOLERANCE_DB, forget, model_gap_db
from fhtorch.link.downlink import Downlink
from fhtorch.link.opening import as_codec
from fhtorch.link.uplink import Uplink
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.uniform import UniformQuantizer
from fhtorch.receiver.detector import reads_observation
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.transmitter.power import check_share
from fhtorch.transmitter.precoding import Precoder
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.counted import CountedWire
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.self_counting import Codec, deliver

_BITS = 4  # of the quantizer in front of a receiver that reads cells
_APPROXIMATE_DB = 1.0

Call = Callable[[nn.Module, Tensor, Channel], Tensor]


def check_part(part: nn.Module, channel: Channel | None = None) -> None:
    """Hold a codec, quantizer, estimator, detector, precoder or power rule to its contract.

    It checks shapes, batches, both precisions and finite gradients through a whole link. Of a
    codec it also checks that each AP uses only its own antennas, that its words survive real
    bytes, and any model and cells that it states. A ``Codec`` that counts its own bits is held to
    its own ``compress``, and to what those bits could carry. It warns of parameters that no
    gradient reaches.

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
    forget(part)
    try:
        for dtype in (torch.float32, torch.float64):
            part, channel = part.to(dtype), channel.to(dtype)
            x = sample_signal(channel, SYMBOLS)
            if isinstance(part, WireCodec):  # the wire's own audits name a cause most exactly
                link(part).connect(channel, seeded(), None, 2)
            _check_outputs(functools.partial(call, part), x, channel)
            _check_gradients(link(part), channel)
        if isinstance(part, Codec | Quantizer):
            _check_codec(Uplink(part, block_length=SYMBOLS), x, channel)
    except ValueError as error:
        raise ContractError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from error


def _stage(part: nn.Module) -> tuple[Call, Callable[..., Uplink]]:
    """How to call the part on samples and a channel, and how to put it into a link."""
    if isinstance(part, Codec | Quantizer):
        return _code, Uplink
    if isinstance(part, ChannelEstimator):
        return _estimate, _estimating
    if reads_observation(part):
        return _observe, _observing
    if len(inspect.signature(part.forward).parameters) == 1:
        return _control, lambda rule: Uplink(None, power_control=rule)
    return _detect, lambda detector: Uplink(None, detector=detector)


def _code(part: Any, x: Tensor, channel: Channel) -> Tensor:
    samples, bits = deliver(as_codec(part), x, channel, seeded())
    require(bits.shape[:-1] == x.shape[:-2], f"bits must be [..., APs], got {list(bits.shape)}")
    require((bits.isfinite() & (bits >= 0)).all(), "its bits must be finite and not negative")
    return samples


def _control(part: nn.Module, x: Tensor, channel: Channel) -> Tensor:
    share = part(channel)
    require(share.shape[-1:] == channel.gains.shape[-1:], "its shares must be [..., K]")
    return check_share(share).expand(*x.shape[:-2], -1)


def _detect(part: nn.Module, x: Tensor, channel: Channel) -> Tensor:
    symbols = part(x, channel.coefficients, torch.ones_like(channel.gains[..., 0])).symbols
    shape = (*x.shape[:-2], channel.gains.shape[-1], x.shape[-1])
    require(symbols.shape == shape, f"its symbols must be {list(shape)}, got {symbols.shape}")
    return symbols


def _estimating(part: Any) -> Uplink:
    return Uplink(UniformQuantizer(_BITS), csi="estimated", estimator=part).eval()


def _estimate(part: nn.Module, x: Tensor, channel: Channel) -> Tensor:
    return _estimating(part).estimate(channel, seeded()).coefficients


def _observing(part: nn.Module) -> Uplink:
    return Uplink(UniformQuantizer(_BITS), detector=part).eval()


def _observe(part: nn.Module, x: Tensor, channel: Channel) -> Tensor:
    link = _observing(part).connect(channel)
    return link.detect(link.wire.carry(x)).symbols


def _check_outputs(call: Callable[..., Tensor], x: Tensor, channel: Channel) -> None:
    output = call(x, channel)
    require(output.real.dtype == x.real.dtype, f"it turns {x.dtype} into {output.dtype}")
    require(output.isfinite().all(), "its output is not finite")
    in_two_axes = call(x[None], channel[None])[0]
    require(mostly_close(in_two_axes, output, 1e-3), "it mistreats a batch of two axes")
    require(call(x[0], channel[0]).shape == output.shape[1:], "it mistreats a single block")
    same = channel[[0] * len(x)]
    alone, among_louder = (call(each, same)[0] for each in (x[[0] * len(x)], one_louder(x)))
    require(
        mostly_close(among_louder, alone, 1e-3), "a block's output depends on the rest of its batch"
    )


def _check_gradients(uplink: Uplink, channel: Channel) -> None:
    sent = normal((channel.gains.shape[-1], SYMBOLS), channel.coefficients, seeded())
    error = uplink(channel, sent.requires_grad_(), seeded(1)) - sent
    score = error.abs().square().sum() + uplink.sinr(channel, None, SYMBOLS, seeded()).sum()
    require(score.isfinite(), "a link with it has no finite SINR")
    leaves = [sent, *(p for p in uplink.parameters() if p.requires_grad)]
    slopes = torch.autograd.grad(score, leaves, materialize_grads=True, retain_graph=True)
    require(all(slope.isfinite().all() for slope in slopes), "its gradients are not finite")
    bits = uplink.connect(channel, seeded(), None, 2).sent_bits(None, seeded())
    if names := unreached(uplink, score, bits):
        warnings.warn(f"no gradient from the link reaches {', '.join(names)}", stacklevel=3)


def _check_codec(uplink: Uplink, x: Tensor, channel: Channel) -> None:
    with trying(uplink):
        link = uplink.connect(channel.first(2), seeded(), None, 2)
        wire = link.wire
        if isinstance(wire, CountedWire):
            check_link(Uplink(uplink.quantizer), channel)
            check_cells(wire, x[:2])
        else:
            for fault in claims.faults(wire.codec, x, channel):
                raise ContractError(fault)
            claims.refuse_overclaim(wire.codec, channel, SYMBOLS)
        if wire.accuracy != "assumed":
            gap_db = wire.options.findings.model_gap_db or model_gap_db(link.air, wire)
            is_rough = wire.accuracy == "approximate"
            most_db = _APPROXIMATE_DB if is_rough else MODEL_TOLERANCE_DB["claimed"]
            require(gap_db <= most_db, f"its linear model lies {gap_db:.1f} dB from a simulation")

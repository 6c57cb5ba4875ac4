"""``check_link``: a link as it is set up, with one of its blocks sent as real bytes."""

import contextlib
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.channel.samples import sample_signal
from fhtorch.checks import claims
from fhtorch.checks.downlink import check_downlink
from fhtorch.checks.wire import check_cells, check_packed, require
from fhtorch.core.parts import mostly_close, overrides, seeded, trying, twin
from fhtorch.link.audit import forget, withdrawal
from fhtorch.link.base import Link
from fhtorch.link.downlink import Downlink
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.link.uplink import Uplink
from fhtorch.nr.decoding import DecodingAtAPs
from fhtorch.nr.pusch import PuschUplink
from fhtorch.receiver.detector import is_linear, reads_observation
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.wire.claimed import ClaimedWire
from fhtorch.wire.coder import NoCoderError
from fhtorch.wire.counted import CountedWire
from fhtorch.wire.knowledge import Knowledge

SYMBOLS = 120


def check_link(uplink: Link, channel: Channel) -> list[str]:
    """Check a link as it is set up, with one of the channel's blocks sent as real bytes.

    A run does this for every design after training. It is ``check_part`` at one precision, with
    the link's own pilots, powers and alphabet.

    Returns:
        What speaks against the parts, short of a broken contract.

    Raises:
        ContractError: If a codec on the wire or a detector breaks its contract, or another codec
            is shown to send more bits than it claims.
    """
    channel = uplink.groups(channel)[0]
    for codec in (uplink.quantizer, uplink.pilot_quantizer):
        if codec is not None:
            forget(codec)
    if isinstance(uplink, Downlink):
        check_downlink(uplink, channel.first(1))
        return []
    if isinstance(uplink.quantizer, DecodingAtAPs):  # whose blocks are bits already
        return []
    if isinstance(uplink, PuschUplink):
        _check_slot(uplink, channel.first(1))
        uplink = Uplink(uplink.quantizer, csi="estimated", detector=uplink.detector)
    assert isinstance(uplink, Uplink)
    block = channel.common()[(0,) * (channel.gains.ndim - 2)]
    block, uplink = replace(block, coefficients=block.coefficients.detach()), twin(uplink)
    uplink.pilots = replace(uplink.pilots, length=uplink.pilots.num_orthogonal, comb=None)
    with trying(uplink):
        link = uplink.connect(block, seeded(), num_symbols=2)
        concerns, length = _batch_dependence(uplink, link, block), link.air.frame.num_symbols
        if link.combiner is None and is_linear(uplink.detector):
            _check_linear(link)
        if isinstance(link.wire, CountedWire):
            _check_wire(uplink, link, block)
        elif isinstance(link.wire, ClaimedWire):
            concerns += claims.faults(link.wire.codec, sample_signal(block, length), block)
            claims.refuse_overclaim(link.wire.codec, block, max(length, SYMBOLS))
    if (gap_db := link.wire.options.findings.model_gap_db) is not None:
        concerns.append(withdrawal(gap_db))
    return concerns


def one_louder(values: Tensor) -> Tensor:
    """A batch whose blocks after the first are 60 dB louder."""
    return torch.cat([values[:1], 1e3 * values[1:]])


def _check_wire(uplink: Uplink, link: FlatConnection, block: Channel) -> None:
    name, length = type(uplink.quantizer).__name__, link.air.frame.num_symbols
    with contextlib.suppress(NoCoderError):
        real = uplink.connect(block, seeded(), None, 2, real_bytes=True)
        symbols = link.air.draw(length, seeded(1))
        check_packed(name, *(each.send(symbols, seeded(2)) for each in (link, real)))
        if link.pilots and real.pilots and real.pilots.received.packets is not None:
            check_packed(name, link.pilots.received, real.pilots.received)
    if reads_observation(uplink.detector) or overrides(
        uplink.estimator, ChannelEstimator, "estimate"
    ):
        wire = CountedWire(cast(CountedWire, link.wire).codec, Knowledge.of(block, Frame(length)))
        check_cells(wire, sample_signal(block, length))


def _check_slot(uplink: PuschUplink, channel: Channel) -> None:
    if uplink.quantizer is None:
        return
    name = type(uplink.quantizer).__name__
    with trying(uplink), contextlib.suppress(NoCoderError):
        counted, packed = (uplink.connect(channel, seeded(), real_bytes=x) for x in (False, True))
        check_packed(name, counted.sent.pilots, packed.sent.pilots)
        check_packed(name, counted.sent.data, packed.sent.data)


def _check_linear(link: FlatConnection) -> None:
    received = link.send(link.air.draw(link.air.frame.num_symbols, seeded(1)), seeded(2))
    once, thrice = (link.detect(replace(received, samples=n * received.samples)) for n in (1, 3))
    name = type(link.detector).__name__
    require(mostly_close(3 * once.symbols, thrice.symbols, 1e-3), f"{name}: it is not linear")


def _batch_dependence(uplink: Uplink, link: FlatConnection, block: Channel) -> list[str]:
    """Whether a called detector or a power rule looks across the blocks of a batch."""
    pair, outputs = block.expand((2,)), {}
    if link.combiner is None:
        both = uplink.connect(pair, seeded(), num_symbols=2)
        x = sample_signal(pair, link.air.frame.num_symbols)
        received = (both.wire.carry(each, seeded()) for each in (x, one_louder(x)))
        outputs["detector"] = [both.detect(each).symbols[0] for each in received]
    if uplink.power_control is not None:
        louder = pair.with_power(one_louder(torch.ones_like(pair.gains[:, 0])))
        outputs["power rule"] = [uplink.power_control(c).expand(2, -1)[0] for c in (pair, louder)]
    return [
        f"its {role} looks across the batch"
        for role, (first, second) in outputs.items()
        if not mostly_close(first, second, 1e-3)
    ]

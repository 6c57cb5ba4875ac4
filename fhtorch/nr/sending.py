"""A batch of slots across the wire: first the DMRS, as the pilots, and then the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.channel.slot import Coherence
from fhtorch.core.tensors import at_each, scale_rows
from fhtorch.link.opening import open_wire
from fhtorch.nr.dmrs import Dmrs
from fhtorch.nr.sounding import SlotSounding
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.observation import Cells
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received
from fhtorch.wire.wire import Options, Wire

_OWN_FORWARD = "counts its own bits from the true channel, which a 5G slot does not reveal"


class SlotPrior(NamedTuple):
    """What the network is told of a batch of slots, whose response it never is.

    Attributes:
        gains: Of each user at one antenna of each AP, over noise, ``[B, APs, K]``.
        variation: The part of each by which the channel departs from its mean over a block.
        coherence: How it is correlated across the slot, if the estimator uses that.
        ap_numbers: As a ``Channel``'s.
    """

    gains: Tensor
    variation: Tensor
    coherence: Coherence | None = None
    ap_numbers: Tensor | None = None


@dataclass(frozen=True, eq=False)
class SentSlot:
    """Both rounds of a batch of slots, as they reached the central unit.

    Attributes:
        sounding: The pilots' round, and what is estimated from it.
        wire, model: The codec as it worked on the data, and what it did to them.
        pilots, data: What arrived, block by block.
        data_symbols: Which OFDM symbols the data lie on.
    """

    sounding: SlotSounding
    wire: Wire
    model: LinearModel
    pilots: Received
    data: Received
    data_symbols: list[int]

    @cached_property
    def cells(self) -> Cells | None:
        """Of the data, if the codec can tell."""
        return None if self.data.cells is None else self.data.cells()


def send_slot(
    codec: WireCodec | Quantizer | None,
    dmrs: Dmrs,
    y: Tensor,
    prior: SlotPrior,
    generator: Generator | None,
    *,
    estimator: ChannelEstimator | None = None,
    earlier: Tensor | None = None,
    real_bytes: bool = False,
) -> SentSlot:
    """Grids ``[B, M, symbols, subcarriers]`` in unit noise; any ``earlier`` give the plan."""
    slot, data_symbols = dmrs.slot(prior.coherence), (~dmrs.is_pilot).nonzero()[:, 0].tolist()
    dmrs, count = dmrs.to(y), y.shape[1] // prior.gains.shape[1]
    pilots, data = dmrs.split(y)
    gains = prior.gains.to(y.real).repeat_interleave(count, dim=1)[:, None]
    rms = (1 + prior.variation.to(y.real).sum(dim=-1)).sqrt()[:, None]
    frame = Frame(data.shape[-1], pilots=dmrs.book, pilot_gains=gains, noise_rms=rms)
    frame = replace(frame, is_tracked=True, slot=slot)
    gains = gains.expand(*pilots.shape[:-1], -1)
    statistics = Channel(
        gains,
        gains * 0j,
        antennas_per_ap=count,
        carriers=gains.shape[1],
        ap_numbers=prior.ap_numbers,
    )

    def sound(pilots: Tensor) -> tuple[SlotSounding, Wire, Received]:
        sounding = SlotSounding(pilots, frame, statistics, generator, estimator)
        knowledge, options = sounding.knowledge(), Options(real_bytes=real_bytes)
        wire = open_wire(codec, knowledge, knowledge.scaling(sounding.channel), "both", options)
        if wire.counted == "claimed":
            raise ValueError(f"{type(codec).__name__} {_OWN_FORWARD}")
        wire, sounded = sounding.send(wire, wire)
        assert sounded is not None
        return sounding, wire, sounded.received

    sounding, wire, heard = sound(pilots)
    if earlier is not None:
        wire = wire.following(sound(dmrs.split(earlier)[0])[1])
    received = wire.carry(scale_rows(data, at_each(1 / rms, count)), generator)
    model = wire.model("statistical")
    if not isinstance(model, LinearModel):  # so it is taken to treat data as it does pilots
        noise = at_each(rms.square(), heard.samples.shape[-2] // statistics.num_aps)
        model = replace(sounding.model, distortion_var=sounding.model.distortion_var / noise)
    return SentSlot(sounding, wire, model, heard, received, data_symbols)


def check_grid_codec(codec: Any) -> WireCodec | Quantizer | None:
    """Refuse a codec that cannot carry a resource grid, with the reason."""
    if not isinstance(codec, WireCodec | Quantizer | None):
        raise ValueError(f"{type(codec).__name__} {_OWN_FORWARD}; write a WireCodec")
    if not getattr(codec, "sends_pilots", True):
        raise ValueError(
            f"{type(codec).__name__} keeps its pilots at the APs, and a 5G receiver needs the DMRS"
        )
    return codec

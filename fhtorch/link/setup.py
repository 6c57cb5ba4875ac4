"""What happens in a block before its data: powers, impairments, the codec's plan and the pilots."""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Generator

from fhtorch.channel import Channel
from fhtorch.channel.delays import Comb
from fhtorch.channel.fading import refade
from fhtorch.channel.impairments import Levels
from fhtorch.compat.codec import Codec
from fhtorch.link.connection import Path
from fhtorch.link.sounding import Sounding
from fhtorch.link.time_domain import TimeDomain, blocks_in_time
from fhtorch.link.unquantized import Unquantized
from fhtorch.link.verdicts import Verdicts
from fhtorch.quantization.base import Quantizer
from fhtorch.transmitter.power import check_share
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.ends import SEES_CHANNEL
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Arrival
from fhtorch.wire.words import Fields

if TYPE_CHECKING:
    from fhtorch.link.uplink import Uplink

FITTED = "needs a receiver that uses the codec's model, and receiver=fitted does not"

_EARLIER_BLOCKS = 4


class Sounded(NamedTuple):
    """The data's path, and if pilots crossed the wire, those and the estimate from them."""

    path: Path
    pilots: Arrival | None = None
    estimate: Channel | None = None


@dataclass(frozen=True, eq=False)
class Setup:
    """One batch of an uplink's blocks, on its way to a ``Connection``.

    Attributes:
        is_modelled, fit_symbols: As for ``Sounding``.
        real_bytes: As for ``Wire``.
    """

    uplink: "Uplink"
    verdicts: Verdicts
    generator: Generator | None
    is_modelled: bool
    fit_symbols: int
    real_bytes: bool = False

    def for_data(self, channel: Channel) -> Sounded:
        """A decoder that takes notes first gets a few other blocks to find untold faults in."""
        levels = self.uplink.impairments.levels(channel, self.generator)
        notes: Fields = {}
        for _ in range(_EARLIER_BLOCKS if levels is not None and not levels.told else 0):
            with torch.no_grad():
                path = self._for_block(refade(channel, self.generator), levels, notes).path
                arrival = path.send(
                    path.draw(path.frame.num_symbols, self.generator), self.generator
                )
            if arrival.notes is None:
                break
            notes = dict(arrival.notes())
        return self._for_block(channel, levels, notes)

    def _for_block(self, channel: Channel, levels: Levels | None, notes: Fields) -> Sounded:
        """Set the powers, draw the impairments, and send any pilots."""
        uplink = self.uplink
        blocks, sounding = self._blocks(channel, uplink.csi == "estimated")
        if uplink.power_control is not None:
            blocks = replace(blocks, share=check_share(uplink.power_control(blocks.at_aps)))
        blocks = replace(blocks, arrived=uplink.impairments.arrivals(channel, self.generator))
        blocks = replace(blocks, notes=notes)
        disturbance = levels and levels.disturb(blocks.data_channel, self.generator)
        if disturbance is not None and uplink.impairments.told:
            frame = replace(blocks.frame, noise_rms=1 / disturbance.scale)
            blocks = replace(blocks, frame=frame, told_gain=disturbance.told_gain)
        path = replace(self._open(uplink.quantizer, blocks), disturbance=disturbance)
        return Sounded(path) if sounding is None else self._send_pilots(path, blocks, sounding)

    def estimate(self, channel: Channel) -> Channel:
        """Only the pilots: the central unit's estimate, or the APs' if they keep them."""
        blocks, sounding = self._blocks(channel, True)
        assert sounding is not None
        path = self._open(self.uplink.quantizer, blocks)
        return self._send_pilots(path, blocks, sounding).estimate or blocks.at_aps

    def _blocks(self, channel: Channel, sends_pilots: bool) -> tuple[Blocks, Sounding | None]:
        uplink, gains, like = self.uplink, channel.common().gains, channel.coefficients.real
        frame = Frame(
            uplink.block_length, uplink.symbols, uplink.pilots.assign(gains, self.generator)
        )
        frame = replace(frame, packet_loss=uplink.impairments.told_loss)
        if not sends_pilots:
            return Blocks(channel, frame), None
        book, sequences = (
            uplink.pilots.book(like),
            uplink.pilots.sequences(like, frame.pilot_of_user),
        )
        data = max(1, uplink.block_length - len(book))
        comb = _comb(uplink.pilots.comb, channel)
        frame = replace(frame, num_symbols=data, pilots=book, pilot_gains=gains, comb=comb)
        sounding = Sounding(
            channel, frame, sequences, self.generator, self.is_modelled, self.fit_symbols
        )
        return Blocks(channel, frame, functools.cache(sounding.local_estimate)), sounding

    def _send_pilots(self, path: Path, blocks: Blocks, sounding: Sounding) -> Sounded:
        """At full power, through the data's codec or through one of their own."""
        carrier = path
        if self.uplink.pilot_quantizer is not None:
            carrier = self._open(
                self.uplink.pilot_quantizer, replace(blocks, share=None, told_gain=None)
            )
        if (fronthaul := carrier.fronthaul.for_pilots()) is None:
            return Sounded(path)
        pilots = Path(blocks.channel, fronthaul, blocks.frame, carrier.model_fault)
        estimate, arrival = sounding.central_estimate(pilots)
        estimate = blocks.at_data_power(estimate)
        informed = path.fronthaul.informed(fronthaul, arrival, estimate)
        return Sounded(replace(path, fronthaul=informed), arrival, estimate)

    def _open(self, part: Codec | Quantizer | None, blocks: Blocks) -> Path:
        """Set a codec to work, on the carriers or in time."""
        uplink, channel = self.uplink, blocks.data_channel
        if part is None:
            return Path(channel, Unquantized(blocks), blocks.frame, arrived=blocks.arrived)
        codec, is_in_time = (
            uplink.as_codec(part),
            uplink.ofdm_domain == "time" and channel.carriers > 1,
        )
        if is_in_time and (uplink.receiver == "full" or codec.needs in SEES_CHANNEL):
            culprit = "receiver=full" if uplink.receiver == "full" else type(part).__name__
            raise ValueError(
                f"{culprit} needs each sample's channel, and a time sample mixes all carriers; "
                "set ofdm.domain=frequency"
            )
        if blocks.frame.comb and codec.needs in SEES_CHANNEL and channel.antennas_per_ap > 1:
            raise ValueError(
                f"{type(part).__name__} may turn an AP's antennas another way on each carrier, so "
                "its streams cannot be interpolated; remove pilots.comb"
            )
        met = blocks_in_time(blocks) if is_in_time else blocks
        verdict = self.verdicts.on_codec(part, codec, met)
        fronthaul, fault = verdict.open(codec, met, self.real_bytes), verdict.model_fault
        if uplink.receiver == "fitted" and fronthaul.accuracy == "derived":  # for its pilots too
            fault = FITTED
        fronthaul = TimeDomain(fronthaul) if is_in_time else fronthaul
        return Path(channel, fronthaul, blocks.frame, fault, blocks.arrived)


def _comb(spacing: int | None, channel: Channel) -> Comb | None:
    if spacing is None:
        return None
    if channel.profile is None or spacing > channel.carriers:
        raise ValueError(
            f"pilots.comb={spacing} needs at least as many carriers, with a known delay profile; "
            "set ofdm.carriers on a generated channel"
        )
    return Comb(spacing, channel.carriers, channel.profile) if channel.carriers > 1 else None

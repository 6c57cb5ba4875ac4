"""The link from the users' symbols to their estimates."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel.alphabets import BITS_PER_RAIL
from fhtorch.channel.block import Channel, error_variance
from fhtorch.channel.fading import refade
from fhtorch.channel.frame import Frame
from fhtorch.channel.impairments import Impairments, Levels
from fhtorch.core.arguments import check_choice, check_count, check_flag
from fhtorch.core.parts import evaluating, overrides
from fhtorch.core.precision import full_precision
from fhtorch.link.admission import as_codec
from fhtorch.link.base import Link
from fhtorch.link.closed_form import exact, predicted, unavailable
from fhtorch.link.connection import Connection
from fhtorch.link.knowledge import RECEIVERS, fitted_state, modelled_state
from fhtorch.link.outcome import Outcome
from fhtorch.link.sounding import Sounding, frame_of
from fhtorch.link.transcript import Transcript, transcribe
from fhtorch.metrics.quality import Quality
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import Detector, MMSEDetector
from fhtorch.receiver.estimator import ChannelEstimator, Estimate, check_estimator
from fhtorch.transmitter.pilots import Pilots
from fhtorch.transmitter.power import check_share
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.known import SEES_CHANNEL
from fhtorch.wire.received import Received
from fhtorch.wire.self_counting import Codec, Unlimited

_FITTED = "needs a receiver that uses the codec's model, and receiver=fitted does not"
_WARM_UP_BLOCKS = 4
_FIT_SYMBOLS = 4000  # for the pilots of a codec without a model, where no simulation says


class Uplink(Link):
    """Users send, each AP codes its part of x = G·s + n, and the central unit detects.

    The channel G is ``[..., M, K]``, the symbols s are ``[..., K, T]``, and symbols and noise
    have unit power.

    Args:
        quantizer: A ``WireCodec``; or a ``Quantizer``, which each AP scales by its mean power; or
            ``None``, for no quantization.
        receiver: What the detector knows of the distortion. ``statistical`` is the paper's
            average over fading, ``conditional`` this block's gain and distortion power at each
            antenna, ``full`` this block's whole covariance, and ``fitted`` what it measures on
            known symbols, as it must for a codec that states no model.
        symbols: ``gaussian``, ``qpsk``, ``16qam`` or ``64qam``.
        detector: By default ``MMSEDetector()``. A ``Detector``, or any module from
            ``(y, coefficients, noise_var)`` to something with ``.symbols``.
        csi: ``perfect``, or ``estimated`` from pilots that pass the quantizer too.
        robust: Whether the detector counts estimation error as noise, or trusts the estimate.
        pilots: By default ``Pilots()``, a DFT pilot for each user.
        pilot_quantizer: For the pilots, if it is not ``quantizer``.
        gain_control: Scale each AP by its true power in each block, in place of its mean.
        max_order: The last Hermite order in the correlation of distortion between antennas.
        power_control: A module from the channel to each user's share of full power, ``[..., K]``.
        block_length: Symbols in a coherence block, pilots included. A codec gets one at a time.
        ofdm_domain: Where a channel with several carriers is coded: in ``time``, as CPRI does, or
            in ``frequency`` after the FFT, as O-RAN does. Results then have an axis of carriers.
        impairments: By default none.
        estimator: The central unit's, for ``csi=estimated``; by default ``ChannelEstimator()``.
        turns, grouping: As ``Link`` describes them.

    Attributes:
        by_blocks: Simulate a block at a time, as most codecs need, even behind a scalar quantizer.
            Two links then meet the same symbols and noise.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=20, num_users=4)(8)
        >>> Uplink(fh.UniformQuantizer(bits=6)).sinr(channel).shape
        torch.Size([8, 4])
    """

    by_blocks = False

    def __init__(
        self,
        quantizer: Codec | Quantizer | None,
        receiver: str = "statistical",
        symbols: str = "gaussian",
        *,
        detector: nn.Module | None = None,
        csi: str = "perfect",
        robust: bool = True,
        pilots: Pilots | None = None,
        pilot_quantizer: Codec | Quantizer | None = None,
        gain_control: bool = False,
        max_order: int = 15,
        power_control: nn.Module | None = None,
        block_length: int = 200,
        ofdm_domain: str = "time",
        impairments: Impairments | None = None,
        estimator: ChannelEstimator | None = None,
        turns: float = 1,
        grouping: nn.Module | None = None,
    ) -> None:
        super().__init__()
        for given in (quantizer, pilot_quantizer):
            if isinstance(given, Quantizer):
                given.check_levels()
            elif isinstance(given, DownlinkCodec):
                raise ValueError(
                    f"{type(given).__name__} is for a Downlink; set direction=downlink"
                )
            elif not isinstance(given, Codec | None):
                raise TypeError(f"expected a fhtorch.Codec or a fhtorch.Quantizer, got {given!r}")
            elif given is not None and gain_control:
                raise ValueError("gain_control scales a Quantizer; a Codec sets its own scale")
            elif given is not None:
                check_choice("a codec's needs", given.needs, Codec.NEEDS)
        if pilot_quantizer is not None and csi == "perfect":
            raise ValueError("a pilot quantizer needs csi=estimated: no pilots are sent otherwise")
        self.quantizer = quantizer
        self.pilot_quantizer = pilot_quantizer
        self.receiver = check_choice("receiver", receiver, RECEIVERS)
        self.symbols = check_choice("symbols", symbols, BITS_PER_RAIL)
        self.detector = MMSEDetector() if detector is None else detector
        self.csi = check_choice("csi", csi, ("perfect", "estimated"))
        self.robust = check_flag("robust", robust)
        self.pilots = pilots or Pilots()
        self.gain_control = check_flag("gain_control", gain_control)
        self.max_order = check_count("max_order", max_order, 3, 63)
        self.power_control = power_control
        self.block_length = check_count("block_length", block_length)
        self.ofdm_domain = check_choice("ofdm.domain", ofdm_domain, ("time", "frequency"))
        self.impairments = impairments or Impairments()
        self.estimator = check_estimator(estimator, csi)
        self._set_turns(turns, grouping)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A link that an earlier release pickled lacks the later stages."""
        state["_modules"].setdefault("estimator", ChannelEstimator())
        super().__setstate__({"impairments": Impairments()} | state)

    @property
    def codec(self) -> Codec:
        """The data's codec, whatever it was given as."""
        return Unlimited() if self.quantizer is None else self.as_codec(self.quantizer)

    def as_codec(self, part: Codec | Quantizer) -> Codec:
        """The same for either of the link's two quantizers."""
        return as_codec(part, self.gain_control)

    @full_precision
    def forward(
        self, channel: Channel, symbols: Tensor, generator: Generator | None = None
    ) -> Tensor:
        """Send ``[..., K, T]`` symbols through noise, quantizer and detector; return estimates."""
        if symbols.ndim < 2 or symbols.shape[-2] != channel.gains.shape[-1]:
            raise ValueError(
                f"symbols must be [..., K, T] with K = {channel.gains.shape[-1]}, "
                f"got {list(symbols.shape)}"
            )
        if self.turns != 1 and channel.ap_numbers is None:
            return self._send_in_turns(channel, symbols, generator)
        link = self.connect(channel, generator)  # powers, the codec's plan, pilots, the estimate
        x = link.path.blocks.receive(symbols, generator)  # x = G·s + n at the antennas
        received = link.path.carry(x, generator)  # each AP encodes; the central unit decodes
        return link.receive(received).symbols  # the detector

    @full_precision
    def simulate(
        self, channel: Channel, num_symbols: int = 2000, generator: Generator | None = None
    ) -> Outcome:
        """As ``measure``, keeping for a loss the symbols, their bits and logits, and the load.

        Example:
            >>> uplink = Uplink(fh.UniformQuantizer(bits=3), symbols="16qam")
            >>> outcome = uplink.simulate(fh.ChannelGenerator(num_aps=8, num_users=2)(5), 100)
            >>> outcome.logits.shape, outcome.sent_bits.mean().item()
            (torch.Size([5, 2, 100, 4]), 3.0)
        """
        link = self.connect(channel, generator, "simulated", num_symbols)
        return Outcome.of(link, num_symbols, generator)

    @full_precision
    def estimate(self, channel: Channel, generator: Generator | None = None) -> Estimate:
        """Send the pilots through noise and the real fronthaul, and estimate the channel."""
        self._require_one_block(channel, "estimate")
        frame = frame_of(
            channel, self.pilots, True, Frame(self.block_length, self.symbols), generator
        )
        sounding = Sounding(channel, frame, generator, self.estimator, False, _FIT_SYMBOLS)
        blocks = self._send_pilots(sounding, sounding.blocks())[0].blocks
        estimate = blocks.estimate or blocks.at_aps
        assert estimate.error is not None
        return Estimate(estimate.coefficients, error_variance(estimate.error))

    @torch.no_grad()
    @full_precision
    def transmit(
        self, channel: Channel, symbols: Tensor, generator: Generator | None = None
    ) -> Transcript:
        """Send one block's ``[K, T]`` symbols, with every word in either direction as real bytes.

        Example:
            >>> channel = fh.ChannelGenerator(num_aps=8, num_users=2)(1)[0]
            >>> uplink = Uplink(fh.UniformQuantizer(bits=4), csi="estimated")
            >>> sent = uplink.transmit(channel, torch.randn(2, 198, dtype=torch.cfloat))
            >>> len(sent.pilots[0]), len(sent.data[0])
            (2, 198)
        """
        if channel.gains.ndim != 2 or symbols.shape[:-1] != channel.gains.shape[-1:]:
            raise ValueError(
                "transmit takes one block, a channel [M, K] and symbols [K, T], got "
                f"{list(channel.gains.shape)} and {list(symbols.shape)}; index the batch"
            )
        self._require_one_block(channel, "transmit")
        with evaluating(self):
            return transcribe(self.connect(channel, generator, real_bytes=True), symbols, generator)

    @full_precision
    def connect(
        self,
        channel: Channel,
        generator: Generator | None = None,
        method: str | None = None,
        num_symbols: int = 2000,
        *,
        real_bytes: bool = False,
    ) -> Any:
        """Set the powers, plan the codec, learn the channel and choose the combiner.

        ``method="model"`` takes the paper's receiver, and models the pilots' way too. For a codec
        without a model, the receiver fits one on twice ``num_symbols``. With ``real_bytes``, every
        word of one block is packed and unpacked.

        Returns:
            A ``Connection``, or with turns, ``Turns``.
        """
        if self.turns != 1 and channel.ap_numbers is None:
            return self._in_turns(channel, Uplink.connect, generator, method, num_symbols)
        is_modelled, fit_symbols = method == "model", 2 * num_symbols
        levels = (
            None if self.impairments._are_absent else self.impairments.levels(channel, generator)
        )
        begin = functools.partial(self._begin, levels, generator, is_modelled, fit_symbols)
        decoder_state: Mapping[str, Tensor] = {}
        if levels is not None and not levels.told:
            decoder_state = _warm_up(begin, channel, generator)
        path, pilots = begin(
            channel, decoder_state=decoder_state, real_bytes=real_bytes, by_blocks=self.by_blocks
        )

        if self.receiver == "fitted":
            path.model_fault = _FITTED
        stated = modelled_state(
            path, "statistical" if is_modelled else self.receiver, self.max_order
        )
        state = stated or fitted_state(path, fit_symbols, generator)
        assumed = state if self.robust else replace(state, error=None)
        kind = self._kind_of(self.detector, state.coefficients.shape[-2:], channel.gains)
        if kind == "combiner":
            combiner = cast(Detector, self.detector).combiner(assumed)
            reasons = unavailable(path, stated is not None)
        else:
            name, combiner, state = type(self.detector).__name__, None, assumed
            reason = (
                f"needs a detector that is only a combiner, and {name} has a forward of its own"
            )
            reasons = {"model": reason, "exact": reason}
        if pilots is not None and overrides(
            self.estimator, ChannelEstimator, "forward", "estimate"
        ):
            reasons = {"model": "would take an estimator's error at its word"} | reasons
        bits, is_linear = 0.0 if pilots is None else pilots.bits, kind != "nonlinear"
        return Connection(
            path, state, self.detector, combiner, bits, stated is None, reasons, is_linear, pilots
        )

    def _begin(
        self,
        levels: Levels | None,
        generator: Generator | None,
        is_modelled: bool,
        fit_symbols: int,
        channel: Channel,
        **settings: Any,
    ) -> tuple[Fronthaul, Received | None]:
        """Set the powers, draw the impairments, and send any pilots."""
        is_estimated, block = self.csi == "estimated", Frame(self.block_length, self.symbols)
        frame = frame_of(channel, self.pilots, is_estimated, block, generator)
        sounding = Sounding(channel, frame, generator, self.estimator, is_modelled, fit_symbols)
        blocks = sounding.blocks(**settings) if is_estimated else Blocks(channel, frame, **settings)
        if self.power_control is not None:
            blocks = replace(blocks, share=check_share(self.power_control(blocks.at_aps)))
        if not self.impairments._are_absent:
            blocks = _impaired(blocks, self.impairments, levels, generator)
        if is_estimated:
            return self._send_pilots(sounding, blocks)
        return self._fronthaul(self.quantizer, blocks, "data"), None

    def _send_pilots(self, sounding: Sounding, blocks: Blocks) -> tuple[Fronthaul, Received | None]:
        """At full power, through the data's codec or through one of their own."""
        if self.pilot_quantizer is None:
            data = self._fronthaul(self.quantizer, blocks, "both")
            return sounding.send(data, data)
        data = self._fronthaul(self.quantizer, blocks, "data")
        at_full_power = replace(blocks, share=None, told_gain=None)
        return sounding.send(data, self._fronthaul(self.pilot_quantizer, at_full_power, "pilots"))

    def _fronthaul(self, part: Codec | Quantizer | None, blocks: Blocks, carries: str) -> Fronthaul:
        """A codec at work, on the carriers or in time."""
        sees_channel = isinstance(part, Codec) and part.needs in SEES_CHANNEL
        if part is not None and self.ofdm_domain == "time" and blocks.channel.carriers > 1:
            if self.receiver == "full" or sees_channel:
                culprit = "receiver=full" if self.receiver == "full" else type(part).__name__
                raise ValueError(
                    f"{culprit} needs each sample's channel, and a time sample mixes all carriers; "
                    "set ofdm.domain=frequency"
                )
            blocks = replace(blocks, is_in_time=True)
        if blocks.frame.comb and sees_channel and blocks.channel.antennas_per_ap > 1:
            raise ValueError(
                f"{type(part).__name__} may turn an AP's antennas another way on each carrier, so "
                "its streams cannot be interpolated; remove pilots.comb"
            )
        path = self._open(part, blocks, carries)
        if self.receiver == "fitted" and path.counted and path.accuracy == "derived":
            path.model_fault = _FITTED  # for its pilots too
        return path

    def _closed_form(self, link: Connection, method: str) -> Quality:
        return predicted(link) if method == "model" else exact(link, self.max_order)


def _impaired(
    blocks: Blocks, impairments: Impairments, levels: Levels | None, generator: Generator | None
) -> Blocks:
    """With lost packets and a disturbance drawn for the data, and what is told of them."""
    frame = replace(blocks.frame, packet_loss=impairments.told_loss)
    blocks = replace(blocks, frame=frame, arrived=impairments.arrivals(blocks.channel, generator))
    if levels is None:
        return blocks
    drawn = levels.disturb(blocks.met, generator)
    if not levels.told:
        return replace(blocks, disturbance=drawn)
    frame = replace(frame, noise_rms=1 / drawn.scale)
    return replace(blocks, frame=frame, disturbance=drawn, told_gain=drawn.told_gain)


@torch.no_grad()
def _warm_up(
    begin: Callable[..., tuple[Fronthaul, Any]], channel: Channel, generator: Generator | None
) -> Mapping[str, Tensor]:
    """Send a few blocks, so that an adaptive decoder can measure what it is not told of."""
    state: Mapping[str, Tensor] = {}
    for _ in range(_WARM_UP_BLOCKS):
        path = begin(refade(channel, generator), decoder_state=state)[0]
        received = path.send(path.draw(path.frame.num_symbols, generator), generator)
        if received.decoder_state is None:
            break
        state = dict(received.decoder_state())
    return state

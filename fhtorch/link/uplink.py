"""The link from the users' symbols to their estimates."""

import functools
from dataclasses import replace

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel.block import Channel, error_variance
from fhtorch.channel.fading import refade, with_other_fadings
from fhtorch.channel.impairments import Impairments, Levels
from fhtorch.core.arguments import check_choice, check_count, check_flag
from fhtorch.core.parts import evaluating, overrides
from fhtorch.core.precision import full_precision
from fhtorch.link.air import Air
from fhtorch.link.base import Request
from fhtorch.link.flat import FlatLink
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.link.methods import unavailable
from fhtorch.link.opening import open_wire
from fhtorch.link.over_fading import FADINGS_FOR_A_MEAN, MeanConnection, count_fadings
from fhtorch.link.streams import RECEIVERS, Sounded, fitted_state, modelled_state
from fhtorch.link.transcript import Transcript, transcribe
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import MMSEDetector, is_linear, only_combines
from fhtorch.receiver.estimator import ChannelEstimator, Estimate, share_of_own_estimate
from fhtorch.receiver.state import ChannelState
from fhtorch.transmitter.pilots import Pilots
from fhtorch.transmitter.power import check_share
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.knowledge import FULL_POWER, Scaling
from fhtorch.wire.known import SEES_CHANNEL, Known
from fhtorch.wire.self_counting import Codec
from fhtorch.wire.wire import Options, Wire
from fhtorch.wire.words import Fields

_WARM_UP_BLOCKS = 4


class Uplink(FlatLink):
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
        decoder_knows: Each user's gain in each ``block``, or only its ``mean`` over fading, which
            is all that it can behind a codec that keeps the pilots at the APs.
        fadings: Of each drop, over which that mean is taken; by default 64.
        turns, grouping: As ``Link`` describes them.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=20, num_users=4)(8)
        >>> Uplink(fh.UniformQuantizer(bits=6)).sinr(channel).shape
        torch.Size([8, 4])
    """

    FADINGS_FOR_A_MEAN = FADINGS_FOR_A_MEAN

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
        decoder_knows: str = "block",
        fadings: int | None = None,
    ) -> None:
        super().__init__(
            symbols=symbols,
            csi=csi,
            robust=robust,
            pilots=pilots,
            block_length=block_length,
            impairments=impairments,
            estimator=estimator,
            turns=turns,
            grouping=grouping,
        )
        if pilot_quantizer is not None and csi == "perfect":
            raise ValueError("a pilot quantizer needs csi=estimated: no pilots are sent otherwise")
        self.quantizer = _check_codec(quantizer, gain_control)
        self.pilot_quantizer = _check_codec(pilot_quantizer, gain_control)
        self.receiver = check_choice("receiver", receiver, RECEIVERS)
        self.detector = MMSEDetector() if detector is None else detector
        self.gain_control = check_flag("gain_control", gain_control)
        self.max_order = check_count("max_order", max_order, 3, 63)
        self.power_control = power_control
        self.ofdm_domain = check_choice("ofdm.domain", ofdm_domain, ("time", "frequency"))
        check_choice("uplink.decoder_knows", decoder_knows, ("block", "mean"))
        self.decoder_knows = decoder_knows if getattr(quantizer, "sends_pilots", True) else "mean"
        self.fadings = count_fadings("uplink.fadings", fadings, self.decoder_knows)
        if self.decoder_knows == "mean" and receiver == "fitted":
            raise ValueError(
                "receiver=fitted measures each block's gain, which a decoder that knows only its "
                "mean must not have; use another receiver"
            )

    @full_precision
    def estimate(self, channel: Channel, generator: Generator | None = None) -> Estimate:
        """Send the pilots through noise and the real fronthaul, and estimate the channel."""
        self._require_one_block(channel, "estimate")
        air = self._air(channel, True, generator)
        estimate = self._sound(air, Request(generator), {})[0].knowledge.estimate or air.at_aps()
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

    def _connect(self, channel: Channel, request: Request) -> FlatConnection:
        levels = self.impairments.levels(channel, request.generator)
        notes = {} if levels is None or levels.told else self._warm_up(channel, levels, request)
        at_full_power = self._air(channel, self.csi == "estimated", request.generator)

        def connect(air: Air) -> FlatConnection:
            air = self._with_powers_and_faults(air, levels, request.generator)
            wire, pilots = self._sound(air, request, notes)
            return self._receiver(air, wire, pilots, request)

        def over_fading() -> FlatConnection:
            every = with_other_fadings(channel, self.fadings, request.generator)
            frame = replace(at_full_power.frame, fadings=self.fadings)
            return connect(Air.of(every, frame, request.generator))

        connection = connect(at_full_power)
        if self.decoder_knows == "block":
            return connection
        if not connection.has_sinr:
            raise ValueError("a mean gain needs a linear detector, or Gaussian symbols")
        has_means = not getattr(self.quantizer, "sends_pilots", True)
        return MeanConnection(**vars(connection), over_fading=over_fading, has_means=has_means)

    def _with_powers_and_faults(
        self, air: Air, levels: Levels | None, generator: Generator | None
    ) -> Air:
        if self.power_control is not None:
            air = replace(air, scaling=Scaling(check_share(self.power_control(air.at_aps()))))
        return air.impaired(self.impairments, levels, generator)

    def _sound(self, air: Air, request: Request, notes: Fields) -> tuple[Wire, Sounded | None]:
        """Set the codec to work, and send any pilots through it or through one of their own."""
        carries = "both" if air.pilots is not None and self.pilot_quantizer is None else "data"
        data = carrier = self._wire(self.quantizer, air, carries, request, notes)
        if air.pilots is None:
            return data, None
        if self.pilot_quantizer is not None:
            at_full_power = replace(air, scaling=FULL_POWER)
            carrier = self._wire(self.pilot_quantizer, at_full_power, "pilots", request, notes)
        return self._sounding(air.pilots, request).send(data, carrier)

    def _receiver(
        self, air: Air, wire: Wire, pilots: Sounded | None, request: Request
    ) -> FlatConnection:
        """Model the streams or fit them, and choose the combiner."""
        if self.receiver == "fitted":
            wire = wire.with_options(uses_model=False)
        receiver = "statistical" if request.method == "model" else self.receiver
        stated = modelled_state(wire, pilots, receiver, self.max_order)
        if stated is None:
            state, fitted = fitted_state(
                air, wire, pilots, 2 * request.num_symbols, request.generator
            )
        else:
            state, fitted = stated, None
        assumed, detector = state if self.robust else replace(state, error=None), self.detector
        combiner = detector.combiner(assumed) if only_combines(detector) else None
        reasons = unavailable(air, wire, detector, stated is not None)
        if pilots and self._has_own_estimator:
            reasons.setdefault("model", "would take an estimator's error at its word")
        return FlatConnection(
            wire=wire,
            pilot_bits=0.0 if pilots is None else pilots.received.bits,
            unavailable=reasons,
            has_sinr=is_linear(detector) or self.symbols == "gaussian",
            air=air,
            pilots=pilots,
            state=assumed if combiner is None else state,
            is_fitted=stated is None,
            detector=detector,
            combiner=combiner,
            believed=functools.partial(self._believed, wire, pilots, state, fitted),
            knows_gain=air.pilots is None and air.disturbance is None,
            max_order=self.max_order,
        )

    @property
    def _has_own_estimator(self) -> bool:
        return overrides(self.estimator, ChannelEstimator, "forward", "estimate")

    def _believed(
        self, wire: Wire, pilots: Sounded | None, state: ChannelState, fitted: Tensor | None
    ) -> Tensor:
        """With the codec's gain in this block, which any receiver could work out."""
        if fitted is None and self.receiver == "statistical" and wire.accuracy != "approximate":
            state = modelled_state(wire, pilots, "conditional", self.max_order) or state
        coefficients = state.coefficients if fitted is None else fitted
        if pilots is None or not self._has_own_estimator:
            return coefficients[None]
        share = share_of_own_estimate(pilots.observed)
        return (coefficients * share if share.shape == coefficients.shape else coefficients)[None]

    def _wire(
        self,
        part: Codec | Quantizer | None,
        air: Air,
        carries: str,
        request: Request,
        notes: Fields,
    ) -> Wire:
        """A codec at work, on the carriers or in time."""
        channel = air.channel
        sees_channel = isinstance(part, Codec) and part.needs in SEES_CHANNEL
        is_in_time = part is not None and self.ofdm_domain == "time" and channel.carriers > 1
        if is_in_time and (self.receiver == "full" or sees_channel):
            culprit = "receiver=full" if self.receiver == "full" else type(part).__name__
            raise ValueError(
                f"{culprit} needs each sample's channel, and a time sample mixes all carriers; "
                "set ofdm.domain=frequency"
            )
        if air.frame.comb and sees_channel and channel.antennas_per_ap > 1:
            raise ValueError(
                f"{type(part).__name__} may turn an AP's antennas another way on each carrier, so "
                "its streams cannot be interpolated; remove pilots.comb"
            )
        knowledge = replace(air.knowledge(), notes=notes)
        options = Options(is_in_time, request.real_bytes)
        wire = open_wire(part, knowledge, air.met, carries, options, self.gain_control)
        fits_pilots_too = self.receiver == "fitted" and wire.counted and wire.accuracy == "derived"
        return wire.with_options(uses_model=False) if fits_pilots_too else wire

    @torch.no_grad()
    def _warm_up(self, channel: Channel, levels: Levels, request: Request) -> Fields:
        """Send a few blocks, so that an adaptive decoder can measure what it is not told of."""
        notes: Fields = {}
        generator, request = request.generator, request._replace(real_bytes=False)
        for _ in range(_WARM_UP_BLOCKS):
            air = self._air(refade(channel, generator), self.csi == "estimated", generator)
            air = self._with_powers_and_faults(air, levels, generator)
            wire = self._sound(air, request, notes)[0]
            x = air.data(air.draw(air.frame.num_symbols, generator), generator)
            if (give_notes := wire.carry(x, generator).notes) is None:
                break
            notes = dict(give_notes())
        return notes


def _check_codec(part: Codec | Quantizer | None, gain_control: bool) -> Codec | Quantizer | None:
    if isinstance(part, Quantizer):
        part.check_levels()
    elif isinstance(part, DownlinkCodec):
        raise ValueError(f"{type(part).__name__} is for a Downlink; set direction=downlink")
    elif isinstance(part, Codec):
        if gain_control:
            raise ValueError("gain_control scales a Quantizer; a Codec sets its own scale")
        check_choice("a codec's needs", part.needs, Known.NEEDS)
    elif part is not None:
        raise TypeError(f"expected a fhtorch.Codec or a fhtorch.Quantizer, got {part!r}")
    return part

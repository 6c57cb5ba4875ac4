"""The link from the users' symbols to their estimates."""

from dataclasses import replace
from typing import cast

import torch
from torch import Generator, Tensor, nn

from fhtorch.arguments import check_choice, check_count, check_flag
from fhtorch.channel.block import Channel, error_variance
from fhtorch.channel.impairments import Impairments
from fhtorch.codecs.scalar import ScalarCodec
from fhtorch.compat.codec import Codec
from fhtorch.link.base import METHODS, Link
from fhtorch.link.connection import Connection
from fhtorch.link.exact import exact
from fhtorch.link.knowledge import RECEIVERS, fitted_state, modelled_state
from fhtorch.link.outcome import Outcome
from fhtorch.link.predicted import predicted
from fhtorch.link.setup import FITTED, Setup
from fhtorch.link.simulated import simulated
from fhtorch.link.transcript import Transcript, transcribe
from fhtorch.link.verdicts import Judging, refusals
from fhtorch.parts import evaluating, twin
from fhtorch.precision import full_precision
from fhtorch.quality import Quality
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import Detector, MMSEDetector
from fhtorch.receiver.estimator import Estimate
from fhtorch.transmitter.pilots import Pilots
from fhtorch.transmitter.symbols import BITS_PER_RAIL
from fhtorch.wire.downlink import DownlinkCodec

_FIT_SYMBOLS = 4000  # for the pilots of a codec without a model, where no simulation says


class Uplink(Link, Judging):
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

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=20, num_users=4)(8)
        >>> Uplink(fh.UniformQuantizer(bits=6)).sinr(channel).shape
        torch.Size([8, 4])
    """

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

    def as_codec(self, part: Codec | Quantizer) -> Codec:
        """One of the link's two quantizers, whatever it was given as."""
        return ScalarCodec(part, self.gain_control) if isinstance(part, Quantizer) else part

    def _on_one_carrier(self) -> "Uplink":
        """The same parts on a link that a check can send one flat block through."""
        link = twin(self)
        link.pilots = replace(self.pilots, length=self.pilots.num_orthogonal, comb=None)
        return link

    def __setstate__(self, state: dict[str, object]) -> None:
        """A link that an earlier release pickled has no impairments."""
        super().__setstate__({"impairments": Impairments()} | state)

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
        link = self.connect(channel, generator)
        return link.detect(link.path.send(symbols, generator).samples)

    @full_precision
    def measure_on(
        self,
        link: Connection,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
        *,
        count_errors: bool = False,
    ) -> Quality:
        """As ``measure``, on what ``connect`` returned for this method."""
        method = link.method(method and check_choice("method", method, METHODS))
        if count_errors and (method != "simulated" or self.symbols == "gaussian"):
            raise ValueError(
                f"bit errors need QAM symbols and method simulated, got {self.symbols} and {method}"
            )
        if method == "simulated":
            return simulated(link, num_symbols, generator, count_errors)
        return predicted(link) if method == "model" else exact(link, self.max_order)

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
        estimate = Setup(self, self._verdicts, generator, False, _FIT_SYMBOLS).estimate(channel)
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
    ) -> Connection:
        """Set the powers, plan the codec, learn the channel and choose the combiner.

        ``method="model"`` takes the paper's receiver, and models the pilots' way too. For a codec
        without a model, the receiver fits one on twice ``num_symbols``. With ``real_bytes``, every
        word of one block is packed and unpacked.
        """
        modelled, is_estimated = method == "model", self.csi == "estimated"
        setup = Setup(self, self._verdicts, generator, modelled, 2 * num_symbols, real_bytes)
        path, pilots, estimate = setup.for_data(channel)

        if self.receiver == "fitted":
            path = replace(path, model_fault=FITTED)
        receiver = "statistical" if modelled else self.receiver
        state = modelled_state(path, estimate, receiver, self.max_order)
        is_fitted = state is None
        state = state or fitted_state(path, 2 * num_symbols, generator, estimate)

        kind = self._verdicts.on_detector(
            self.detector, state.coefficients.shape[-2:], channel.gains
        )
        doubts = refusals(path, not is_fitted, self.detector, kind == "combiner", is_estimated)
        assumed = state if self.robust else replace(state, error=None)
        combiner = cast(Detector, self.detector).combiner(assumed) if kind == "combiner" else None
        return Connection(
            path,
            assumed if combiner is None else state,
            self.detector,
            combiner,
            0.0 if pilots is None else pilots.bits,
            is_fitted,
            doubts,
            is_linear=kind != "nonlinear",
            pilots=pilots,
        )

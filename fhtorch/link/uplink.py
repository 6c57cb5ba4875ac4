"""The link from the users' symbols to their estimates."""

import functools
from dataclasses import replace
from typing import Self, cast

from torch import Generator, Tensor, nn

from fhtorch.arguments import check_choice, check_count, check_flag
from fhtorch.channel.block import Channel, error_variance
from fhtorch.fronthaul.codec import Codec
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.scalar import ScalarCodec, Unquantized
from fhtorch.fronthaul.time_domain import TimeDomain
from fhtorch.link import trust
from fhtorch.link.connection import Connection
from fhtorch.link.exact import exact
from fhtorch.link.knowledge import RECEIVERS, fitted_state, modelled_state
from fhtorch.link.predicted import predicted
from fhtorch.link.setup import SEES_CHANNEL, Setup
from fhtorch.link.simulated import simulated
from fhtorch.link.sounding import Sounding
from fhtorch.precision import full_precision
from fhtorch.quality import Quality
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import Detector, MMSEDetector
from fhtorch.receiver.estimator import Estimate
from fhtorch.transmitter.pilots import Pilots
from fhtorch.transmitter.symbols import BITS_PER_RAIL

METHODS = ("model", "exact", "simulated")


class Uplink(nn.Module):
    """Users send, each AP codes its part of G·s + n, and the central unit detects.

    Args:
        quantizer: A ``Codec``; or a ``Quantizer``, which each AP scales by its power (14); or
            ``None``, for no quantization.
        receiver: What the detector knows of the distortion. ``statistical`` is the paper's
            average over fading, ``conditional`` this block's gain and distortion power at each
            antenna, and ``full`` this block's whole covariance.
        symbols: ``gaussian``, ``qpsk``, ``16qam`` or ``64qam``.
        detector: By default ``MMSEDetector()``. A ``Detector``, or any module from
            ``(y, coefficients, noise_var)`` to something with ``.symbols``.
        csi: ``perfect``, or ``estimated`` from pilots that pass the quantizer too.
        robust: Whether the detector counts estimation error as noise, or trusts the estimate.
        pilots: By default ``Pilots()``, a DFT pilot for each user.
        pilot_quantizer: For the pilots, if it is not ``quantizer``.
        gain_control: Scale each AP by its true power in each block, in place of (14).
        max_order: The last Hermite order in the correlation of distortion between antennas.
        power_control: A module from the channel to each user's share of full power, ``[..., K]``.
        block_length: Symbols in a coherence block, pilots included. A codec gets one at a time.
        ofdm_domain: Where a channel with several carriers is coded: in ``time``, as CPRI does, or
            in ``frequency`` after the FFT, as O-RAN does. Results then have an axis of carriers.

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
    ) -> None:
        super().__init__()
        for given in (quantizer, pilot_quantizer):
            if isinstance(given, Quantizer):
                given.check_levels()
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
        self._trust = trust.Verdicts()

    @property
    def codec(self) -> Codec:
        """The fronthaul, whatever it was given as."""
        return self._as_codec(self.quantizer)

    def train(self, mode: bool = True) -> Self:
        self._trust = trust.Verdicts()  # training may have moved a codec away from its model
        return super().train(mode)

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

    def sinr(
        self,
        channel: Channel,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
    ) -> Tensor:
        """Each user's SINR in each block, linear, ``[..., K]``.

        Args:
            channel: The blocks.
            method: ``model`` is the paper's closed form. ``exact`` is the truth for Gaussian
                symbols, without sampling them. ``simulated`` sends symbols through the real
                stages. By default exact where it holds, else simulated.
            num_symbols: How many to simulate. Too few miss rare clipping and read high.
            generator: For symbols, noise and pilot assignment.
        """
        return self.measure(channel, method, num_symbols, generator).sinr

    def measure(
        self,
        channel: Channel,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
        *,
        count_errors: bool = False,
    ) -> Quality:
        """As ``sinr``, with the symbol MSE; ``count_errors`` adds the simulated bit error rate."""
        method = method or ("simulated" if count_errors else None)
        link = self.connect(channel, generator, method, num_symbols)
        return self.measure_on(link, method, num_symbols, generator, count_errors=count_errors)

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
    def estimate(self, channel: Channel, generator: Generator | None = None) -> Estimate:
        """Send the pilots through noise and the real fronthaul, and estimate the channel."""
        setup = self._setup(channel, generator, True)
        path = setup.data_path(self.codec.needs, None)
        estimate = setup.send_pilots(path, self.pilot_quantizer is not None, False, 4000).estimate
        estimate = estimate or setup.local_estimate
        assert estimate.error is not None
        return Estimate(estimate.coefficients, error_variance(estimate.error))

    @full_precision
    def connect(
        self,
        channel: Channel,
        generator: Generator | None = None,
        method: str | None = None,
        num_symbols: int = 2000,
    ) -> Connection:
        """Set the powers, plan the codec, learn the channel and choose the combiner.

        ``method="model"`` takes the paper's receiver, and models the pilots' way too. For a codec
        without a model, the receiver fits one on twice ``num_symbols``.
        """
        modelled, setup = (
            method == "model",
            self._setup(channel, generator, self.csi == "estimated"),
        )
        path, estimate, pilot_bits = setup.send_pilots(
            setup.data_path(self.codec.needs, self.power_control),
            self.pilot_quantizer is not None,
            modelled,
            2 * num_symbols,
        )
        receiver = "statistical" if modelled else self.receiver
        state = modelled_state(path, estimate, receiver, self.max_order)
        is_fitted, doubts = state is None, trust.doubts(path, state is not None, self.detector)
        state = state or fitted_state(path, 2 * num_symbols, generator, estimate)
        combiner = None
        assumed = state if self.robust else replace(state, error=None)
        if trust.is_linear(self.detector):
            combiner = cast(Detector, self.detector).combiner(assumed)
        known = assumed if combiner is None else state
        return Connection(path, known, self.detector, combiner, pilot_bits, is_fitted, doubts)

    def _setup(self, channel: Channel, generator: Generator | None, sends_pilots: bool) -> Setup:
        gains, like = channel.common().gains, channel.coefficients.real
        frame = Frame(self.block_length, self.symbols, self.pilots.assign(gains, generator))
        if not sends_pilots:
            return Setup(channel, frame, self._plan)
        book, sequences = self.pilots.book(like), self.pilots.sequences(like, frame.pilot_of_user)
        data = max(1, self.block_length - len(book))
        frame = replace(frame, num_symbols=data, pilots=book, pilot_gains=gains)
        return Setup(channel, frame, self._plan, Sounding(channel, frame, sequences, generator))

    def _plan(self, channel: Channel, frame: Frame, for_pilots: bool) -> Codec:
        part = self.pilot_quantizer if for_pilots else self.quantizer
        codec = self._as_codec(part)
        plan = functools.partial(self._trust.planned, id(part), codec)
        if part is None or channel.carriers == 1 or self.ofdm_domain == "frequency":
            return plan(channel, frame)
        if self.receiver == "full" or codec.needs in SEES_CHANNEL:
            raise ValueError(
                f"{'receiver=full' if self.receiver == 'full' else type(part).__name__} needs each "
                "sample's channel, and a time sample mixes all carriers; set ofdm.domain=frequency"
            )
        return TimeDomain.of(plan, channel, frame)

    def _as_codec(self, part: Codec | Quantizer | None) -> Codec:
        if isinstance(part, Quantizer):
            return ScalarCodec(part, self.gain_control)
        return Unquantized() if part is None else part

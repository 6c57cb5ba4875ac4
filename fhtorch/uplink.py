"""The link from the users' symbols to their estimates, and three ways to its SINR."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch._checks import check_choice, check_count, check_flag
from fhtorch._quality import Quality, Regression, quality
from fhtorch._symbols import BITS_PER_RAIL, bit_error_rate, draw_symbols
from fhtorch._tensors import as_double, inner, normal, ratio, scale_rows
from fhtorch.channel import Channel, block_power
from fhtorch.quantization import Fronthaul, Quantizer
from fhtorch.receiver import (
    Belief,
    ChannelEstimator,
    Detector,
    Estimate,
    MMSEDetector,
    Pilots,
    gain_and_residual,
)

_METHODS = ("model", "exact", "simulated")
_RECEIVERS = ("statistical", "conditional", "full")
_CHUNK_SAMPLES = 2**19  # received samples that are simulated at a time
_MIN_CHUNK_SYMBOLS = 128


class _Link(NamedTuple):
    """A batch of blocks, set up for data."""

    channel: Channel
    fronthaul: Fronthaul
    belief: Belief
    combiner: Tensor
    error_var: Tensor | None


class Uplink(nn.Module):
    """Users send, APs quantize y = Q(G·s + n), and the central unit detects.

    Args:
        quantizer: What each AP applies, scaled by its power (14); ``None`` is no quantization.
        receiver: What the detector knows of the distortion. ``statistical`` is the paper's
            average over fading, ``conditional`` this block's gain and distortion power at each
            antenna, and ``full`` this block's whole covariance.
        symbols: ``gaussian``, ``qpsk``, ``16qam`` or ``64qam``.
        detector: By default ``MMSEDetector()``.
        csi: ``perfect``, or ``estimated`` from pilots that pass the quantizer too.
        robust: Whether the detector counts estimation error as noise, or trusts the estimate.
        pilots: By default ``Pilots()``, a DFT pilot for each user.
        pilot_quantizer: For the pilots, if it is not ``quantizer``.
        gain_control: Scale each AP by its true power in each block, in place of (14).
        max_order: The last Hermite order in the correlation of distortion between antennas.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=20, num_users=4)(8)
        >>> Uplink(fh.UniformQuantizer(bits=6)).sinr(channel).shape
        torch.Size([8, 4])
    """

    def __init__(
        self,
        quantizer: Quantizer | None,
        receiver: str = "statistical",
        symbols: str = "gaussian",
        *,
        detector: Detector | None = None,
        csi: str = "perfect",
        robust: bool = True,
        pilots: Pilots | None = None,
        pilot_quantizer: Quantizer | None = None,
        gain_control: bool = False,
        max_order: int = 15,
    ) -> None:
        super().__init__()
        for given in (quantizer, pilot_quantizer):
            if given is not None and not isinstance(given, Quantizer):
                raise TypeError(f"a quantizer must subclass fhtorch.Quantizer, got {given!r}")
            if given is not None and not type(given).__module__.startswith("fhtorch."):
                given._check_staircase()
        if pilot_quantizer is not None and csi == "perfect":
            raise ValueError("a pilot quantizer needs csi=estimated: no pilots are sent otherwise")
        self.quantizer = quantizer
        self.pilot_quantizer = pilot_quantizer
        self.receiver = check_choice("receiver", receiver, _RECEIVERS)
        self.symbols = check_choice("symbols", symbols, BITS_PER_RAIL)
        self.detector = detector or MMSEDetector()
        self.csi = check_choice("csi", csi, ("perfect", "estimated"))
        self.robust = check_flag("robust", robust)
        self.pilots = pilots or Pilots()
        self.gain_control = check_flag("gain_control", gain_control)
        self.max_order = check_count("max_order", max_order, 3, 63)
        self._estimator = ChannelEstimator()

    def forward(
        self, channel: Channel, symbols: Tensor, generator: Generator | None = None
    ) -> Tensor:
        """Send ``[..., K, T]`` symbols through noise, quantizer and detector; return estimates."""
        if symbols.ndim < 2 or symbols.shape[-2] != channel.gains.shape[-1]:
            raise ValueError(
                f"symbols must be [..., K, T] with K = {channel.gains.shape[-1]}, "
                f"got {list(symbols.shape)}"
            )
        link = self._connect(channel, self._fronthaul(channel), generator)
        received = _send(channel, link.fronthaul, symbols, generator)
        return inner(link.combiner.to(received.dtype), received)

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
                quantizer. By default exact where it applies, else simulated.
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
        method = self._method(method or ("simulated" if count_errors else None))
        return self._measure(
            channel, self._fronthaul(channel), method, num_symbols, generator, count_errors
        )

    def estimate(self, channel: Channel, generator: Generator | None = None) -> Estimate:
        """Send the pilots through noise and the real quantizer, and estimate the channel."""
        pilot_of_user = self.pilots.assign(channel.gains, generator)
        return self._estimate(channel, self._fronthaul(channel), pilot_of_user, generator, False)

    def _method(self, method: str | None) -> str:
        exact_applies = self.symbols == "gaussian" or self.quantizer is None
        if method is None:
            return "exact" if exact_applies else "simulated"
        if check_choice("method", method, _METHODS) == "exact" and not exact_applies:
            raise ValueError(
                f"method exact holds for Gaussian symbols only, got {self.symbols}; "
                "use method simulated"
            )
        return method

    def _fronthaul(self, channel: Channel) -> Fronthaul:
        return Fronthaul(self.quantizer, channel, self.gain_control)

    def _measure(
        self,
        channel: Channel,
        fronthaul: Fronthaul,
        method: str,
        num_symbols: int,
        generator: Generator | None,
        count_errors: bool = False,
    ) -> Quality:
        if count_errors and (method != "simulated" or self.symbols == "gaussian"):
            raise ValueError(
                f"bit errors need QAM symbols and method simulated, got {self.symbols} and {method}"
            )
        link = self._connect(channel, fronthaul, generator, modelled=method == "model")
        if method == "simulated":
            check_count("num_symbols", num_symbols, least=2)
            return self._simulate(link, num_symbols, generator, count_errors)
        terms = _predict(link) if method == "model" else self._analyse(link)
        return quality(*terms, channel.coefficients.real.dtype)

    def _estimate(
        self,
        channel: Channel,
        fronthaul: Fronthaul,
        pilot_of_user: Tensor | None,
        generator: Generator | None,
        modelled: bool,
    ) -> Estimate:
        if self.pilot_quantizer is not None:
            fronthaul = Fronthaul(self.pilot_quantizer, channel, self.gain_control)
        gains = channel.gains.to(channel.coefficients.real.dtype)
        sequences, linear = self.pilots.sequences(gains, pilot_of_user), fronthaul.linearize()
        alpha, noise_var = linear.alpha.to(gains.dtype), linear.noise_var.to(gains.dtype)
        if modelled:
            clean = scale_rows(channel.coefficients @ sequences, alpha)
            received = clean + scale_rows(normal(clean.shape, clean, generator), noise_var.sqrt())
        else:
            received = _send(channel, fronthaul, sequences, generator)
        return self._estimator(received, sequences, gains, alpha, noise_var)

    def _connect(
        self,
        channel: Channel,
        fronthaul: Fronthaul,
        generator: Generator | None,
        modelled: bool = False,
    ) -> _Link:
        """Learn the channel and choose the combiner, in double precision: both are small."""
        pilot_of_user = self.pilots.assign(channel.gains, generator)
        known, error_var = as_double(channel.coefficients), None
        if self.csi == "estimated":
            estimate = self._estimate(channel, fronthaul, pilot_of_user, generator, modelled)
            known, error_var = as_double(estimate.coefficients), estimate.error_var.double()

        receiver = "statistical" if modelled else self.receiver
        if receiver == "statistical":
            linear = fronthaul.linearize()
            noise = linear.noise_var
        else:
            power = block_power(known) + (0 if error_var is None else error_var.sum(dim=-1))
            linear = fronthaul.linearize(power)
            noise = linear.noise_var
            if receiver == "full" and (rest := fronthaul.correlation(known, power, self.max_order)):
                noise = rest.matrix() + torch.diag_embed(noise)

        alpha = linear.alpha[..., None]
        error_var = None if error_var is None else alpha.square() * error_var
        belief = Belief(
            scale_rows(known, linear.alpha),
            noise,
            channel.gains * (alpha > 0).to(channel.gains),
            error_var if self.robust else None,
            channel.antennas_per_ap,
            pilot_of_user,
        )
        return _Link(channel, fronthaul, belief, self.detector._combiner(belief), error_var)

    def _analyse(self, link: _Link) -> tuple[Tensor, Tensor]:
        """Gain and residual under y = diag(α)·(G·s + n) + δ, with this block's α and Cδ."""
        coefficients = link.channel.coefficients
        power = block_power(coefficients).double()
        linear = link.fronthaul.linearize(power)
        through = scale_rows(as_double(coefficients), linear.alpha)
        gain, residual = gain_and_residual(link.combiner, through, linear.noise_var)
        if rest := link.fronthaul.correlation(coefficients, power, self.max_order):
            residual = residual + rest.power_after(link.combiner)
        return gain, residual

    def _simulate(
        self, link: _Link, num_symbols: int, generator: Generator | None, count_errors: bool
    ) -> Quality:
        coefficients = link.channel.coefficients
        combiner = link.combiner.mH.to(coefficients.dtype).resolve_conj()
        if count_errors:
            expected_gain = (link.combiner.conj() * link.belief.coefficients).real.sum(dim=-2)
            unbias = ratio(torch.ones_like(expected_gain), expected_gain).to(combiner.real.dtype)
        fit, errors = None, combiner.new_zeros((), dtype=torch.float64)
        for count in chunk_symbols(link.channel, num_symbols):
            sent = draw_symbols(self.symbols, (*combiner.shape[:-1], count), combiner, generator)
            estimates = combiner @ _send(link.channel, link.fronthaul, sent, generator)
            part = Regression.fit(estimates, sent)
            fit = part if fit is None else fit.merge(part)
            if count_errors:
                wrong = bit_error_rate(self.symbols, estimates * unbias[..., None], sent)
                errors = errors + wrong * (count / num_symbols)
        assert fit is not None
        result = quality(fit.gain, fit.residual_energy / (num_symbols - 1), combiner.real.dtype)
        return result._replace(bit_error_rate=errors.to(result.sinr)) if count_errors else result


def chunk_symbols(channel: Channel, num_symbols: int) -> list[int]:
    """How many symbols to simulate at a time, so that memory does not grow with their number."""
    chunk = max(_MIN_CHUNK_SYMBOLS, _CHUNK_SAMPLES // max(1, channel.gains[..., 0].numel()))
    return [min(chunk, num_symbols - start) for start in range(0, num_symbols, chunk)]


def _predict(link: _Link) -> tuple[Tensor, Tensor]:
    """Gain and residual under the paper's model, with estimation error counted as noise."""
    noise_var = link.belief.noise
    if link.error_var is not None:
        noise_var = noise_var + link.error_var.sum(dim=-1)
    return gain_and_residual(link.combiner, link.belief.coefficients, noise_var)


def _send(
    channel: Channel, fronthaul: Fronthaul, symbols: Tensor, generator: Generator | None
) -> Tensor:
    """Equation (13), then the fronthaul."""
    signal = channel.coefficients @ symbols.to(channel.coefficients.dtype)
    return fronthaul.send(signal.add_(normal(signal.shape, signal, generator)), generator)

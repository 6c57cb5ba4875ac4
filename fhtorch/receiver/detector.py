"""The detector as a stage, and the linear ones for y = G·s + noise, with unit-power symbols."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeGuard

import torch
from torch import Tensor, nn

from fhtorch.core.parts import ContractError, has_hook, overrides, with_hooks
from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import as_double, diagonal, has_values, inner, ratio, squared
from fhtorch.receiver.normal_equations import solve_mmse
from fhtorch.receiver.observation import Observation
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.receiver.state import ChannelState


class Detection(NamedTuple):
    """A detector's output.

    Attributes:
        symbols: The estimates, ``[..., K, T]``.
        sinr: SINR of the unbiased estimate if the model given is the true one, ``[..., K]``.
    """

    symbols: Tensor
    sinr: Tensor


class Detected(NamedTuple):
    """What a link keeps of any detector's output, as ``Detector.detect`` describes it."""

    symbols: Tensor
    logits: Tensor | None = None
    sinr: Tensor | None = None
    figures: Sequence[dict[str, Tensor]] = ()


class Detector(nn.Module):
    """From what the central unit has to the users' symbols.

    A linear one, ŝ = Wᴴ·y, defines only ``combiner``, and gets the closed forms. Any other defines
    ``detect``, and its link is simulated. So is that of one with a ``forward`` of its own or a
    hook.

    Attributes:
        is_linear: With QAM, only a linear detector has a SINR. A class that defines ``detect`` or
            ``forward`` is taken not to be, unless it says so. So is a detector with a hook.
    """

    is_linear = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if vars(cls).keys() & {"detect", "forward"} and "is_linear" not in vars(cls):
            cls.is_linear = False

    def detect(self, observation: Observation) -> Any:
        """One coherence block's ``.symbols``, ``[..., K, T]``, and perhaps their ``.logits``.

        Those are ln P(1)/P(0) of each Gray label, ``[..., K, T, B]``: I's bits, highest first,
        then Q's. With QAM and no logits, bits are decided on the symbols, so remove their bias.

        If the symbols have no gradient, the measured SINR takes that of any predicted ``.sinr``,
        ``[..., K]``. Any ``.figures`` are further results for each block, by their column's name.
        """
        return self._combine(observation.state, observation.samples)

    def combiner(self, state: ChannelState) -> Tensor:
        """The weights W, ``[..., S, K]``, with a column for each user; in double precision."""
        raise NotImplementedError(f"{type(self).__name__} must define combiner or detect")

    def multiplications(self, state: ChannelState, num_symbols: int) -> float | None:
        """Complex multiplications per user and block, if they have been counted."""
        return None

    @full_precision
    def forward(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        """Estimate the symbols.

        Args:
            y: Received samples, ``[..., M, T]``.
            coefficients: The channel G, ``[..., M, K]``. Behind quantizers this is αG.
            noise_var: Positive noise variances, ``[..., M]``. Behind quantizers, α² plus (22).
        """
        _check_shapes(y, coefficients, noise_var)
        dtype = torch.promote_types(torch.promote_types(y.dtype, coefficients.dtype), torch.cfloat)
        y, coefficients = y.to(dtype), coefficients.to(dtype)
        return self._detect(y, coefficients, noise_var.to(y.real.dtype))

    def _detect(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        channel, noise = as_double(coefficients), as_double(noise_var)
        return self._combine(ChannelState(channel, noise, squared(channel)), y)

    def _combine(self, state: ChannelState, y: Tensor) -> Detection:
        combiner = self.combiner(state)
        gain, residual = state.gain_and_residual(combiner)
        sinr = ratio(squared(gain), residual)
        return Detection(inner(combiner.to(y.dtype), y), sinr.to(y.real.dtype))


class _Inverting(Detector):
    def multiplications(self, state: ChannelState, num_symbols: int) -> float:
        """Of the Gram matrix, its inverse, the weights and the combining."""
        antennas, users = state.coefficients.shape[-2:]
        return 1.5 * antennas * users + users**2 / 2 + antennas * num_symbols


class MMSEDetector(_Inverting):
    """The linear detector of least mean square error: ŝ = (I + GᴴC⁻¹G)⁻¹·GᴴC⁻¹·y.

    G is the channel, ``[..., M, K]``, and C the covariance of noise and distortion. This is the
    paper's equation (21), as a K×K system.

    Example:
        >>> channel = torch.tensor([[3.0 + 0j]])
        >>> MMSEDetector()(channel, channel, torch.ones(1)).sinr
        tensor([9.])
    """

    def combiner(self, state: ChannelState) -> Tensor:
        matched = state.matched_filter()
        return matched @ regularized_inverse(inner(matched, state.coefficients))

    def _detect(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        # The input's own precision is twice as fast, and nearly always enough. Only on the CPU
        # is it free to look whether it was; other devices take double precision without waiting.
        is_plain = type(self) is MMSEDetector
        if (
            is_plain
            and y.is_cpu
            and has_values(y)
            and (solved := solve_mmse(y, coefficients, noise_var))
        ):
            return Detection(*solved)
        return super()._detect(y, coefficients, noise_var)


class ZeroForcingDetector(_Inverting):
    """Of all combiners that cancel interference, the least noisy: Wᴴ = (GᴴC⁻¹G)⁻¹·GᴴC⁻¹.

    G is the channel, ``[..., M, K]`` with M ≥ K, and C the covariance of noise and distortion.

    Example:
        >>> channel = torch.tensor([[2.0, 2.0], [0.0, 2.0]]) + 0j
        >>> ZeroForcingDetector()(channel, channel, torch.ones(2)).sinr
        tensor([2., 4.])
    """

    def combiner(self, state: ChannelState) -> Tensor:
        num_streams, num_users = state.coefficients.shape[-2:]
        if num_users > num_streams:
            raise ValueError(
                f"zero forcing cannot separate {num_users} users with {num_streams} antennas; "
                "use the MMSE detector"
            )
        matched = state.matched_filter()
        gram = inner(matched, state.coefficients)
        unheard = diagonal(gram).real == 0
        return matched @ regularized_inverse(gram, unheard.double())


class MaximumRatioDetector(Detector):
    """Weighs each antenna by its channel over its noise, and ignores the other users.

    User k's weights are wₖ = C⁻¹gₖ / (gₖᴴC⁻¹gₖ), which give it unit gain. There gₖ is its column of
    the channel, ``[..., M, K]``, and C the covariance of noise and distortion.
    """

    def combiner(self, state: ChannelState) -> Tensor:
        matched = state.matched_filter()
        return ratio(matched, (matched.conj() * state.coefficients).real.sum(dim=-2, keepdim=True))

    def multiplications(self, state: ChannelState, num_symbols: int) -> float:
        return state.coefficients.shape[-2] * (1 + num_symbols)


class MatchedDetector(Detector):
    """The literature's maximum ratio: each user's weights are its channel, wₖ = gₖ.

    Unlike ``MaximumRatioDetector`` it neither weighs by noise nor scales each block. With
    ``decoder_knows="mean"`` it has the rate of Ngo and others, "Cell-Free Massive MIMO Versus Small
    Cells" (2017).
    """

    def combiner(self, state: ChannelState) -> Tensor:
        return state.coefficients

    def multiplications(self, state: ChannelState, num_symbols: int) -> float:
        return state.coefficients.shape[-2] * num_symbols


def reads_observation(detector: nn.Module) -> bool:
    """Whether it has a ``detect`` of its own."""
    return isinstance(detector, Detector) and overrides(detector, Detector, "detect")


def only_combines(detector: nn.Module) -> TypeGuard[Detector]:
    """Whether its ``combiner`` is all that it does."""
    return isinstance(detector, Detector) and not overrides(detector, Detector, "forward", "detect")


def is_linear(detector: nn.Module) -> bool:
    """Whether it says so. Its class cannot speak for a hook."""
    if has_hook(detector):
        return vars(detector).get("is_linear", False)
    return getattr(detector, "is_linear", False)


def detect(detector: nn.Module, observation: Observation) -> Detected:
    """From a detector that is more than its combiner."""
    if isinstance(detector, Detector) and reads_observation(detector):
        found = list(map(with_hooks(detector, detector.detect), observation.blocks()))
    else:  # it takes only the streams, their channel and variances
        y, coefficients, noise = observation.whitened()
        found = [detector(y, coefficients, noise)]
    symbols, y = torch.cat([each.symbols for each in found], dim=-1), observation.samples
    if symbols.shape != (shape := (*y.shape[:-2], observation.channel.shape[-1], y.shape[-1])):
        name = type(detector).__name__
        raise ContractError(f"{name}: its symbols must be {list(shape)}, got {list(symbols.shape)}")
    first, logits, sinr = found[0], None, None
    if getattr(first, "logits", None) is not None:
        logits = torch.cat([each.logits for each in found], dim=-2)
    if reads_observation(detector) and getattr(first, "sinr", None) is not None:
        sinr = torch.stack([each.sinr for each in found]).mean(dim=0)
    return Detected(symbols, logits, sinr, [getattr(each, "figures", {}) for each in found])


def _check_shapes(y: Tensor, coefficients: Tensor, noise_var: Tensor) -> None:
    if min(y.ndim, coefficients.ndim, noise_var.ndim + 1) < 2 or not (
        y.shape[-2] == coefficients.shape[-2] and noise_var.shape[-1] in (1, y.shape[-2])
    ):
        raise ValueError(
            "y, coefficients and noise_var must be [..., M, T], [..., M, K] and [..., M], got "
            f"{list(y.shape)}, {list(coefficients.shape)} and {list(noise_var.shape)}"
        )

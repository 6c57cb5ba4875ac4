"""The uniform quantizer of equation (4), with one step or with one for each antenna."""

import functools
import math
from typing import Any

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_count, check_flag, check_positive
from fhtorch.core.gaussian import cell_entropy
from fhtorch.core.parts import is_learning, tie_state_to
from fhtorch.core.recent import cached
from fhtorch.core.tensors import has_values, is_first_order, is_transformed, plain_gradients
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import (
    MAX_BITS,
    Bussgang,
    bussgang,
    check_levels,
    optimal_step,
    uniform_harmonics,
)
from fhtorch.wire.rounding import StraightThrough

_STRAIGHT_THROUGH = StraightThrough()


class _EvenCells(Quantizer):
    """Equation (4) and its analysis, for a step and a count that may differ between antennas."""

    def _step(self, like: Tensor) -> Tensor:
        raise NotImplementedError

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if hasattr(cls.__base__, "step") and vars(cls).keys() & {"levels", "thresholds"}:
            raise TypeError(
                f"{cls.__name__} would round by its step, and not to the levels that it defines; "
                "subclass fhtorch.Quantizer"
            )

    def _cells(self, std: Tensor) -> tuple[Tensor, Any]:
        """The absolute step and L/2, shaped to broadcast against ``[..., M, T, rails]``."""
        step, count = self._step(std), self.num_levels
        if step.ndim:
            step = step[..., None, None]
        half = count[..., None, None].to(std) / 2 if isinstance(count, Tensor) else count / 2
        return step * std, half

    def _bussgang(self, scale: Tensor) -> Bussgang:
        return bussgang(self._step(scale) / scale, self.num_levels)

    def hermite_coefficients(self, scale: Tensor, count: int) -> Tensor:
        return uniform_harmonics(self._step(scale) / scale, self.num_levels, count)

    def _indices(self, rails: Tensor, std: Tensor) -> Tensor:
        step, half = self._cells(std)
        return (_level(rails / step, half) + (half - 0.5)).long()

    def _position(self, rails: Tensor, std: Tensor) -> Tensor:
        step, half = self._cells(std)
        return rails / step + (half - 0.5)

    def _reconstruct(self, position: Tensor, std: Tensor) -> Tensor:
        step, half = self._cells(std)
        return (position.to(std) - (half - 0.5)) * step

    def _threshold(self, index: Tensor, std: Tensor) -> Tensor:
        return self._reconstruct(index - 0.5, std)

    def _quantize(self, rails: Tensor, std: Tensor, generator: Generator | None) -> Tensor:
        step, half = self._cells(std)
        rounding = self.rounding if is_learning(self) else _STRAIGHT_THROUGH
        if type(rounding) is StraightThrough and not is_transformed():
            return _RoundStraightThrough.apply(rails, step, half)
        return _round(rails, step, half, rounding, generator)


class UniformQuantizer(_EvenCells):
    """L levels a step Δ apart, with a threshold at zero: the paper's equation (4).

    Each rail of x, of any shape, becomes Q(x) = (l + ½)·Δ if it lies in (l·Δ, (l + 1)·Δ]. Beyond
    the outer cells it is clipped to ±(L − 1)·Δ/2.

    Args:
        bits: Bits per rail, from 1 to 16.
        num_levels: Any even count up to 65,536, in place of ``bits``.
        step: In units of the rail's standard deviation; by default the solution of (12).
        learnable: Whether the step trains. Its logarithm does, so it stays positive.
        rounding: The gradient estimator; by default ``StraightThrough()``.

    Example:
        >>> UniformQuantizer(bits=2, step=1.0)(torch.tensor([-9.0, -0.2, 0.7, 1.2]))
        tensor([-1.5000, -0.5000,  0.5000,  1.5000])
    """

    initial_step: Tensor
    log_change: Tensor

    def __init__(
        self,
        bits: int | None = None,
        *,
        num_levels: int | None = None,
        step: float | None = None,
        learnable: bool = False,
        rounding: nn.Module | None = None,
    ) -> None:
        super().__init__(rounding)
        if (bits is None) == (num_levels is None):
            raise ValueError(f"give either bits or num_levels, got {bits} and {num_levels}")
        if bits is not None:
            num_levels = 2 ** check_count("bits", bits, 1, MAX_BITS)
        self._num_levels = check_levels(num_levels)
        tie_state_to(self, "num_levels", self._num_levels)
        start = optimal_step(self._num_levels) if step is None else check_positive("step", step)
        self.register_buffer("initial_step", torch.tensor(start, dtype=torch.float64))
        if check_flag("learnable", learnable):
            self.log_change = nn.Parameter(torch.zeros(()))
        else:
            self.register_buffer("log_change", torch.zeros(()))

    @property
    def step(self) -> Tensor:
        """The current step, in units of the rail's standard deviation."""
        return self._step(self.log_change)

    @property
    def num_levels(self) -> int:
        return self._num_levels

    @property
    def levels(self) -> Tensor:
        return self.step * _centred_range(self._num_levels, self.log_change)

    @property
    def thresholds(self) -> Tensor:
        return self.step * _centred_range(self._num_levels - 1, self.log_change)

    def extra_repr(self) -> str:
        return f"num_levels={self._num_levels}"

    def step_over_optimal(self) -> Tensor:
        return self.step / optimal_step(self._num_levels)

    def _step(self, like: Tensor) -> Tensor:
        return (self.initial_step * self.log_change.double().exp()).to(like)


class MixedQuantizer(_EvenCells):
    """Uniform quantizers with their own bits and step at each antenna, for ``[..., M, T]``.

    Args:
        bits: Whole bits per rail from 0 to 16, ``[..., M]``. An antenna with none sends nothing.
        step_ratio: Each step over that of (12) for its bits, broadcast against ``bits``.
            Gradients flow through it.
        rounding: The gradient estimator; by default ``StraightThrough()``.

    Example:
        >>> MixedQuantizer(torch.tensor([0, 1]))(torch.ones(2, 1))
        tensor([[0.0000],
                [0.7979]])
    """

    _bits: Tensor

    def __init__(
        self, bits: Tensor, step_ratio: Tensor | float = 1.0, rounding: nn.Module | None = None
    ) -> None:
        super().__init__(rounding)
        if not isinstance(bits, Tensor) or bits.is_floating_point() or not bits.ndim:
            raise ValueError(f"bits must be a tensor of whole numbers, [..., M], got {bits!r}")
        self.register_buffer("_bits", bits.long())
        if isinstance(step_ratio, Tensor) and not isinstance(step_ratio, nn.Parameter):
            self.register_buffer("step_ratio", step_ratio, persistent=False)
        else:
            self.step_ratio = step_ratio
        if bits.is_cpu and has_values(bits) and not ((bits >= 0) & (bits <= MAX_BITS)).all():
            raise ValueError(f"bits must lie from 0 to {MAX_BITS}, got {bits.unique()}")

    @property
    def _optimal(self) -> Tensor:
        steps = torch.tensor(optimal_steps(), dtype=torch.float64, device="cpu")
        return steps.to(self._bits.device)[self._bits]

    @property
    def step(self) -> Tensor:
        """Each antenna's step, in units of its rail's standard deviation."""
        return self._step(self._optimal)

    @property
    def num_levels(self) -> Tensor:
        return 2**self._bits

    @property
    def bits(self) -> Tensor:
        return self._bits

    def entropy(self) -> Tensor:
        step, count = torch.broadcast_tensors(self.step.detach(), self.num_levels)
        kinds, kind = torch.stack([step, count], -1).view(-1, 2).unique(dim=0, return_inverse=True)
        each = [cell_entropy(d * _centred_range(int(n) - 1, d)) for d, n in kinds]
        return torch.stack(each)[kind].view(step.shape)

    def _bussgang(self, scale: Tensor) -> Bussgang:
        return Bussgang(*(moment * (self._bits > 0) for moment in super()._bussgang(scale)))

    def _for(self, channel: Channel) -> Quantizer:
        if channel.ap_numbers is None:
            return super()._for(channel)
        bits, ratio = self._of_aps(channel.ap_numbers, channel.antennas_per_ap)
        return MixedQuantizer(bits.flatten(-2), ratio.flatten(-2), self.rounding).train(
            self.training
        )

    def _at_ap(self, gains: Tensor, ap: Tensor, orders: Tensor | None) -> Quantizer:
        return MixedQuantizer(*self._of_aps(ap, gains.shape[-2]), self.rounding).train(
            self.training
        )

    def _of_aps(self, ap: Tensor, antennas: int) -> tuple[Tensor, Tensor]:
        """The bits and step ratios of the APs with these numbers, ``[..., APs, N]``."""

        def own(values: Tensor) -> Tensor:
            if values.shape[-1] == 1:  # for all antennas
                return values[..., None].expand(*values.shape[:-1], ap.shape[-1], antennas)
            values, index = values.unflatten(-1, (-1, antennas)), ap[..., None]
            depth = max(values.ndim, index.ndim)
            values, index = (each[(None,) * (depth - each.ndim)] for each in (values, index))
            return values.take_along_dim(index, dim=-2)

        ratio = torch.as_tensor(self.step_ratio, device=ap.device)
        bits, ratio = map(own, torch.broadcast_tensors(self._bits, ratio))
        return bits, ratio

    def hermite_coefficients(self, scale: Tensor, count: int) -> Tensor:
        return super().hermite_coefficients(scale, count) * (self._bits > 0)[..., None]

    def step_over_optimal(self) -> Tensor:
        return self.step / self._optimal

    def clipping_level(self) -> Tensor:
        return (self.step * self.num_levels / 2).where(self._bits > 0, math.inf)

    def _step(self, like: Tensor) -> Tensor:
        return (self._optimal.to(like.device) * self.step_ratio).to(like)


@functools.cache
def optimal_steps() -> tuple[float, ...]:
    """The step of (12) for 0 to 16 bits; any step serves an antenna that is off."""
    return (1.0, *(optimal_step(2**bits) for bits in range(1, MAX_BITS + 1)))


@cached(2)
def optimal_sdnr() -> Tensor:
    """The SDNR (11) at those steps."""
    steps = torch.tensor(optimal_steps(), dtype=torch.float64, device="cpu")
    each = [bussgang(step, 2**bits).sdnr for bits, step in enumerate(steps) if bits]
    return torch.stack([0 * each[0], *each])


def _centred_range(count: int, like: Tensor) -> Tensor:
    return torch.arange(count, dtype=like.dtype, device=like.device) - (count - 1) / 2


def _level(cells: Tensor, half: Any) -> Tensor:
    """Equation (4) in units of the step, in place: (l, l + 1] becomes l + ½, then is clipped."""
    return cells.ceil_().sub_(0.5).clamp_(0.5 - half, half - 0.5)


def _round(
    rails: Tensor,
    step: Tensor,
    half: Any,
    rounding: nn.Module = _STRAIGHT_THROUGH,
    generator: Generator | None = None,
) -> Tensor:
    """Equation (4) with the gradients of any estimator; clipping keeps its own."""
    cells = rails / step
    level = (cells.detach().ceil() - 0.5).clamp(0.5 - half, half - 0.5)
    rounded = rounding(cells - 0.5, level - 0.5, generator) + 0.5
    return step * rounded.where(cells.abs() < half - 0.5, level)


class _RoundStraightThrough(torch.autograd.Function):
    """Equation (4) with the gradients of ``StraightThrough``, in few passes over the signal."""

    @staticmethod
    def forward(ctx: Any, rails: Tensor, step: Tensor, half: Tensor | float) -> Tensor:
        output = _level(rails / step, half).mul_(step)
        ctx.save_for_backward(rails, step, output)
        ctx.half = half
        return output

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        rails, step, output = ctx.saved_tensors
        if not is_first_order(grad):
            plain = functools.partial(_round, half=ctx.half)
            return *plain_gradients(plain, (rails, step), grad), None
        inside = rails.expand_as(output).abs().lt_((ctx.half - 0.5) * step)
        grad_step = None
        if ctx.needs_input_grad[1]:
            error = output.addcmul(rails, inside, value=-1)
            grad_step = error.mul_(grad).sum_to_size(step.shape) / step
        return inside.mul_(grad).sum_to_size(rails.shape), grad_step, None

"""Random draws and small tensor formulas that every package needs.

Draws are made in single precision on the generator's device and then converted, so one seed
gives the same network and noise in either precision, and a CPU generator serves any device.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Generator, Tensor


def uniform(shape: Sequence[int], like: Tensor, generator: Generator | None) -> Tensor:
    """Real draws from [0, 1), with the precision and device of ``like``."""
    device = (generator or like).device
    draws = torch.rand(shape, generator=generator, device=device, dtype=torch.float32)
    return draws.to(like.device, like.real.dtype)


def normal(shape: Sequence[int], like: Tensor, generator: Generator | None) -> Tensor:
    """Standard normal draws, real or circularly symmetric complex as ``like`` is."""
    dtype = torch.complex64 if like.is_complex() else torch.float32
    draws = torch.randn(shape, generator=generator, device=(generator or like).device, dtype=dtype)
    return draws.to(like)


def integers(count: int, shape: Sequence[int], like: Tensor, generator: Generator | None) -> Tensor:
    """Draws from 0 to ``count - 1``, on the device of ``like``."""
    draws = torch.randint(
        count, tuple(shape), generator=generator, device=(generator or like).device
    )
    return draws.to(like.device)


def is_transformed() -> bool:
    """Whether ``torch.func`` is at work. It gets the plain formula in place of each tuned one."""
    return torch._C._are_functorch_transforms_active()


def is_first_order(grad: Tensor) -> bool:
    """Whether a tuned backward pass may answer: for one gradient, not to be differentiated."""
    if torch.compiler.is_compiling():  # which has no second derivatives, and cannot trace the rest
        return True
    return not (torch.is_grad_enabled() or torch._C._functorch.is_legacy_batchedtensor(grad))


def plain_gradients(
    formula: Callable[..., Any], inputs: Sequence[Tensor], *grads: Tensor
) -> tuple[Tensor | None, ...]:
    """What a backward pass returns otherwise: autograd's own gradients of the plain formula."""
    with torch.enable_grad():
        inputs = [x.view_as(x) for x in inputs]  # or one that follows from another counts twice
        outputs = formula(*inputs)
    wanted = [x for x in inputs if x.requires_grad]
    found = iter(torch.autograd.grad(outputs, wanted, grads, create_graph=torch.is_grad_enabled()))
    return tuple(next(found) if x.requires_grad else None for x in inputs)


def has_values(x: Tensor) -> bool:
    """Whether Python can read the numbers in ``x``."""
    traced = is_transformed() or torch.compiler.is_compiling()
    return type(x) in (Tensor, torch.nn.Parameter) and not (x.is_meta or traced)


def as_complex(x: Tensor) -> Tensor:
    """``x`` as a complex tensor of the same precision."""
    return x.to(torch.promote_types(x.dtype, torch.complex64))


def as_double(x: Tensor) -> Tensor:
    """``x`` in double precision, real or complex as it was."""
    return x.to(torch.promote_types(x.dtype, torch.float64))


def rails(x: Tensor) -> Tensor:
    """A complex ``[..., N]`` as real ``[..., 2N]``, with I and Q alternating.

    Real kernels on this view are several times faster than torch's mixed real and complex ones.
    """
    return torch.view_as_real(x.resolve_conj()).flatten(-2)


def from_rails(x: Tensor) -> Tensor:
    """The inverse of ``rails``."""
    if torch.compiler.is_compiling():  # which cannot take up such a view again after a graph break
        return torch.complex(x[..., ::2], x[..., 1::2])
    return torch.view_as_complex(x.unflatten(-1, (-1, 2)).contiguous())


def add_rails(x: Tensor) -> Tensor:
    """I plus Q: ``[..., 2N]`` to ``[..., N]``."""
    return x[..., ::2] + x[..., 1::2]


def scale_rows(matrix: Tensor, factors: Tensor) -> Tensor:
    """diag(factors)·matrix, for real factors ``[..., M]`` and a complex ``[..., M, N]``."""
    return from_rails(rails(matrix) * factors[..., None])


def squared(x: Tensor) -> Tensor:
    """|x|² of a complex tensor, without the square root that ``abs`` takes."""
    return add_rails(rails(x).square())


def energy(x: Tensor) -> Tensor:
    """The sum of |x|² over the last axis of a complex tensor."""
    return torch.linalg.vector_norm(rails(x), dim=-1).square()


def inner(left: Tensor, right: Tensor) -> Tensor:
    """leftᴴ·right, for tall complex matrices."""
    return left.mH @ right if is_transformed() else _Inner.apply(left, right)


class _Inner(torch.autograd.Function):
    """Autograd's own gradient of ``left`` comes transposed and conjugated, at a copy each."""

    @staticmethod
    def forward(ctx: Any, left: Tensor, right: Tensor) -> Tensor:
        ctx.save_for_backward(left, right)
        return left.mH @ right

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        left, right = ctx.saved_tensors
        return (
            right @ grad.mH.resolve_conj().contiguous() if ctx.needs_input_grad[0] else None,
            left @ grad.resolve_conj().contiguous() if ctx.needs_input_grad[1] else None,
        )


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """A quotient that is 0/0 = 0, with a finite gradient: the SINR of a user whom no one hears."""
    return numerator / torch.where(denominator == 0, 1, denominator)


def diagonal(matrix: Tensor) -> Tensor:
    """The diagonal of each matrix in a batch."""
    return matrix.diagonal(dim1=-2, dim2=-1)


def off_diagonal(matrix: Tensor) -> Tensor:
    """Each matrix with a zero diagonal."""
    eye = torch.eye(matrix.shape[-1], dtype=torch.bool, device=matrix.device)
    return matrix.masked_fill(eye, 0)


def ap_mean(gains: Tensor, antennas_per_ap: int) -> Tensor:
    """Average ``[..., M, K]`` over each AP's antennas, giving ``[..., APs, K]``."""
    return gains.unflatten(-2, (-1, antennas_per_ap)).mean(dim=-2)


def at_each(values: Tensor, count: int) -> Tensor:
    """An AP's value at its ``count`` antennas or streams: ``[..., APs]`` to ``[..., M]``."""
    return values[..., None].expand(*values.shape, count).flatten(-2)


def ap_sum(values: Tensor, count: int) -> Tensor:
    """The sum over each AP's ``count`` antennas or streams: ``[..., M]`` to ``[..., APs]``."""
    return values.unflatten(-1, (-1, count)).sum(dim=-1)


def apply_blocks(blocks: Tensor, matrix: Tensor) -> Tensor:
    """A block-diagonal matrix, ``[..., G, R, N]``, times ``[..., G·N, T]``."""
    return (blocks.to(matrix.dtype) @ matrix.unflatten(-2, (-1, blocks.shape[-1]))).flatten(-3, -2)


def for_each_drop(search: Callable[[Tensor], Tensor], gains: Tensor) -> Tensor:
    """Run a search on each ``[M, K]`` of a batch: on the CPU, and without gradients."""
    return _OnHost.apply(search, gains.detach())


class _OnHost(torch.autograd.Function):
    """Inside a function, ``torch.func`` hands over plain tensors, whose values can be read."""

    @staticmethod
    def forward(search: Callable[[Tensor], Tensor], gains: Tensor) -> Tensor:
        drops = gains.cpu().double().reshape(-1, *gains.shape[-2:])
        is_default = torch.get_default_device().type == "cpu"
        with contextlib.nullcontext() if is_default else torch.device("cpu"):
            found = torch.stack([search(drop) for drop in drops])
        return found.view(*gains.shape[:-2], *found.shape[1:]).to(gains.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(info: Any, in_dims: Any, search: Any, gains: Tensor) -> tuple[Tensor, int]:
        return _OnHost.apply(search, gains.movedim(in_dims[1], 0)), 0


def straight_through(value: Tensor, smooth: Tensor) -> Tensor:
    """Exactly ``value``, with the gradient of ``smooth``."""
    return value.detach() + (smooth - smooth.detach()) if torch.is_grad_enabled() else value

"""Successive rounding, with each error fed forward: Babai's nearest plane in a box.

It makes ‖Rᴴ·(q − u)‖² + Σ leak·|q − u|² + ‖q‖² small, over q on a bounded grid.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from fhtorch.codecs.modulo.schedule import widest_margin_first
from fhtorch.core.tensors import diagonal, energy, squared, straight_through
from fhtorch.receiver.solve import cholesky

_GROUP = 12  # antennas whose errors are passed on together, by one matrix product


class Feedback(NamedTuple):
    """All that depends only on the channel.

    Attributes:
        order: The antennas as they are rounded, ``[..., M]``.
        start: From u to the best q off the grid, in that order, ``[..., M, M]``.
        carry: Its entry (j, i) is how far an error at antenna i moves the target of a later j.
    """

    order: Tensor
    start: Tensor
    carry: Tensor

    @classmethod
    def of(cls, rows: Tensor, leak: Tensor) -> Self:
        """For R, ``[..., M, K]``, and the leak ``[..., M]``."""
        order = last_first(rows, 1 + leak)
        rows, leak = rows.take_along_dim(order[..., None], dim=-2), leak.gather(-1, order)
        factor = cholesky(rows @ rows.mH + torch.diag_embed(1 + leak))
        eye = torch.eye(rows.shape[-2], dtype=rows.dtype, device=rows.device).expand_as(factor)
        root = torch.linalg.solve_triangular(factor, eye, upper=False)
        carry = root.mH * diagonal(factor).real[..., None, :]
        start = eye - root.mH @ root
        return cls(order.flip(-1), start.flip(-2, -1), carry.resolve_conj().flip(-2, -1))

    def carried(self, weights: Tensor, rounding: Tensor) -> Tensor:
        """The power of each antenna's target, ``[..., M]``, for u = weights·s.

        ``rounding`` is each antenna's error as a share of that power, which later ones carry too.
        """
        own = energy(self.start @ weights.take_along_dim(self.order[..., None], dim=-2))
        passed_on = squared(self.carry).tril(-1) * rounding.gather(-1, self.order)[..., None, :]
        power = torch.linalg.solve_triangular(
            -passed_on, own[..., None], upper=False, unitriangular=True
        )
        return power[..., 0].gather(-1, self.order.argsort())

    def in_units(self, units: Tensor) -> "Feedback":
        """For u and q divided by these, ``[..., M]``."""
        units = units.gather(-1, self.order)
        factors = units[..., None, :] / units[..., None]
        return Feedback(self.order, self.start * factors, self.carry * factors)


def last_first(rows: Tensor, noise: Tensor) -> Tensor:
    """The antenna that the users hear least, then the one that adds least to it, and so on.

    That is the order in which the uplink's modulo decoder would take them.
    """
    flat = rows.detach().reshape(-1, *rows.shape[-2:]), noise.detach().reshape(-1, rows.shape[-2])
    every = torch.ones_like(flat[1], dtype=torch.bool)
    return widest_margin_first(*flat, every, least_margin=1e-12).order.view(noise.shape)


def quantize(u: Tensor, levels: Tensor, feedback: Feedback) -> Tensor:
    """The indices ``[..., M, T, 2]`` for samples ``[..., M, T]`` on a grid within ±½.

    Each sample's rails have ``levels``, ``[M, T, 1]``.

    Gradients take each rounding error as fixed, and follow what is clipped.
    """
    order, carry = feedback.order, feedback.carry.to(u)
    pending = feedback.start.to(u) @ u.take_along_dim(order[..., None], dim=-2)
    own_levels, indices = levels[order].unbind(-3), []
    for first in range(0, u.shape[-2], _GROUP):
        group, errors = pending[..., :_GROUP, :], []
        end = first + group.shape[-2]
        for i in range(first, end):
            target, count = torch.view_as_real(group[..., 0, :]), own_levels[i]
            position = ((target + 0.5) * count).clamp(min=0).minimum(count - 0.5)
            index = position.detach().floor()
            indices.append(straight_through(index, position) if position.requires_grad else index)
            errors.append(torch.view_as_complex((indices[-1] + 0.5) / count - 0.5 - target))
            moves = carry[..., i + 1 : end, i, None]
            group = group[..., 1:, :].addcmul(moves, errors[-1][..., None, :])
        moved = carry[..., end:, first:end] @ torch.stack(errors, dim=-2)
        pending = pending[..., _GROUP:, :] + moved
    return torch.stack(indices, dim=-3).take_along_dim(order.argsort()[..., None, None], dim=-3)

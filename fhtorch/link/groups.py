"""Dealing the APs into groups that take turns."""

import torch
from torch import Tensor, nn

_RESOLVED = 0.9  # of its share in a user, by which an antenna is taken to cut that user's error


class BalancedGroups(nn.Module):
    """The groups pick APs in turn, each for the users that it has heard least of so far.

    A group keeps an error eₖ for every user, from one. A free AP with gains βₖ would hear the
    shares sₖ = βₖ·eₖ / (Σⱼ βⱼ·eⱼ + 1). The group takes the AP with the largest Σ sₖ², and
    multiplies eₖ by 1 − 0.9·sₖ. A rule of your own is any module with the same ``forward``.

    Example:
        >>> gains = torch.tensor([[9.0, 0], [8, 0], [0, 7], [0, 6]])
        >>> BalancedGroups()(gains, 2)
        tensor([0, 1, 0, 1])
    """

    def forward(self, gains: Tensor, count: int) -> Tensor:
        """From gains ``[..., APs, K]`` to each AP's group, from 0 to ``count`` − 1, ``[..., APs]``.

        A group must have the same size in every drop of the batch.
        """
        gains, num_aps = gains.detach().double(), gains.shape[-2]
        errors, squares = gains.new_ones(*gains.shape[:-2], count, gains.shape[-1]), gains.square()
        taken, picks = torch.zeros_like(gains[..., 0]), []
        for first in range(0, num_aps, count):
            merits = (errors.square() @ squares.mT) / (errors @ gains.mT + 1).square()
            for merit in merits.unbind(dim=-2)[: num_aps - first]:
                picks.append((merit - taken).argmax(dim=-1, keepdim=True))
                taken.scatter_(-1, picks[-1], 2.0)  # more than any merit
            if first + count < num_aps:
                picked = torch.cat(picks[-count:], dim=-1)
                heard = gains.take_along_dim(picked[..., None], dim=-2) * errors
                errors = errors * (1 - _RESOLVED * heard / (heard.sum(dim=-1, keepdim=True) + 1))
        return torch.cat(picks, dim=-1).argsort(dim=-1) % count

"""Terms that a part adds to the training loss."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import torch
from torch import Tensor

_terms: ContextVar[dict[str, list[Tensor]] | None] = ContextVar("terms", default=None)


def add_loss(name: str, value: Tensor) -> None:
    """Have training minimize the mean of ``value`` too, and log it as ``train/NAME_loss``.

    Any method of any part may call this, as a vector quantizer's ``encode`` does for its
    commitment term. It does nothing outside ``collect_losses``, or without gradients.
    """
    if (terms := _terms.get()) is not None and torch.is_grad_enabled():
        terms.setdefault(name, []).append(value.mean())


@contextlib.contextmanager
def collect_losses() -> Iterator[dict[str, Tensor]]:
    """Gives a dictionary that, after the block, has the mean of each name's ``add_loss`` calls.

    Example:
        >>> with collect_losses() as losses:
        ...     add_loss("commitment", torch.tensor([1.0, 3.0]))
        >>> losses
        {'commitment': tensor(2.)}
    """
    means: dict[str, Tensor] = {}
    terms: dict[str, list[Tensor]] = {}
    token = _terms.set(terms)
    try:
        yield means
    finally:
        _terms.reset(token)
    means |= {name: torch.stack(values).mean() for name, values in terms.items()}

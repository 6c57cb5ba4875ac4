"""Channel estimates on all carriers, from pilots on a comb."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.delays import Comb
from fhtorch.core.tensors import squared


def interpolate(
    estimate: Callable[..., tuple[Tensor, Tensor]],
    y: Tensor,
    book: Tensor,
    pilot_of_user: Tensor | None,
    prior: Channel,
    alpha: Tensor,
    noise: Tensor,
    comb: Comb,
) -> tuple[Tensor, Tensor]:
    """By LMMSE over the carriers, the batch's last axis, from ``estimate`` on each of its modes.

    The fronthaul's gain and noise are taken at their means over the carriers.
    """
    axis, length = y.ndim - 3, len(book)
    if pilot_of_user is None:
        pilot_of_user = torch.arange(prior.gains.shape[-1], device=y.device)

    def common(values: Tensor) -> Tensor:
        return values.mean(dim=axis, keepdim=True)

    def along_carriers(matrix: Tensor, values: Tensor) -> Tensor:
        return (values.movedim(axis, -1) @ matrix.to(values).mT).movedim(-1, axis)

    correlation = None if prior.correlation is None else common(prior.correlation)
    estimates, errors = [], []
    for offset in range(comb.spacing):
        powers, to_components, to_carriers = map(torch.from_numpy, comb.modes(offset))
        own = common(prior.gains) * (pilot_of_user // length == offset)[..., None, :]
        gains = along_carriers(powers[:, None], own)
        components = Channel(
            gains, gains * 0j, antennas_per_ap=prior.antennas_per_ap, correlation=correlation
        )
        seen = along_carriers(to_components, y[..., offset :: comb.spacing, :, :])
        found, error = estimate(
            seen, book, pilot_of_user % length, components, common(alpha), common(noise)
        )
        weights = squared(to_carriers)
        unseen = (1 - weights @ powers).clamp(min=0)  # what lies between the teeth
        whole = replace(components, gains=own, coefficients=own * 0j)
        before = whole.covariance() if error.is_complex() else own
        estimates.append(along_carriers(to_carriers, found))
        errors.append(along_carriers(weights, error) + along_carriers(unseen[:, None], before))
    return torch.stack(estimates).sum(dim=0), torch.stack(errors).sum(dim=0)

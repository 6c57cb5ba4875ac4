"""The channel on every subcarrier and symbol of a 5G slot, from its reference symbols."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel.slot import BLOCK_CARRIERS, SLOT_SYMBOLS
from fhtorch.core.tensors import ratio, scale_rows, squared
from fhtorch.receiver.noise import variances
from fhtorch.receiver.observation import Observation


def least_squares(pilots: Observation) -> tuple[Tensor, Tensor]:
    """Each cell's own estimate, with straight lines between the cells and beyond them.

    Returns:
        The response ``[B, blocks, S, K, 14, 12]``, and a cell's error, ``[B, blocks, S, K]``.
    """
    slot, alpha = pilots.frame.slot, pilots.alpha
    assert slot is not None
    weight = ratio(alpha.sign().abs(), alpha) / math.sqrt(slot.cell_energy)
    cells = slot.despread(scale_rows(pilots.samples, weight))
    on_carriers = [
        _lines(own, places, slot.blocks * BLOCK_CARRIERS)
        for own, places in zip(cells.unbind(dim=-3), slot.cell_carriers, strict=True)
    ]
    each_cell = torch.eye(len(slot.cell_symbols), device=cells.device).to(cells)
    in_time = _lines(each_cell, slot.cell_symbols, SLOT_SYMBOLS)
    response = in_time.mT @ _by_block(torch.stack(on_carriers, dim=-3))
    error = weight.square() * variances(pilots.state.noise)
    return response, error[..., None].expand(response.shape[:-2])


def along_modes(
    estimate: Callable[..., tuple[Tensor, Tensor]], pilots: Observation
) -> tuple[Tensor, Tensor]:
    """By LMMSE over time and frequency, from a flat channel's ``estimate`` of each mode.

    The modes are independent (Edfors and others, "OFDM channel estimation by singular value
    decomposition", 1998). The fronthaul's gain and noise are taken at their means over the slot.

    Returns:
        The response ``[B, blocks, S, K, 14 or 1, 12]``, and its mean error in each block.
    """
    slot, y = pilots.frame.slot, pilots.samples
    assert slot is not None
    gains, powers = pilots.statistics.gains[:, :1].to(y.real), slot.mode_powers(y.real)
    alpha, noise = (
        x.mean(dim=1, keepdim=True).to(y.real)
        for x in (pilots.alpha, variances(pilots.state.noise))
    )
    # A mode is a flat channel of its power, on which each of the K users has a pilot to itself.
    users = gains.shape[-1]
    sequences = math.sqrt(users) * torch.eye(users, device=y.device).to(y)
    of_modes = gains * powers.reshape(-1, 1, 1) / users
    unit = users / slot.cell_energy
    time, frequency = (torch.from_numpy(each.responses).to(y) for each in slot.modes)

    def from_components(seen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The estimate on each subcarrier for each mode in time, its components and their error."""
        by_mode = estimate(seen.flatten(-2).movedim(-1, 1), sequences, of_modes, alpha, noise)
        found, error = (x.movedim(1, -1).unflatten(-1, powers.shape) for x in by_mode)
        on_carriers = torch.einsum("bskij,kjf->bskif", math.sqrt(unit) * found, frequency)
        return _by_block(on_carriers), math.sqrt(users) * found, error

    # A cover code separates users only where their channels are flat, so take out what leaked.
    seen = slot.to_modes(y)
    first, own, _ = from_components(seen)
    at_pilots = time[0].mT.expand(SLOT_SYMBOLS, -1)[list(slot.pilot_symbols)] @ first
    assert pilots.symbols is not None
    leaked = slot.to_modes((at_pilots.flatten(-2) * pilots.symbols).sum(dim=-2)) - own
    second, _, error = from_components(seen - alpha[:, 0, :, None, None, None] * leaked)

    response = time[0].mT @ second
    in_blocks = squared(frequency).unflatten(-1, (-1, BLOCK_CARRIERS)).mean(dim=-1)
    explained = unit * (gains[:, 0, ..., None, None] * powers / users - error)
    explained = torch.einsum("bskij,i,kjn->bnsk", explained, squared(time[0]).mean(-1), in_blocks)
    return response, (gains - explained).clamp(min=0)


def _lines(values: Tensor, cells: np.ndarray, count: int) -> Tensor:
    """From values in cells ``[Q, size]``, on the last axis, to each of ``count`` places."""
    known, places = cells.ravel(), np.arange(count)
    if len(known) == 1:
        return values.expand(*values.shape[:-1], count)
    upper = np.searchsorted(known, places).clip(1, len(known) - 1)
    share = (places - known[upper - 1]) / (known[upper] - known[upper - 1])
    below, above = (values[..., (each // cells.shape[1]).tolist()] for each in (upper - 1, upper))
    return below.lerp(above, torch.from_numpy(share).to(values))


def _by_block(on_carriers: Tensor) -> Tensor:
    """From ``[B, S, K, P, subcarriers]`` to ``[B, blocks, S, K, P, 12]``."""
    return on_carriers.unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(-2, 1)

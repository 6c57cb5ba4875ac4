"""What a codec's bytes and cells are held to."""

import torch
from torch import Tensor

from fhtorch.core.parts import ContractError, mostly_close
from fhtorch.wire.counted import CountedWire
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received

_SPARE_BITS = 16  # by which an entropy code may end sooner than it was counted
_ROUNDING = 1e-5  # of a stream's RMS value


def require(holds: Tensor | bool, otherwise: str) -> None:
    """Raise ``ContractError`` unless it holds."""
    if not holds:
        raise ContractError(otherwise)


def check_packed(name: str, counted: Received, packed: Received) -> None:
    """Real bytes give the same samples, and have the length that was counted, to the byte."""
    assert packed.packets is not None
    require(counted.samples.isfinite().all(), f"{name}: its output is not finite")
    is_same = mostly_close(packed.samples, counted.samples, 1e-4)
    require(is_same, f"{name}: its real bytes decode to other samples than its words")
    bits = counted.bits.reshape(-1, len(packed.packets)).sum(dim=0).round()  # over a slot's blocks
    excess = bits.new_tensor([8 * len(packet) for packet in packed.packets]) - bits
    fits = (excess < 8) & (excess >= -_SPARE_BITS - bits / 1000)
    require(fits.all(), f"{name}: its real bytes have another length than was counted")


def check_cells(wire: CountedWire, x: Tensor) -> None:
    """Each stream's true rails lie in the cells that the codec states, if it states any."""
    find = wire.carry(x).cells
    if find is None or (cells := find()) is None:
        return
    name, model = type(wire.codec).__name__, wire.model("statistical")
    rails = torch.view_as_real(model.mix(x) if isinstance(model, LinearModel) else x)
    has_shape = cells.lower.shape == cells.upper.shape == rails.shape
    require(has_shape, f"{name}: its cells must be {list(rails.shape)}, got {cells.lower.shape}")
    slack = _ROUNDING * rails.square().mean(dim=(-2, -1), keepdim=True).sqrt()
    outside = ~((cells.lower - slack <= rails) & (rails <= cells.upper + slack))
    require(not outside.any(), f"{name}: {outside.double().mean():.2%} of rails miss their cells")

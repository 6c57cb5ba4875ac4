"""The combiners that each AP can form alone."""

from torch import Tensor

from fhtorch.receiver.noise import add_noise, matched_filter
from fhtorch.receiver.state import ChannelState


def local_mmse(state: ChannelState, users: Tensor | None = None) -> Tensor:
    """vₗₖ = (ĤₗĤₗᴴ + Zₗ)⁻¹·ĥₗₖ, where Z is noise and estimation error, as ``[..., M, K]``.

    With ``users``, ``[..., APs, R]``, each AP has a column for only those.
    """
    rows = state.coefficients.unflatten(-2, (-1, state.streams_per_ap))
    own = state.coefficients if users is None else own_columns(state, users)
    return matched_filter(own, add_noise(rows @ rows.mH, state.total_noise()))


def own_columns(state: ChannelState, users: Tensor) -> Tensor:
    """Each AP's ĥₗₖ for its ``users``, ``[..., APs, R]``, as ``[..., M, R]``."""
    rows = state.coefficients.unflatten(-2, (-1, state.streams_per_ap))
    return rows.gather(-1, users[..., None, :].expand(*rows.shape[:-1], -1)).flatten(-3, -2)

"""The MMSE combiners that each AP can form alone."""

from torch import Tensor

from fhtorch.receiver.noise import add_noise, matched_filter
from fhtorch.receiver.state import ChannelState


def local_mmse(state: ChannelState, users: Tensor | None = None) -> Tensor:
    """vₗₖ = (ĤₗĤₗᴴ + Zₗ)⁻¹·ĥₗₖ, where Z is noise and estimation error, as ``[..., M, K]``.

    With ``users``, ``[..., APs, R]``, each AP has a column for only those.
    """
    rows = state.coefficients.unflatten(-2, (-1, state.streams_per_ap))
    own = (
        rows if users is None else rows.gather(-1, users[..., None, :].expand(*rows.shape[:-1], -1))
    )
    return matched_filter(own.flatten(-3, -2), add_noise(rows @ rows.mH, state.total_noise()))

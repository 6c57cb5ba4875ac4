"""A combiner's response without sending any symbols."""

from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.metrics.score import Response
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.model import LinearModel

_MOST_NEGLECTED_DB = 0.1  # in the mean over a block's users


def predicted(combiner: Tensor, state: ChannelState) -> Response:
    """``model``: what the receiving end's own model predicts, with estimation error as noise."""
    return Response(*state.gain_and_residual(combiner))


def exact(
    combiner: Tensor, channel: Channel, model: LinearModel, max_order: int
) -> tuple[Response, Tensor | None]:
    """For Gaussian symbols under y = diag(α)·B·(G·s + n) + δ, with this block's α and whole Cδ.

    Returns:
        The response, and if there are any, the blocks ``[...]`` in which Cδ has not converged.
    """
    through = model.apply(channel.coefficients.to(combiner.dtype))
    gain, residual = ChannelState(through, model.noise(), channel.gains).gain_and_residual(combiner)
    if (rest := model.correlation and model.correlation(max_order)) is None:
        return Response(gain, residual), None
    residual = residual + rest.power_after(combiner)
    return Response(gain, residual), rest.unconverged(combiner, residual, _MOST_NEGLECTED_DB)

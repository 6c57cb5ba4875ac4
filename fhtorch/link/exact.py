"""``exact``: the true SINR for Gaussian symbols, without sampling them."""

from fhtorch.link.connection import Connection
from fhtorch.quality import Quality, quality
from fhtorch.receiver.state import ChannelState


def exact(link: Connection, max_order: int) -> Quality:
    """Under y = diag(α)·B·(G·s + n) + δ, with this block's α and whole Cδ."""
    channel = link.path.channel
    model = link.path.fronthaul.true_model(channel)
    assert model is not None
    combiner = link.scored_combiner()
    through = model.apply(channel.coefficients.to(combiner.dtype))
    truth = ChannelState(through, model.noise(), link.state.gains)
    gain, residual = truth.gain_and_residual(combiner)
    if (rest := model.correlation and model.correlation(max_order)) is not None:
        residual = residual + rest.power_after(combiner)
    return quality(gain, residual, channel.coefficients.real.dtype)

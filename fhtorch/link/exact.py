"""``exact``: the true SINR for Gaussian symbols, without sampling them."""

from fhtorch.link.connection import Connection
from fhtorch.quality import Quality, quality
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import as_double


def exact(link: Connection, max_order: int) -> Quality:
    """Under y = diag(α)·B·(G·s + n) + δ, with this block's α and whole Cδ."""
    codec, channel = link.path.codec, link.path.channel
    model = codec.linear_model(channel)
    assert model is not None
    assert link.combiner is not None
    through = model.apply(as_double(channel.coefficients))
    truth = ChannelState(through, model.noise(), link.state.gains)
    gain, residual = truth.gain_and_residual(link.combiner)
    if (rest := codec.distortion_correlation(channel, max_order)) is not None:
        residual = residual + rest.power_after(link.combiner)
    return quality(gain, residual, channel.coefficients.real.dtype)

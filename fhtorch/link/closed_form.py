"""The two ways to a SINR that send no symbols, ``model`` and ``exact``, and where they hold."""

from fhtorch.link.connection import Connection
from fhtorch.metrics.quality import Quality, quality
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.known import SEES_CHANNEL


def predicted(link: Connection) -> Quality:
    """``model``: what the central unit's own model predicts, with estimation error as noise."""
    gain, residual = link.state.gain_and_residual(link.scored_combiner())
    return quality(gain, residual, link.path.channel.coefficients.real.dtype)


def exact(link: Connection, max_order: int) -> Quality:
    """For Gaussian symbols under y = diag(α)·B·(G·s + n) + δ, with this block's α and whole Cδ."""
    channel = link.path.channel
    model = link.path.true_model(channel)
    assert model is not None
    combiner = link.scored_combiner()
    through = model.apply(channel.coefficients.to(combiner.dtype))
    truth = ChannelState(through, model.noise(), link.state.gains)
    gain, residual = truth.gain_and_residual(combiner)
    if (rest := model.correlation and model.correlation(max_order)) is not None:
        residual = residual + rest.power_after(combiner)
    return quality(gain, residual, channel.coefficients.real.dtype)


def unavailable(path: Fronthaul, has_model: bool) -> dict[str, str]:
    """Why either cannot be used behind that fronthaul, by its name."""
    reason = None
    if not has_model:
        no_model = "needs a linear model, and the codec states none for its own forward"
        reason = path.model_fault or no_model
    elif path.accuracy == "assumed":
        reason = "would not run this fronthaul's own forward, which its model may not describe"
    if reason is not None:
        return {"model": reason, "exact": reason}
    if path.blocks.disturbance is not None:
        reason = "does not hold under ageing, an interferer or phase noise"
        is_told = path.frame.noise_rms is not None
        return {"exact": reason} if is_told else {"exact": reason, "model": f"{reason} untold"}
    if path.frame.symbols != "gaussian" and path.counted:
        return {"exact": f"holds for Gaussian symbols only, got {path.frame.symbols}"}
    if path.accuracy == "approximate" or path.blocks.is_in_time:
        return {"exact": "does not hold for this codec, whose model is only approximate"}
    is_estimated = path.frame.pilots is not None
    if path.channel.error is not None or (is_estimated and path.needs in SEES_CHANNEL):
        return {"exact": "does not hold for a codec that works from estimated channels"}
    return {}

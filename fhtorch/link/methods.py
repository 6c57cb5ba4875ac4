"""Where the uplink's closed forms hold."""

from torch import nn

from fhtorch.link.air import Air
from fhtorch.receiver.detector import only_combines
from fhtorch.wire.known import SEES_CHANNEL
from fhtorch.wire.wire import Wire


def unavailable(air: Air, wire: Wire, detector: nn.Module, has_model: bool) -> dict[str, str]:
    """Why ``model`` or ``exact`` cannot be used on that link, by its name."""
    if (reason := _against_both(wire, detector, has_model)) is not None:
        return {"model": reason, "exact": reason}
    if air.disturbance is not None:
        reason = "does not hold under ageing, an interferer or phase noise"
        is_told = air.frame.noise_rms is not None
        return {"exact": reason} if is_told else {"exact": reason, "model": f"{reason} untold"}
    if air.frame.symbols != "gaussian" and wire.counted:
        return {"exact": f"holds for Gaussian symbols only, got {air.frame.symbols}"}
    if wire.accuracy == "approximate" or wire.options.is_in_time:
        return {"exact": "does not hold for this codec, whose model is only approximate"}
    if air.channel.error is not None or (air.pilots is not None and wire.needs in SEES_CHANNEL):
        return {"exact": "does not hold for a codec that works from estimated channels"}
    return {}


def _against_both(wire: Wire, detector: nn.Module, has_model: bool) -> str | None:
    if not only_combines(detector):
        name = type(detector).__name__
        return f"needs a detector that is only a combiner, and {name} has a forward of its own"
    if (gap_db := wire.options.findings.model_gap_db) is not None:
        return f"needs a true model, and this codec's lies {gap_db:.1f} dB from a simulation"
    if not wire.options.uses_model:
        return "needs a receiver that uses the codec's model, and receiver=fitted does not"
    if not has_model:
        return "needs a linear model, and the codec states none for its own forward"
    if wire.accuracy == "assumed":
        return "would not run this fronthaul's own forward, which its model may not describe"
    return None

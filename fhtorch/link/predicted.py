"""``model``: the SINR that the central unit's own model predicts, as the paper has it."""

from fhtorch.link.connection import Connection
from fhtorch.quality import Quality, quality


def predicted(link: Connection) -> Quality:
    """With estimation error counted as noise."""
    gain, residual = link.state.gain_and_residual(link.scored_combiner())
    return quality(gain, residual, link.path.channel.coefficients.real.dtype)

"""``model``: the SINR that the central unit's own model predicts, as the paper has it."""

from fhtorch.link.connection import Connection
from fhtorch.quality import Quality, quality


def predicted(link: Connection) -> Quality:
    """With estimation error counted as noise."""
    assert link.combiner is not None
    return quality(
        *link.state.gain_and_residual(link.combiner), link.path.channel.coefficients.real.dtype
    )

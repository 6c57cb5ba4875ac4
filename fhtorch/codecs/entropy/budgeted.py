"""What the codecs that spend a budget share."""

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy import coded_pilots
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.forecast import Forecast, Mixer
from fhtorch.codecs.entropy.mixing import from_words, sends_directions, to_words
from fhtorch.core.arguments import check_budget, check_flag
from fhtorch.core.parts import tie_state_to
from fhtorch.core.tensors import apply_blocks
from fhtorch.objectives import Objective, mean_sinr_db
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.known import SEES_CHANNEL, Known
from fhtorch.wire.packets import whole_bytes


class BudgetedCodec(WireCodec):
    """A codec that spends a budget, headers and pilots included.

    Args:
        bits: Mean bits per rail and antenna, which need not be whole.
        per_link: Hold every AP to that, and not only their total.
        objective: From a ``Quality`` to the score that plans are chosen by; by default the mean
            SINR in dB.
    """

    accuracy, keeps_budget, clips = "approximate", True, False

    def __init__(
        self, bits: float, *, per_link: bool = False, objective: Objective | None = None
    ) -> None:
        super().__init__()
        self.bits, self.per_link = check_budget(bits), check_flag("per_link", per_link)
        self.objective = objective or mean_sinr_db
        tie_state_to(self, "bits", bits)

    def extra_repr(self) -> str:
        return f"bits={self.bits:g}, per_link={self.per_link}"

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        """How each AP will turn its antennas into streams; by default it does not."""
        return lambda coefficients: None

    def _budget(self, known: Known) -> Budget:
        network = known.at_data_power.statistics.common()
        return Budget(self.bits, self.per_link, network, known.frame, self._has_directions(known))

    def _left_for_data(self, known: Known, budget: Budget) -> Tensor:
        """Of each limit, in a block, once the pilots have had the most that they can take."""
        spent = torch.zeros_like(budget.by_ap(budget.channel.gains[..., 0])[..., 0].double())
        if coded_pilots.were_sent(known):
            step = coded_pilots.planned_step(known).flatten(-2).detach()
            spent = spent + whole_bytes(budget.pilot_cost(step))
        elif known.frame.pilots is not None:  # another codec has them, and their share of the block
            spent = spent + 2 * self.bits * known.antennas_per_ap * len(known.frame.pilots)
        return (budget.limit - budget.pool(spent)).clamp(min=0)

    def _forecast(self, known: Known) -> Forecast:
        network = known.at_data_power.statistics
        return Forecast.of(network.common(), known.frame, self.mixer(network, known.frame))

    def _mixes(self, known: Known) -> bool:
        """Another codec's pilots would tell the central unit of the antennas, not the streams."""
        has_estimate = (
            known.frame.pilots is None or known.is_pilots or coded_pilots.were_sent(known)
        )
        return self.needs in SEES_CHANNEL and known.antennas_per_ap > 1 and has_estimate

    def _has_directions(self, known: Known) -> bool:
        return self._mixes(known) and sends_directions(known.statistics, known.frame)

    def _directions(self, known: Known, coefficients: Tensor) -> Tensor | None:
        return self.mixer(known.statistics, known.frame)(coefficients)

    def _own_mixing(self, known: Known) -> Tensor | None:
        """At an AP, or at a central unit that knows the same channel."""
        if not self._mixes(known) or (known.is_pilots and known.frame.has_modes):
            return None
        if known.frame.has_modes:
            return self._directions(known, coded_pilots.delivered_channel(known))
        mixing = self._directions(known.at_data_power, known.at_data_power.coefficients)
        is_rounded = mixing is not None and self._has_directions(known)
        return from_words(to_words(mixing)) if mixing is not None and is_rounded else mixing

    def _streams(self, x: Tensor, known: Known) -> Tensor:
        """An AP's samples, as it turns them."""
        mixing = known.once(self._own_mixing)
        return x if mixing is None else apply_blocks(mixing, x)

    def _central_view(self, known: Known) -> tuple[Tensor, Tensor | None]:
        """The streams' coefficients ``[..., S, K]`` and mixing, as the central unit has them."""
        is_estimated = known.channel.error is not None and known.frame.pilots is not None
        if is_estimated and not known.frame.has_modes:  # from pilots that were mixed too
            return known.coefficients, coded_pilots.sent_mixing(known)
        mixing = known.once(self._own_mixing)
        return known.coefficients if mixing is None else apply_blocks(
            mixing, known.coefficients
        ), mixing

"""Local combining whose streams share an entropy-coded budget."""

import torch
from torch import Tensor

from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.budgeted import BudgetedCodec
from fhtorch.codecs.entropy.coded_streams import (
    decode_planned,
    encode_planned,
    planned_layout,
    planned_rates,
    rates_message,
)
from fhtorch.codecs.entropy.rate_distortion import operating_point
from fhtorch.codecs.entropy.search import SEARCH_HALVINGS, best_ranked
from fhtorch.codecs.local.streams import Combining, Streams, drops_of, on_carriers
from fhtorch.core.tensors import (
    apply_blocks,
    squared,
)
from fhtorch.metrics.quality import quality
from fhtorch.objectives import Objective
from fhtorch.receiver.partial import LargeScaleFadingDecoder
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.known import Known
from fhtorch.wire.words import Fields, Layout, Message


class LocalCombining(BudgetedCodec):
    """AP l sends vₗₖᴴ·x for each user k that it serves, from its own estimate of the channel.

    No pilots are sent on. The central unit knows only each stream's mean and variance over fading,
    which are drawn from a fixed seed; use it with ``LargeScaleFadingDecoder``.

    The streams are entropy-coded, with finer steps for those that give their user most. They are
    ranked by their share of their user's gain, and the number that are on is searched.

    Args:
        bits, per_link, objective: As for ``EntropyCodec``.
        combiner: ``mmse`` against all users, or ``mr`` for the estimate itself.
        cluster_size: How many APs serve each user. By default that is by pilot, as in partial MMSE,
            where users share pilots, and else 40.
        rician_factor_db: Of the fading over which those means are taken; ``None`` is Rayleigh.
    """

    sends_pilots = False

    def __init__(
        self,
        bits: float,
        *,
        per_link: bool = False,
        objective: Objective | None = None,
        combiner: str = "mmse",
        cluster_size: int | None = None,
        rician_factor_db: float | None = None,
    ) -> None:
        super().__init__(bits, per_link=per_link, objective=objective)
        self.combining = Combining(combiner, cluster_size, rician_factor_db)

    def make_plan(self, known: Known) -> dict[str, Message]:
        streams, frame = self.combining.streams(known), known.frame
        bits = self.bits * frame.length / frame.num_symbols
        budget = Budget(bits, self.per_link, drops_of(known), Frame(frame.num_symbols))
        used, power = streams.owns.any(dim=-1), streams.power
        weight = _relative_steps(streams)

        def score(gates: Tensor) -> Tensor:
            scores = []
            for gate in gates:
                rates = budget.rates(gate * used, power, weight, SEARCH_HALVINGS)
                state = streams.state(*operating_point(rates)[1:])
                terms = state.gain_and_residual(LargeScaleFadingDecoder().combiner(state))
                scores.append(self.objective(quality(*terms, torch.float64)))
            return torch.stack(scores)

        with torch.no_grad():
            gate = best_ranked((streams.share * used).double(), budget, score) * used
        return {
            "users": Message(streams.users, known.gains.shape[-1]),
            "rates": rates_message(budget.by_ap(budget.rates(gate, power, weight))),
        }

    def layout(self, known: Known) -> Layout:
        return planned_layout(known)

    def encode(self, x: Tensor, known: Known) -> Fields:
        return encode_planned(apply_blocks(known.once(self.combining.own_rows), x), known)

    def decode(self, words: Fields, known: Known) -> Tensor:
        return decode_planned(words, known)

    def model(self, known: Known) -> ChannelState:
        _, alpha, distortion = operating_point(planned_rates(known).flatten(-2))
        return on_carriers(self.combining.streams(known).state(alpha, distortion), known)


def _relative_steps(streams: Streams) -> Tensor:
    """Each stream's RMS interference, times a root of how little it adds to its user's SINR.

    The square root would be best if every stream had many bits; the fourth serves few bits too.
    """
    wanted = (squared(streams.mean) * streams.owns).sum(dim=-1)
    interference = streams.power - wanted
    sinr = (wanted / interference).clamp(min=1e-12)
    of_users = (sinr[..., None] * streams.owns).sum(dim=-2, keepdim=True)
    return interference.sqrt() * ((1 + (of_users * streams.owns).sum(dim=-1)) / sinr) ** 0.25

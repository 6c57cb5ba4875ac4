"""Combining at the APs, so that the central unit needs no channel but its statistics."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.clusters import clusters
from fhtorch.channel.fading import fade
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
from fhtorch.core.arguments import check_number
from fhtorch.core.tensors import (
    ap_mean,
    apply_blocks,
    as_double,
    energy,
    has_values,
    normal,
    ratio,
    scale_rows,
    squared,
)
from fhtorch.metrics.quality import quality
from fhtorch.objectives import Objective
from fhtorch.receiver.estimator import estimate_coefficients
from fhtorch.receiver.local import local_mmse
from fhtorch.receiver.partial import LargeScaleFadingDecoder
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.known import Known
from fhtorch.wire.words import Fields, Layout, Message

_ROUNDS, _FADINGS = 8, 16  # the means over fading are taken in rounds, to bound the memory


class LocalCombining(BudgetedCodec):
    """AP l sends vₗₖᴴ·x for each user k that it serves, with vₗₖ = (ĤₗĤₗᴴ + Zₗ)⁻¹·ĥₗₖ.

    Ĥ is the AP's own estimate, and Z its noise and estimation error. No pilots are sent on. The
    central unit knows only each stream's mean and variance over fading, which are drawn from a
    fixed seed; use it with ``LargeScaleFadingDecoder``. Clusters are those of partial MMSE.

    The streams are entropy-coded, each with a step in proportion to its own interference. They
    are ranked by their share of their user's gain, and the number that are on is searched.

    Args:
        bits, per_link, objective: As for ``EntropyCodec``.
        rician_factor_db: Of the fading over which those means are taken; ``None`` is Rayleigh.
    """

    sends_pilots = False

    def __init__(
        self,
        bits: float,
        *,
        per_link: bool = False,
        objective: Objective | None = None,
        rician_factor_db: float | None = None,
    ) -> None:
        super().__init__(bits, per_link=per_link, objective=objective)
        if rician_factor_db is not None:
            check_number("rician_factor_db", rician_factor_db, -100, 100)
        self.rician_factor_db = rician_factor_db

    def make_plan(self, known: Known) -> dict[str, Message]:
        streams, frame = _Streams.of(known, self.rician_factor_db), known.frame
        bits = self.bits * frame.length / frame.num_symbols
        budget = Budget(bits, self.per_link, _drops(known), Frame(frame.num_symbols))
        used, power = streams.owns.any(dim=-1), streams.power
        weight = (power - (squared(streams.mean) * streams.owns).sum(dim=-1)).sqrt()

        def score(gates: Tensor) -> Tensor:
            scores = []
            for gate in gates:
                state = streams.state(budget.rates(gate * used, power, weight, SEARCH_HALVINGS))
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
        return encode_planned(apply_blocks(known.once(_own_combiners), x), known)

    def decode(self, words: Fields, known: Known) -> Tensor:
        return decode_planned(words, known)

    def model(self, known: Known) -> ChannelState:
        state = _Streams.of(known, self.rician_factor_db).state(planned_rates(known).flatten(-2))
        batch = (known.gains[:1] if known.frame.fadings > 1 else known.gains).shape[:-2]
        return replace(state, coefficients=state.coefficients.expand(*batch, -1, -1))


class _Streams(NamedTuple):
    """A stream for each AP and user that it serves, as statistics describe them.

    Attributes:
        users: Each stream's user, ``[..., APs, R]``.
        owns: The same as a mask ``[..., S, K]``, which is empty for a stream that is not needed.
        share: Of its user's total gain, ``[..., S]``.
        mean, power: Over fading, of its gain from each user and of its samples.
    """

    users: Tensor
    owns: Tensor
    share: Tensor
    mean: Tensor
    power: Tensor

    @classmethod
    def of(cls, known: Known, rician_db: float | None) -> "_Streams":
        common = _drops(known)
        gains = ap_mean(common.gains.detach(), known.antennas_per_ap)
        serves = clusters(gains, known.frame.pilot_of_user) & (gains > 0)
        most = int(serves.sum(dim=-1).max()) if has_values(serves) else serves.shape[-1]
        users = serves.int().argsort(descending=True, stable=True)[..., : max(1, most)]
        owns = users[..., None] == torch.arange(gains.shape[-1], device=users.device)
        owns = (owns & serves[..., None, :]).flatten(-3, -2)
        share = ratio(gains, gains.sum(dim=-2, keepdim=True)).gather(-1, users).flatten(-2)
        mean, power = _over_fading(common, known.frame, users, rician_db)
        return cls(users, owns, share, mean, power + 1e-30)

    def state(self, rates: Tensor) -> ChannelState:
        """What the central unit knows of them at these rates."""
        _, alpha, distortion = operating_point(rates)
        noise = alpha.square() * (self.power - energy(self.mean)) + distortion * self.power
        gains = self.owns * (rates > 0)[..., None].double()
        return ChannelState(scale_rows(self.mean, alpha), noise + (rates == 0), gains)


def _drops(known: Known) -> Channel:
    """The statistics, once for all carriers and fadings."""
    common = known.statistics.common()
    return common[:1] if known.frame.fadings > 1 else common


def _own_combiners(known: Known) -> Tensor:
    return local_combiners(known.channel, known.message["users"].long()[..., None, :])


def local_combiners(estimate: Channel, users: Tensor) -> Tensor:
    """The rows vᴴ for each AP's ``users``, ``[..., APs, R]``, as ``[..., APs, R, N]``."""
    combiners = local_mmse(ChannelState.unquantized(estimate), users)
    return combiners.unflatten(-2, (-1, estimate.antennas_per_ap)).mH.resolve_conj()


def stream_moments(combiners: Tensor, coefficients: Tensor) -> tuple[Tensor, Tensor]:
    """Over the fadings on the first axis, each stream's mean gains ``[..., S, K]`` and power."""
    rows = coefficients.unflatten(-2, (-1, combiners.shape[-1]))
    gains = combiners.to(rows) @ rows
    power = energy(gains).double() + energy(combiners)
    return as_double(gains.mean(dim=0)).flatten(-3, -2), power.mean(dim=0).flatten(-2)


def _over_fading(
    channel: Channel, frame: Frame, users: Tensor, rician_db: float | None
) -> tuple[Tensor, Tensor]:
    generator, moments = torch.Generator().manual_seed(0x10CA1), []
    for _ in range(_ROUNDS):
        true, estimate = _draw(channel, frame, rician_db, generator)
        moments.append(stream_moments(local_combiners(estimate, users), true))
    mean, power = (torch.stack(each).mean(dim=0) for each in zip(*moments, strict=True))
    return mean, power


def _draw(
    channel: Channel, frame: Frame, rician_db: float | None, generator: torch.Generator
) -> tuple[Tensor, Channel]:
    """Other blocks of these drops on a new first axis, and the APs' estimates of them."""
    like, (*batch, antennas, num_users) = channel.coefficients, channel.gains.shape
    lead = (_FADINGS, *[1] * len(batch), antennas)  # the same draws for every drop
    unit = like.real.new_ones(*lead, num_users)
    fading = fade(unit, channel.antennas_per_ap, rician_db, generator, channel.correlation)
    true = (channel.gains + 1e-30).sqrt() * fading
    blocks = Channel(channel.gains.expand_as(true), true, antennas_per_ap=channel.antennas_per_ap)
    if frame.pilots is None or frame.pilot_gains is None:
        return true, blocks
    if frame.comb is not None:
        raise ValueError("local combining has no statistics for interpolation; remove pilots.comb")
    book, full = frame.pilots, replace(channel, gains=frame.pilot_gains)
    sequences = book[:num_users] if frame.pilot_of_user is None else book[frame.pilot_of_user]
    received = (full.gains + 1e-30).sqrt() * fading @ sequences
    received = received + normal((*lead, len(book)), like, generator)
    ones = torch.ones_like(channel.gains[..., 0])
    coefficients, error = estimate_coefficients(
        received, book, frame.pilot_of_user, full, ones, ones
    )
    share = ratio(channel.gains.sum(dim=-2), full.gains.sum(dim=-2))
    return true, replace(blocks, coefficients=coefficients, error=error).with_power(share)

"""Combining at the APs, so that the central unit needs no channel but its statistics."""

from dataclasses import replace

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.clusters import clusters
from fhtorch.channel.fading import shape_fading
from fhtorch.fronthaul.budget import Budget
from fhtorch.fronthaul.codec import Codec
from fhtorch.fronthaul.coded_streams import CodedStreams
from fhtorch.fronthaul.entropy import BudgetedCodec
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.model import LinearModel
from fhtorch.fronthaul.rate_distortion import RATE_BITS, operating_point
from fhtorch.fronthaul.search import SEARCH_HALVINGS, best_ranked
from fhtorch.quality import quality
from fhtorch.receiver.estimator import estimate_coefficients
from fhtorch.receiver.noise import add_noise, matched_filter
from fhtorch.receiver.partial import LargeScaleFadingDecoder
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import (
    ap_mean,
    ap_sum,
    as_double,
    energy,
    has_values,
    normal,
    ratio,
    scale_rows,
    squared,
)

_ROUNDS, _FADINGS = 8, 16  # the means over fading are taken in rounds, to bound the memory


class LocalCombining(BudgetedCodec):
    """AP l sends vₗₖᴴ·x for each user k that it serves, with vₗₖ = (ĤₗĤₗᴴ + Zₗ)⁻¹·ĥₗₖ.

    Ĥ is the AP's own estimate, and Z its noise and estimation error. No pilots are sent on. The
    central unit knows only each stream's mean and variance over fading, which are drawn from a
    fixed seed; use it with ``LargeScaleFadingDecoder``. Clusters are those of partial MMSE.

    The streams are entropy-coded, each with a step in proportion to its own interference. They
    are ranked by their share of their user's gain, and the number that are on is searched.
    """

    def plan(self, channel: Channel, frame: Frame) -> Codec:
        common = channel.common()
        gains = ap_mean(common.gains.detach(), channel.antennas_per_ap)
        serves = clusters(gains, frame.pilot_of_user) & (gains > 0)
        most = int(serves.sum(dim=-1).max()) if has_values(serves) else serves.shape[-1]
        users = serves.int().argsort(descending=True, stable=True)[..., : max(1, most)]
        owns = users[..., None] == torch.arange(gains.shape[-1], device=users.device)
        owns = (owns & serves[..., None, :]).flatten(-3, -2)
        mean, power = _over_fading(common, frame, users)
        power = power + 1e-30

        def state(rates: Tensor) -> ChannelState:
            _, alpha, distortion = operating_point(rates)
            noise = alpha.square() * (power - energy(mean)) + distortion * power + (rates == 0)
            return ChannelState(
                scale_rows(mean, alpha), noise, owns * (rates > 0)[..., None].double()
            )

        def score(gates: Tensor) -> Tensor:
            scores = []
            for gate in gates:
                known = state(budget.rates(gate * used, power, weight, SEARCH_HALVINGS))
                terms = known.gain_and_residual(LargeScaleFadingDecoder().combiner(known))
                scores.append(self.objective(quality(*terms, torch.float64)))
            return torch.stack(scores)

        bits = self.bits * frame.length / frame.num_symbols
        budget = Budget(bits, self.per_link, common, Frame(frame.num_symbols))
        used, weight = owns.any(dim=-1), (power - (squared(mean) * owns).sum(dim=-1)).sqrt()
        merit = ratio(gains, gains.sum(dim=-2, keepdim=True)).gather(-1, users).flatten(-2) * used
        with torch.no_grad():
            gate = best_ranked(merit.double(), budget, score) * used
        rates = budget.rates(gate, power, weight)
        step, alpha, distortion = operating_point(rates)
        model = LinearModel(alpha, distortion * power, local_combiners(channel, users))
        feedback = ap_sum(used.double(), users.shape[-1]) * RATE_BITS / channel.carriers
        return _LocalStreams(step[..., None], model, feedback, state(rates))


class _LocalStreams(CodedStreams):
    def __init__(
        self, step: Tensor, model: LinearModel, feedback: Tensor, state: ChannelState
    ) -> None:
        super().__init__(step, model, feedback)
        self.state = state

    def for_pilots(self, channel: Channel) -> None:
        return None

    def channel_state(self, channel: Channel) -> ChannelState:
        state, batch = self.state, channel.gains.shape[:-2]
        return replace(state, coefficients=state.coefficients.expand(*batch, -1, -1))


def local_combiners(estimate: Channel, users: Tensor) -> Tensor:
    """The rows vᴴ for each AP's ``users``, ``[..., APs, R]``, as ``[..., APs, R, N]``."""
    known = as_double(estimate.coefficients)
    ones = torch.ones_like(known[..., 0].real)
    noise = ChannelState(known, ones, estimate.gains, estimate.error).total_noise()
    rows = known.unflatten(-2, (-1, estimate.antennas_per_ap))
    own = rows.gather(-1, users[..., None, :].expand(*rows.shape[:-1], -1))
    combiners = matched_filter(own.flatten(-3, -2), add_noise(rows @ rows.mH, noise))
    return combiners.unflatten(-2, rows.shape[-3:-1]).mH.resolve_conj()


def stream_moments(combiners: Tensor, coefficients: Tensor) -> tuple[Tensor, Tensor]:
    """Over the fadings on the first axis, each stream's mean gains ``[..., S, K]`` and power."""
    rows = coefficients.unflatten(-2, (-1, combiners.shape[-1]))
    gains = combiners.to(rows) @ rows
    power = energy(gains).double() + energy(combiners)
    return as_double(gains.mean(dim=0)).flatten(-3, -2), power.mean(dim=0).flatten(-2)


def _over_fading(channel: Channel, frame: Frame, users: Tensor) -> tuple[Tensor, Tensor]:
    generator, moments = torch.Generator().manual_seed(0x10CA1), []
    for _ in range(_ROUNDS):
        true, estimate = _draw(channel, frame, generator)
        moments.append(stream_moments(local_combiners(estimate, users), true))
    mean, power = (torch.stack(each).mean(dim=0) for each in zip(*moments, strict=True))
    return mean, power


def _draw(channel: Channel, frame: Frame, generator: torch.Generator) -> tuple[Tensor, Channel]:
    """Other blocks of these drops on a new first axis, and the APs' estimates of them."""
    like, (*batch, antennas, num_users) = channel.coefficients, channel.gains.shape
    lead = (_FADINGS, *[1] * len(batch), antennas)  # the same draws for every drop
    fading = shape_fading(normal((*lead, num_users), like, generator), channel.correlation)
    true = (channel.gains + 1e-30).sqrt() * fading
    blocks = Channel(channel.gains.expand_as(true), true, antennas_per_ap=channel.antennas_per_ap)
    if frame.pilots is None or frame.pilot_gains is None:
        return true, blocks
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

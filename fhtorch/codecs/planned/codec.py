"""The codecs that follow such a plan: an entropy coder, or O-RAN's block floating point."""

import torch
from torch import Tensor, nn

from fhtorch.channel.block import error_variance
from fhtorch.codecs.entropy import coded_pilots, coded_streams
from fhtorch.codecs.entropy.budget import MIN_RATE, Budget
from fhtorch.codecs.entropy.codec import TransformCodec
from fhtorch.codecs.entropy.mixing import DIRECTION_BITS, from_words, to_words
from fhtorch.codecs.entropy.rate_distortion import MAX_RATE, RATES_PER_BIT, operating_point
from fhtorch.codecs.planned import widths
from fhtorch.codecs.planned.descent import optimized
from fhtorch.codecs.planned.problem import Plan, Problem
from fhtorch.core.arguments import MOST_ROUNDS, check_count
from fhtorch.core.tensors import apply_blocks, as_double, energy, ratio, squared
from fhtorch.objectives import Objective
from fhtorch.training.losses import add_loss
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import PACKET_BITS
from fhtorch.wire.words import Fields, Layout, Message

_FILL_BITS = 7  # at most, to a whole byte
_REFINING_ROUNDS = 20  # for the beams, once the widths are whole


class PlannedCodec(TransformCodec):
    """As ``TransformCodec``, with beams and rates that the central unit plans for each block.

    ::

        AP:            pilots ─┐                 ┌─▶ data ─▶ beams ─▶ steps ─▶ entropy code
        central unit:          └▶ estimate ─▶ plan

    The plan maximizes the objective behind an MMSE detector, under the limit on each link or on
    all. It shares the bits among all carriers, or all resource blocks of a 5G slot. An AP holds
    its data until the plan arrives, which is counted as feedback.

    Args:
        bits, per_link, objective: As for ``EntropyCodec``.
        rounds: Of the gradient ascent by which each plan is optimized.
        planner: A ``PlanNetwork``, which plans in one pass in place of that.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=6, num_users=4, antennas_per_ap=2)(4)
        >>> codecs = (kind(2, per_link=True) for kind in (PlannedCodec, fh.TransformCodec))
        >>> ours, theirs = (fh.Uplink(c).sinr(channel, "model").log().mean() for c in codecs)
        >>> bool(ours > theirs)
        True
    """

    needs = "all channels"

    def __init__(
        self,
        bits: float,
        *,
        per_link: bool = False,
        objective: Objective | None = None,
        rounds: int = 80,
        planner: nn.Module | None = None,
    ) -> None:
        super().__init__(bits, per_link=per_link, objective=objective)
        self.rounds, self.planner = check_count("rounds", rounds, 0, MOST_ROUNDS), planner

    def make_plan(self, known: Known) -> dict[str, Message]:
        budget = self._budget(known)
        if known.is_pilots:  # as fine as the plan from large-scale gains would have them
            forecast = self._forecast(known)
            step = budget.pilot_step(self.rates(forecast, budget), forecast.power)
            return coded_pilots.message(budget.by_ap(budget.at_finest(step)))
        with torch.inference_mode(False):
            problem = self._problem(known, budget)
            if self.planner is None:
                plan = optimized(problem, self.rounds)
            else:
                plan = self.planner(problem)
                add_loss("plan", -problem.score(plan))
            beams, rates = self._sendable(Plan(*(each.detach() for each in plan)), problem, known)
        beams = beams @ problem.whitening
        beams = beams / beams.take_along_dim(beams.abs().argmax(dim=-1, keepdim=True), dim=-1)
        if known.carriers == 1:
            beams, rates = beams.squeeze(-4), rates.squeeze(-3)
        messages = {"rates": self._message(rates)}
        if known.antennas_per_ap > 1:
            messages["beams"] = Message(to_words(beams), 2**DIRECTION_BITS)
        return messages

    def model(self, known: Known) -> LinearModel:
        if known.is_pilots:
            return coded_pilots.model(known)
        _, alpha, distortion = operating_point(coded_streams.planned_rates(known).flatten(-2))
        return LinearModel(alpha, distortion * _stream_power(known), _beams(known))

    def _mixes(self, known: Known) -> bool:
        return False  # its pilots, from which the beams are planned

    def _streams(self, x: Tensor, known: Known) -> Tensor:
        beams = known.once(_beams)
        return x if beams is None else beams.to(x) @ x

    def _problem(self, known: Known, budget: Budget) -> Problem:
        def by_ap(rows: Tensor) -> Tensor:
            rows = as_double(rows.detach().clone()).unflatten(-2, (known.num_aps, -1))
            return rows.unsqueeze(-4) if known.carriers == 1 else rows

        frame, error = known.frame, known.channel.error
        missed = 0 * known.gains if error is None else error_variance(error)
        channel, rest = by_ap(known.coefficients), 1 + by_ap(missed).sum(dim=-1)
        noise = rest
        if frame.is_tracked and frame.noise_rms is not None:  # much of the unit is then no noise
            noise = rest - 1 + frame.noise_rms[..., None].double().square().reciprocal()
        left = self._left_for_data(known, budget).detach()
        left = left[..., None, :] if known.carriers == 1 else left
        bits = (known.carriers * left / (2 * known.num_symbols))[..., None]
        gains = by_ap(known.statistics.common().gains).mean(dim=-2)
        white = Problem.white(channel, noise, rest)
        return Problem(*white, gains, bits, self._quality, self.objective)

    @staticmethod
    def _quality(rates: Tensor) -> Tensor:
        _, alpha, distortion = operating_point(rates)
        return ratio(alpha.square(), distortion)

    def _sendable(self, plan: Plan, problem: Problem, known: Known) -> Plan:
        """With room for the headers of the streams that are worth them."""
        rates = plan.rates * (plan.rates >= MIN_RATE)
        packets = (rates > 0).any(dim=-1, keepdim=True)
        headers = coded_streams.SCALE_BITS * (rates > 0).sum(dim=-1, keepdim=True)
        if known.frame.slot is None:
            headers = headers + (PACKET_BITS + _FILL_BITS) * packets
        else:
            headers = headers + _FILL_BITS * packets + (PACKET_BITS + _FILL_BITS) / known.carriers
        room = problem.bits - problem.total(headers / (2 * known.num_symbols))
        rates = (rates * ratio(room.clamp(min=0), problem.total(rates))).clamp(max=MAX_RATE)
        return plan._replace(rates=(rates * RATES_PER_BIT).floor() / RATES_PER_BIT)

    def _message(self, rates: Tensor) -> Message:
        return coded_streams.rates_message(rates)


class PlannedBlockFloatingPoint(PlannedCodec):
    """The plan of ``PlannedCodec``, for O-RAN's block floating point in place of an entropy code.

    Each stream has a whole width in each block, or is not sent there. Pilots cross as they do in
    ``PlannedCodec``, so the two differ only in the code of their data.

    Args:
        bits, per_link, objective, rounds, planner: As for ``PlannedCodec``.
    """

    def make_plan(self, known: Known) -> dict[str, Message]:
        plan = super().make_plan(known)
        if known.is_pilots:
            return plan
        beams = from_words(plan["beams"].values) if "beams" in plan else None
        power = _stream_power(known, beams).detach().view_as(plan["rates"].values)
        return plan | {"gain": widths.gain_message(power, plan["rates"].values)}

    def layout(self, known: Known) -> Layout:
        return super().layout(known) if known.is_pilots else widths.layout(known)

    def encode(self, x: Tensor, known: Known) -> Fields:
        if known.is_pilots:
            return super().encode(x, known)
        return widths.encode(self._streams(x, known), known)

    def decode(self, words: Fields, known: Known) -> Tensor:
        return super().decode(words, known) if known.is_pilots else widths.decode(words, known)

    def model(self, known: Known) -> LinearModel:
        if known.is_pilots:
            return super().model(known)
        alpha, distortion = widths.operating_point(known.message["rates"].flatten(-2))
        return LinearModel(alpha, distortion * _stream_power(known), _beams(known))

    @staticmethod
    def _quality(rates: Tensor) -> Tensor:
        return widths.quality(rates)

    def _sendable(self, plan: Plan, problem: Problem, known: Known) -> Plan:
        """With whole widths in place of the rates, and beams that suit them."""
        whole = widths.rounded(plan.rates, problem, known.num_symbols)
        if self.planner is None:
            plan = optimized(problem, _REFINING_ROUNDS, plan._replace(rates=widths.rate(whole)))
        return plan._replace(rates=whole)

    def _message(self, rates: Tensor) -> Message:
        return Message(rates, 1 + widths.WIDEST)


def _beams(known: Known) -> Tensor | None:
    return from_words(known.message["beams"]) if "beams" in known.message else None


def _stream_power(known: Known, beams: Tensor | None = None) -> Tensor:
    """As the central unit expects it, ``[..., S]``; by default behind the message's beams."""
    beams = _beams(known) if beams is None else beams
    if beams is None:
        return known.power
    rest = (known.power - energy(known.coefficients)).clamp(min=1)[..., None]
    noise = apply_blocks(squared(beams), rest)[..., 0]
    return energy(apply_blocks(beams, known.coefficients)) + noise

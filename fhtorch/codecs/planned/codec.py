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
from fhtorch.codecs.planned.weighting import Weighting, weighted_plan
from fhtorch.core.arguments import MOST_ROUNDS, check_count
from fhtorch.core.tensors import apply_blocks, as_double, energy, ratio, squared
from fhtorch.objectives import Objective
from fhtorch.training.losses import add_loss
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import FILL_BITS, PACKET_BITS
from fhtorch.wire.words import Fields, Layout, Message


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
        rounds: Of the gradient ascent by which each plan is optimized. It starts from
            ``WeightedCodec``'s formula.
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
        rounds: int = 20,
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
            return self._plan_for_data(known, budget)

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

    def _plan_for_data(self, known: Known, budget: Budget) -> dict[str, Message]:
        error = known.channel.error
        missed = 0 * known.gains if error is None else error_variance(error)
        bits = self._bits_for_data(known, budget)
        problem = self._problem(known, known.coefficients, missed, bits)
        if self.planner is None:
            alone = self._problem(known, known.coefficients, missed, self._shared(known, budget))
            start = weighted_plan(alone, Weighting.by_formula(alone))
            plan = optimized(problem, self.rounds, start)
        else:
            plan = self.planner(problem)
            add_loss("plan", -problem.score(plan))
        plan = self._sendable(Plan(*(each.detach() for each in plan)), problem, known)
        beams, rates = at_antennas(plan, problem, known)
        messages = {"rates": self._message(rates)}
        if known.antennas_per_ap > 1:
            messages["beams"] = Message(to_words(beams), 2**DIRECTION_BITS)
        sent = from_words(messages["beams"].values) if "beams" in messages else None
        return messages | self._scales(_stream_power(known, sent).detach().view_as(rates), rates)

    def _bits_for_data(self, known: Known, budget: Budget) -> Tensor:
        """The sum of rates that each limit allows in a block, ``[..., APs or 1]``."""
        return self._left_for_data(known, budget).detach() / (2 * known.num_symbols)

    def _shared(self, known: Known, budget: Budget) -> Tensor:
        """The same for each AP. Of a total, it gets the share that large-scale gains suggest."""
        bits = self._bits_for_data(known, budget)
        if self.per_link:
            return bits
        usual = budget.by_ap(self.rates(self._forecast(known), budget)).sum(dim=-1).detach()
        return bits * ratio(usual, usual.sum(dim=-1, keepdim=True))

    def _problem(self, known: Known, coefficients: Tensor, missed: Tensor, bits: Tensor) -> Problem:
        """For an estimate with that error, in the shape of ``known.gains``, at either end."""
        is_at_ap = known.gains.ndim > bits.ndim + 1  # where the APs are an axis of the batch

        def by_ap(rows: Tensor) -> Tensor:
            rows = as_double(rows.detach().clone())
            rows = rows if is_at_ap else rows.unflatten(-2, (known.num_aps, -1))
            return rows.unsqueeze(-4) if known.carriers == 1 else rows

        channel, rest = by_ap(coefficients), 1 + by_ap(missed).sum(dim=-1)
        bits = channel.shape[-4] * (bits[..., None, :] if known.carriers == 1 else bits)[..., None]
        gains = by_ap(known.gains)[..., :1, :, :, :].mean(dim=-2)
        white = Problem.white(channel, known.frame.untracked(rest), rest)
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
            headers = headers + (PACKET_BITS + FILL_BITS) * packets
        else:
            headers = headers + FILL_BITS * packets + (PACKET_BITS + FILL_BITS) / known.carriers
        room = problem.bits - problem.total(headers / (2 * known.num_symbols))
        rates = (rates * ratio(room.clamp(min=0), problem.total(rates))).clamp(max=MAX_RATE)
        return plan._replace(rates=(rates * RATES_PER_BIT).floor() / RATES_PER_BIT)

    def _message(self, rates: Tensor) -> Message:
        return coded_streams.rates_message(rates)

    def _scales(self, power: Tensor, rates: Tensor) -> dict[str, Message]:
        """What else the code needs to know of streams of that power."""
        return {}


class PlannedBlockFloatingPoint(PlannedCodec):
    """The plan of ``PlannedCodec``, for O-RAN's block floating point in place of an entropy code.

    Each stream has a whole width in each block, or is not sent there. Pilots cross as they do in
    ``PlannedCodec``, so the two differ only in the code of their data.

    Args:
        bits, per_link, objective, rounds, planner: As for ``PlannedCodec``.
    """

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
        """With whole widths in place of the rates."""
        whole = widths.rounded(plan.rates, problem, known.num_symbols)
        return plan._replace(rates=whole * (plan.rates > 0))

    def _scales(self, power: Tensor, rates: Tensor) -> dict[str, Message]:
        return {"gain": widths.gain_message(power, rates)}

    def _message(self, rates: Tensor) -> Message:
        return Message(rates, 1 + widths.WIDEST)


def at_antennas(plan: Plan, problem: Problem, known: Known) -> Plan:
    """In the shapes of the wire, with beams for the antennas whose largest weight is one."""
    beams = plan.beams @ problem.whitening
    beams = beams / beams.take_along_dim(beams.abs().argmax(dim=-1, keepdim=True), dim=-1)
    if known.carriers == 1:
        return Plan(beams.squeeze(-4), plan.rates.squeeze(-3))
    return Plan(beams, plan.rates)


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

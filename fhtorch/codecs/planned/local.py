"""The same codes, under a plan that each AP makes by itself."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from fhtorch.codecs.entropy import coded_pilots
from fhtorch.codecs.entropy.budget import MIN_RATE, Budget
from fhtorch.codecs.entropy.forecast import Forecast
from fhtorch.codecs.entropy.mixing import to_cells
from fhtorch.codecs.entropy.rate_distortion import RATE_BITS, RATES_PER_BIT
from fhtorch.codecs.planned.codec import PlannedBlockFloatingPoint, PlannedCodec, at_antennas
from fhtorch.codecs.planned.descent import searched
from fhtorch.codecs.planned.problem import Plan, Problem
from fhtorch.codecs.planned.weighting import Weighting, weighted_plan
from fhtorch.core.tensors import energy, ratio
from fhtorch.objectives import Objective
from fhtorch.receiver.observation import Cells
from fhtorch.training.losses import add_loss
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import FILL_BITS
from fhtorch.wire.words import Fields, Layout, Message, Words

_SEARCHED_FADINGS = 6
_WEIGHT_LEVELS, _WEIGHTS_PER_UNIT = 256, 8  # down from the largest, in nats or in bits


class _Own(NamedTuple):
    """The APs' own plans, as their problem has them and as a message would."""

    problem: Problem
    plan: Plan
    words: Fields


class WeightedCodec(PlannedCodec):
    """As ``PlannedCodec``, but each AP makes its own plan, so none waits for one.

    ::

        central unit:  gains ─▶ weights ─┐
        AP:            own channel ──────┴▶ beams, rates ─▶ steps ─▶ entropy code

    An AP's beams are the eigenvectors of H·diag(w)·Hᴴ, and its rates are water-filled over their
    eigenvalues. A user's weight w starts at (1 + its gains at the other APs)^−1.5, and is then
    searched on fading that is sampled from the gains. H is the channel as the AP's own pilots
    delivered it, so the central unit can work out the beams. The rates head each packet.

    Args:
        bits, per_link, objective: As for ``EntropyCodec``.
        rounds: Of the search; zero keeps the formula.
        planner: A ``WeightNetwork``, which corrects weights and rates from the AP's own channel.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=6, num_users=4, antennas_per_ap=4)(8)
        >>> codecs = (kind(1, per_link=True) for kind in (WeightedCodec, fh.TransformCodec))
        >>> ours, theirs = (fh.Uplink(c).sinr(channel, "model").log().mean() for c in codecs)
        >>> bool(ours > theirs)
        True
    """

    needs = "own channel"

    def __init__(
        self,
        bits: float,
        *,
        per_link: bool = False,
        objective: Objective | None = None,
        rounds: int = 12,
        planner: nn.Module | None = None,
    ) -> None:
        super().__init__(
            bits, per_link=per_link, objective=objective, rounds=rounds, planner=planner
        )

    def layout(self, known: Known) -> Layout:
        if known.is_pilots:
            return super().layout(known)
        code_of, shape = super().layout, (known.antennas_per_ap,)
        has_bits = known.message["bits"][..., None] > 0

        def field(name: str, words: Fields) -> Words:
            return code_of(_told(known, rates=words["rates"]))[name]  # type: ignore[index,return-value]

        return {
            "on": Words(shape, levels=1 + has_bits),
            "rates": lambda words: Words(shape, levels=1 + (self._rate_levels - 1) * words["on"]),
            **{
                name: functools.partial(field, name)
                for name in code_of(_told(known, rates=0 * known.message["streams"]))  # type: ignore[union-attr]
            },
        }

    def encode(self, x: Tensor, known: Known) -> Fields:
        if known.is_pilots:
            return super().encode(x, known)
        told = self._informed(known)
        rates = told.message["rates"]
        return {"on": (rates > 0).to(rates), "rates": rates} | super().encode(x, told)

    def decode(self, words: Fields, known: Known) -> Tensor:
        return super().decode(words, self._informed(known, words))

    def cells(self, words: Fields, known: Known) -> Cells | None:
        return super().cells(words, self._informed(known, words))

    def model(self, known: Known) -> LinearModel:
        if self.planner is not None and not known.is_pilots:
            problem, plan, _ = known.once(self._own)
            add_loss("plan", -problem.score(plan))
        return super().model(self._informed(known))

    def _plan_for_data(self, known: Known, budget: Budget) -> dict[str, Message]:
        """All of it follows from large-scale gains."""
        if known.frame.pilots is not None and (
            known.frame.comb is not None or not coded_pilots.were_sent(known)
        ):
            raise ValueError(
                f"{type(self).__name__} takes its beams from the pilots that it has sent on each "
                "carrier; remove pilots.comb, pilots.sent=estimates and any pilot_quantizer"
            )
        bits = self._shared(known, budget)
        words = (bits * RATES_PER_BIT).floor() * (bits >= MIN_RATE)
        network = known.statistics.common()
        forecast = Forecast.of(network, known.frame, lambda coefficients: None)
        missed = (forecast.floor - 1)[..., None]
        sampled = self._problem(known, forecast.samples[:_SEARCHED_FADINGS], missed, bits)
        weighting = searched(sampled, self.rounds if known.antennas_per_ap > 1 else 0)
        users, streams = (x.squeeze(-3) if known.carriers == 1 else x for x in weighting)
        return {
            "bits": Message(words, known.antennas_per_ap * 2**RATE_BITS),
            "users": _below_the_largest(users),
            "streams": _below_the_largest(streams),
        }

    def _informed(self, known: Known, words: Fields | None = None) -> Known:
        """As if the APs' own plans had come as a message. Rates that were sent take precedence."""
        if known.is_pilots:
            return known
        own = known.once(self._own).words
        return _told(known, **own | ({"rates": words["rates"]} if words else {}))

    def _own(self, known: Known) -> _Own:
        """At an AP, or at the central unit, which works out the same."""
        known, message = replace(known, num_symbols=known.frame.num_symbols), known.message
        problem = self._problem(known, *_shared_channel(known), message["bits"] / RATES_PER_BIT)
        weights = (message[name] / -_WEIGHTS_PER_UNIT for name in Weighting._fields)
        weighting = Weighting(*(x.unsqueeze(-3) if known.carriers == 1 else x for x in weights))
        plan = (self.planner or weighted_plan)(problem, weighting)
        sendable = self._with_headers(Plan(*(each.detach() for each in plan)), problem, known)
        beams, rates = at_antennas(sendable, problem, known)
        white = torch.linalg.solve_triangular(
            problem.whitening, beams.view_as(problem.whitening), upper=False, left=False
        )
        words = {"rates": self._message(rates)} | self._scales(energy(white).view_as(rates), rates)
        found = {name: each.values for name, each in words.items()}
        if known.antennas_per_ap > 1:
            found["beams"] = to_cells(beams)
        return _Own(problem, plan, found)

    def _with_headers(self, plan: Plan, problem: Problem, known: Known) -> Plan:
        """Sendable, with room for the words that say which streams are on, and at what rates."""
        flags = known.antennas_per_ap + FILL_BITS * (known.frame.slot is None)
        on = (plan.rates >= MIN_RATE).sum(dim=-1, keepdim=True).double()
        headers = flags + math.ceil(math.log2(self._rate_levels)) * on
        left = (problem.bits - problem.total(headers) / (2 * known.num_symbols)).clamp(min=0)
        rates = plan.rates * (plan.rates >= MIN_RATE)
        rates = rates * ratio(left, problem.total(rates))
        return self._sendable(plan._replace(rates=rates), replace(problem, bits=left), known)

    @property
    def _rate_levels(self) -> int:
        return self._message(torch.zeros(())).levels


class WeightedBlockFloatingPoint(WeightedCodec, PlannedBlockFloatingPoint):
    """The plan of ``WeightedCodec``, with the code of ``PlannedBlockFloatingPoint``.

    Args:
        bits, per_link, objective, rounds, planner: As for ``WeightedCodec``.
    """


def _shared_channel(known: Known) -> tuple[Tensor, Tensor]:
    """What an AP and the central unit both know of its channel, and the error of that."""
    frame = known.frame
    if frame.pilots is None or frame.pilot_gains is None:
        return known.coefficients, 0 * known.gains
    missed = frame.error_share()
    to_data = ratio(known.gains, frame.pilot_gains).sqrt()
    return coded_pilots.delivered_channel(known) * (1 - missed) * to_data, known.gains * missed


def _told(known: Known, **words: Tensor) -> Known:
    return replace(known, message=known.message | words, _done={})


def _below_the_largest(values: Tensor) -> Message:
    return Message(_WEIGHTS_PER_UNIT * (values.amax(dim=-1, keepdim=True) - values), _WEIGHT_LEVELS)

"""The modulo codec: which plan it makes, and which words it sends in each round."""

import functools
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from fhtorch.channel.block import Channel, error_variance
from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy import coded_pilots
from fhtorch.codecs.entropy.budgeted import BudgetedCodec
from fhtorch.codecs.entropy.codec import EntropyCodec
from fhtorch.codecs.entropy.forecast import Mixer
from fhtorch.codecs.entropy.mixing import eigenvectors
from fhtorch.codecs.modulo import mismatch, streams
from fhtorch.codecs.modulo.planning import Steps
from fhtorch.codecs.modulo.plans import PlanInputs, allowed_noise, from_channel, searched
from fhtorch.codecs.scalar.codec import ScalarCodec
from fhtorch.core.arguments import check_choice
from fhtorch.core.tensors import as_double, energy
from fhtorch.objectives import Objective
from fhtorch.quantization.uniform import UniformQuantizer
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Decoded
from fhtorch.wire.words import Fields, Layout, Message

# The pilots' share of a budget, tuned on the paper's network, where they are a fifth of the block.
_PILOT_SHARE, _FINEST_PILOT_STEP = 0.33, 0.8
# How much further a budget goes than with entropy coding alone: on every link, and in total.
_HEAD_START = {True: 1.3, False: 1.6}
_LEAST_WITH_PILOTS = 1.6  # bits per rail at an AP, below which estimates are too poor to unwrap by
_ONLY_SIGNS = 1.1  # bits per rail, up to which sign bits beat an entropy code and its headers


class ModuloCodec(BudgetedCodec):
    """Each AP rounds to a step Δ and sends only the index modulo m: simple Wyner–Ziv coding.

    The central unit predicts each stream from those that it has decoded, and keeps a list of the
    likeliest candidates until later streams tell them apart.

    Under a total budget there is one Δ, which is searched. Under ``per_link`` there is one m, and
    the streams that matter least get coarse steps and are decoded first, so that the others can
    have fine ones; where a step would be coarser than that, a stream sends its signs. A link too
    narrow for any of this sends what the best plain codec would. Pilots are entropy-coded.

    Attributes:
        widening: A factor on all steps of a plan from gains, which makes stalls rarer. A run
            raises it for searched and trained plans alike, until both stall as seldom.
        compiled: False runs the decoder's plain torch reference on the CPU too.

    Args:
        bits, per_link, objective: As for ``EntropyCodec``.
        needs: With ``all channels``, each block has its own plan, the APs hold their data until it
            arrives, and each turns its antennas onto its eigenvectors. With ``gains``, the steps
            are searched on sampled channels, and last as long as the large-scale gains.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=50, num_users=10)(2, torch.Generator())
        >>> codecs = ModuloCodec(3, per_link=True, needs="gains"), fh.EntropyCodec(3, per_link=True)
        >>> ours, theirs = (fh.Uplink(codec).sinr(channel).log10().mean() for codec in codecs)
        >>> bool(ours > theirs + 1)
        True
    """

    needs, compiled = "all channels", True
    widening: Tensor

    def __init__(
        self,
        bits: float,
        *,
        per_link: bool = False,
        objective: Objective | None = None,
        needs: str = "all channels",
    ) -> None:
        super().__init__(bits, per_link=per_link, objective=objective)
        self.needs = check_choice("needs", needs, ("gains", "all channels"))
        self.register_buffer("widening", torch.ones(()))
        self.register_load_state_dict_pre_hook(_unwidened)

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        if self.needs == "gains":
            return super().mixer(channel, frame)
        return functools.partial(eigenvectors, antennas_per_ap=channel.antennas_per_ap)

    def make_plan(self, known: Known) -> dict[str, Message]:
        if (plain := known.once(self._plain)) is not None:
            return plain.make_plan(known)
        if known.is_pilots:
            return coded_pilots.message(self._budget(known).by_ap(self._pilot_step(known)))
        step, modulus = self._steps(self._plan_inputs(known), known)
        return streams.message(Steps(step * self.widening.to(step), modulus), known.num_aps)

    def layout(self, known: Known) -> Layout:
        if (plain := known.once(self._plain)) is not None:
            return plain.layout(known)
        if known.is_pilots:
            return coded_pilots.layout(known, self._has_directions(known))
        return streams.layout(known)

    def encode(self, x: Tensor, known: Known) -> Tensor | Fields:
        if (plain := known.once(self._plain)) is not None:
            return plain.encode(x, known)
        if known.is_pilots:
            return coded_pilots.encode(
                x, known, self._own_mixing(known), self._has_directions(known)
            )
        return streams.encode(self._streams(x, known), known)

    def decode(self, words: Any, known: Known) -> Tensor | Decoded:
        if (plain := known.once(self._plain)) is not None:
            return plain.decode(words, known)
        if known.is_pilots:
            return coded_pilots.decode(words, known)
        decoder = known.once(self._decoder)
        decoded = decoder.decode(words, known, self.compiled)
        return decoded._replace(notes=functools.partial(mismatch.state_after, decoder, decoded))

    def model(self, known: Known) -> LinearModel | ChannelState | None:
        """Rounding error in the streams that are decoded; it leaves out wrong unwraps."""
        if (plain := known.once(self._plain)) is not None:
            return plain.model(known)
        if known.is_pilots:
            return coded_pilots.model(known)
        decoder = known.once(self._decoder)
        on = decoder.decoded.double()
        return LinearModel(
            on, on * (decoder.distortion + mismatch.expected(known)), self._central_view(known)[1]
        )

    def _plain(self, known: Known) -> WireCodec | None:
        """The codec that takes over on a link that is too narrow."""
        at_an_ap = self.bits * known.antennas_per_ap
        if not self.per_link or at_an_ap >= (
            1 if known.frame.pilots is None else _LEAST_WITH_PILOTS
        ):
            return None
        if 1 <= self.bits <= _ONLY_SIGNS:
            return ScalarCodec(UniformQuantizer(1).train(self.training))
        return EntropyCodec(self.bits, per_link=True, objective=self.objective)

    def _pilot_step(self, known: Known) -> Tensor:
        """Pilots go at about the noise level, unless that takes too much of the budget."""
        budget = self._budget(known)
        further = replace(budget, bits=_HEAD_START[self.per_link] * budget.bits)
        on = self._forecast(known).best_streams(further, self.objective)
        on = budget.at_finest(on) if known.frame.has_modes else on
        step = budget.finest_step(lambda step: [budget.pilot_cost(on * step)], on, _PILOT_SHARE)
        finest = _FINEST_PILOT_STEP * (on if known.frame.is_tracked else budget.in_pilots(on))
        return on * step.maximum(finest) * (step < 2.0**39)

    def _plan_inputs(self, known: Known) -> PlanInputs:
        budget, network = self._budget(known), known.statistics.common()
        left, pilot_step = self._left_for_data(known, budget), None
        if coded_pilots.were_sent(known):
            pilot_step = coded_pilots.planned_step(known).flatten(-2).detach()
        return PlanInputs(
            network, budget, left, pilot_step, self.objective, mismatch.allowed_for(known)
        )

    def _steps(self, inputs: PlanInputs, known: Known) -> Steps:
        if self.needs == "gains":
            return searched(inputs)
        return from_channel(inputs, as_double(self._central_view(known)[0]), _noise(known))

    def _decoder(self, known: Known) -> streams.Decoder:
        rows = as_double(self._central_view(known)[0])
        rest = (known.power - energy(known.coefficients)).clamp(min=1)
        return streams.Decoder(known, rows, energy(rows) + rest, _noise(known))


def _noise(known: Known) -> Tensor:
    """What the steps and the decoder allow for in each stream."""
    error = known.channel.error
    error = torch.zeros_like(known.gains[..., :1]) if error is None else error_variance(error)
    return allowed_noise(error.double()) + mismatch.allowed_for(known)


def _unwidened(codec: ModuloCodec, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Formats before 5 did not store it."""
    state.setdefault(f"{prefix}widening", torch.ones(()))

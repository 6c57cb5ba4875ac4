"""The paper's fronthaul: a scalar quantizer on each rail of each antenna."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from fhtorch.codecs.scalar.analysis import GAIN_CONTROL_BITS, ScalarAnalysis, ap_power
from fhtorch.codecs.scalar.called import CalledQuantizer
from fhtorch.core.arguments import check_flag
from fhtorch.core.parts import ContractError, is_learning, overrides
from fhtorch.core.tensors import at_each, straight_through
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.observation import Cells
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.self_counting import Codec
from fhtorch.wire.words import Fields, Message, Words

# Gain control sends an AP's power in the block as octaves above its mean power.
_LOWEST_OCTAVE, _CODES_PER_OCTAVE = -24, 2048
_HEADER_ERROR = math.log(2) / _CODES_PER_OCTAVE / 4  # the most that this misstates a scale by


class ScalarCodec(WireCodec):
    """y = Q(x), with each antenna's quantizer scaled by its mean power, 1 + Σₖ βₖ.

    Args:
        quantizer: Q, or a rule that adapts it to the large-scale gains.
        gain_control: Scale by each AP's true power in the block, which it sends in 16 bits.
    """

    accuracy = "derived"

    def __init__(self, quantizer: Quantizer, gain_control: bool = False) -> None:
        super().__init__()
        self.quantizer, self.training = quantizer, quantizer.training
        self.gain_control = check_flag("gain_control", gain_control)
        self.needs = "own power" if gain_control else "gains"
        if self.accuracy == "derived" and overrides(quantizer, Quantizer, "bussgang"):
            self.accuracy = "claimed"

    @property
    def rounding_rule(self) -> nn.Module | None:
        return self.quantizer.rounding if is_learning(self.quantizer) else None

    def make_plan(self, known: Known) -> dict[str, Message]:
        if self.quantizer._is_common or "orders" in known.message:  # which came before the pilots
            return {}
        orders = self.quantizer._orders(known.at_data_power.gains, known.antennas_per_ap)
        return (
            {} if orders is None else {"orders": Message(orders, 2**self.quantizer.feedback_bits)}
        )

    def layout(self, known: Known) -> dict[str, Words]:
        levels = self._quantizer(known, at_ap=True).num_levels
        levels = levels[..., None, None] if isinstance(levels, Tensor) else levels
        index = {"index": Words((known.antennas_per_ap, known.num_symbols, 2), levels=levels)}
        if self.gain_control and _has_header(known):
            return {"power": Words((), levels=2**GAIN_CONTROL_BITS)} | index
        return index

    def encode(self, x: Tensor, known: Known) -> Fields:
        power, header = known.statistics.mean_power(), {}
        if self.gain_control:
            mean_power, power = power.mean(dim=-1), ap_power(known.power, known.antennas_per_ap)
            code = (
                (power[..., 0] / mean_power).double().log2() - _LOWEST_OCTAVE
            ) * _CODES_PER_OCTAVE
            header = {"power": straight_through(code.round(), code)} if _has_header(known) else {}
        rails = torch.view_as_real(x.resolve_conj())
        return header | {
            "index": self._quantizer(known, at_ap=True)._position(rails, _std(power, rails))
        }

    def decode(self, words: Fields, known: Known) -> Tensor:
        index = words["index"].flatten(-4, -3)
        std = _std(self._power(known, words), index)
        return torch.view_as_complex(self._quantizer(known)._reconstruct(index, std).contiguous())

    def cells(self, words: Fields, known: Known) -> Cells:
        quantizer, index = self._quantizer(known), words["index"].flatten(-4, -3)
        index, std = index.detach().round(), _std(self._power(known, words), index)
        levels = torch.as_tensor(quantizer.num_levels, device=index.device)[..., None, None]
        slack = _HEADER_ERROR * (self.gain_control and known.frame.pilots is not None)

        def below(cell: Tensor, outwards: float = 0.0) -> Tensor:
            edge = quantizer._threshold(cell, std)
            edge = edge + outwards * edge.abs()
            return edge.masked_fill(cell <= 0, -math.inf).masked_fill(cell >= levels, math.inf)

        def thresholds() -> Tensor:
            return below(torch.arange(1, int(levels.max())).to(std)[:, None])[..., 0]

        return Cells(below(index, -slack), below(index + 1, slack), thresholds)

    def model(self, known: Known) -> LinearModel:
        analysis = self._analysis(known)
        if known.receiver == "statistical":
            return analysis.on_average()
        if not self.gain_control or known.channel.error is not None:
            return analysis.in_block()
        # An AP scales by its exact power, and the central unit by the header's.
        exact = ap_power(known.power, known.antennas_per_ap).double()
        model, gain = replace(analysis, power=exact).in_block(), (analysis.power / exact).sqrt()
        return replace(
            model, alpha=gain * model.alpha, distortion_var=gain**2 * model.distortion_var
        )

    def report(self, known: Known) -> dict[str, Tensor]:
        return self._analysis(known).figures()

    def _to_call(self) -> Codec:
        is_called = overrides(self.quantizer, Quantizer, "forward")
        return CalledQuantizer(self.quantizer, self.gain_control) if is_called else self

    def _power(self, known: Known, words: Fields) -> Tensor:
        """What scales each antenna's quantizer, as well as the central unit can tell."""
        mean_power, count = known.statistics.mean_power(), known.antennas_per_ap
        if not self.gain_control:
            return mean_power
        header = words if _has_header(known) and not known.is_pilots else known.pilot_words
        header = header or words
        if known.frame.pilots is None or "power" not in header:
            return ap_power(known.power, count)
        octaves = header["power"].double() / _CODES_PER_OCTAVE + _LOWEST_OCTAVE
        return ap_power(mean_power, count) * at_each(octaves.exp2(), count)

    def _analysis(self, known: Known) -> ScalarAnalysis:
        power = self._power(known, {}).double()
        return ScalarAnalysis(self._quantizer(known), power, known.channel, known.frame.symbols)

    def _quantizer(self, known: Known, at_ap: bool = False) -> Quantizer:
        """That of all antennas, as the central unit adapts it; or each AP's own."""
        if self.quantizer._is_common:
            return self.quantizer
        return known.once(self._own_quantizer if at_ap else self._adapted)

    def _adapted(self, known: Known) -> Quantizer:
        adapted = self.quantizer._for(known.at_data_power.statistics)
        if overrides(adapted, Quantizer, "forward"):
            raise ContractError(
                f"{type(self.quantizer).__name__} adapts to a quantizer with a forward of its own, "
                "which the wire would not run; write a Codec that calls it"
            )
        return adapted

    def _own_quantizer(self, known: Known) -> Quantizer:
        gains, orders = known.at_data_power.gains, known.message.get("orders")
        return self.quantizer._at_ap(gains, known.ap, orders)


def _has_header(known: Known) -> bool:
    """Under gain control the pilots' header serves the data too, unless their powers differ."""
    return known.is_pilots or not (known.is_full_power and "power" in known.pilot_words)


def _std(power: Tensor, like: Tensor) -> Tensor:
    """Of each antenna's rails, ``[..., antennas, 1, 1]``."""
    return (power.to(like) / 2).sqrt()[..., None, None]

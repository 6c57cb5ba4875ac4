"""The literature's weighted signal: local combining, and a scalar quantizer on each stream."""

import torch
from torch import Tensor, nn

from fhtorch.codecs.downlink import scale
from fhtorch.codecs.local.streams import Combining, on_carriers
from fhtorch.core.parts import is_learning
from fhtorch.core.tensors import apply_blocks
from fhtorch.quantization.uniform import UniformQuantizer
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.known import Known
from fhtorch.wire.words import Message, Words


class QuantizedCombining(WireCodec):
    """As ``LocalCombining``, with the paper's quantizer on each stream, scaled by its mean power.

    This is the weighted signal of Bashar and others, "Max-Min Rate of Cell-Free Massive MIMO Uplink
    With Optimal Uniform Quantization" (2019). Its load grows with the users that an AP serves.

    Args:
        bits: For each rail of a stream, and not of an antenna.
        step, learnable: As for ``UniformQuantizer``.
        combiner, cluster_size, rician_factor_db: As for ``LocalCombining``.
    """

    needs, accuracy, sends_pilots, keeps_budget = "own channel", "approximate", False, True

    def __init__(
        self,
        bits: int,
        *,
        step: float | None = None,
        learnable: bool = False,
        combiner: str = "mr",
        cluster_size: int | None = None,
        rician_factor_db: float | None = None,
    ) -> None:
        super().__init__()
        self.quantizer = UniformQuantizer(bits, step=step, learnable=learnable)
        self.combining = Combining(combiner, cluster_size, rician_factor_db)

    @property
    def rounding_rule(self) -> nn.Module | None:
        return self.quantizer.rounding if is_learning(self) else None

    def make_plan(self, known: Known) -> dict[str, Message]:
        streams = self.combining.streams(known)
        word = scale.to_word(scale.octaves_on_grid((streams.power / 2).sqrt())).clamp(min=1)
        scales = (word * streams.owns.any(dim=-1)).view_as(streams.users)  # zero is off
        return {
            "users": Message(streams.users, known.gains.shape[-1]),
            "scales": Message(scales, 2**scale.SCALE_BITS),
        }

    def layout(self, known: Known) -> Words:
        is_on = known.message["scales"][..., None, None] > 0
        levels = torch.where(is_on, self.quantizer.num_levels, 1)
        return Words((is_on.shape[-3], known.num_symbols, 2), levels=levels)

    def encode(self, x: Tensor, known: Known) -> Tensor:
        rails = torch.view_as_real(apply_blocks(known.once(self.combining.own_rows), x))
        return self.quantizer._position(rails, _std(known).to(rails))

    def decode(self, words: Tensor, known: Known) -> Tensor:
        is_on = known.message["scales"][..., None, None] > 0
        rails = self.quantizer._reconstruct(words, _std(known).to(words)) * is_on
        return torch.view_as_complex(rails.flatten(-4, -3).contiguous())

    def model(self, known: Known) -> ChannelState:
        """Bussgang's, as if each stream were Gaussian."""
        streams = self.combining.streams(known)
        alpha, _, distortion = self.quantizer.bussgang(streams.power.new_ones(()))
        return on_carriers(streams.state(alpha * streams.owns.any(dim=-1), distortion), known)

    def report(self, known: Known) -> dict[str, Tensor]:
        return {"step_ratio": self.quantizer.step_over_optimal().detach()}


def _std(known: Known) -> Tensor:
    return scale.from_word(known.message["scales"])[..., None, None]

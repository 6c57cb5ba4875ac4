"""Noise shaping: quantization error that the users' channels cancel."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from fhtorch.channel.block import error_variance
from fhtorch.codecs.downlink import scale
from fhtorch.codecs.downlink.feedback import Feedback, last_first, quantize
from fhtorch.core.arguments import check_budget, check_flag
from fhtorch.core.parts import tie_state_to
from fhtorch.core.tensors import energy, ratio, scale_rows
from fhtorch.receiver.state import ChannelState
from fhtorch.transmitter.precoding import CentralPrecoder
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.known import Known
from fhtorch.wire.words import Fields, Words

# By bits: the margin and the loading as logarithms, the taper, and the evenness. They were searched
# on the paper's network with perfect CSI, on drops that no study is scored on.
_TUNED = {
    1: (1.05, -2.0, 0.2, 1.25),
    2: (1.02, -6.3, 0.7, 0.4),
    3: (1.23, -8.8, 1.8, 0.3),
    4: (1.39, -8.8, 1.4, 0.4),
    6: (1.5, -10.0, 0.5, 0.2),
}
_UNITS = (0.1, 2.0, 0.7, 0.3)  # of a change in each, which all cost about the same
_RANKING_SNR = 1e4  # of a typical antenna, at which the first ranking is made
_MOST_SPREAD = 7.0  # of ln RMS below the busiest antenna's, so that a silent one has a finite σ
_FEATURES, _WIDTH = 4, 16


class _Plan(NamedTuple):
    """Each antenna's range in octaves, for users who hear a known power; and the feedback."""

    octaves: Tensor
    user_rows: Tensor
    user_power: Tensor
    feedback: Feedback


class NoiseShaping(DownlinkCodec):
    """The central unit rounds one AP after another, and lets the later ones cancel each error.

    It looks for the words x̂ that make ‖Aᴴ·(x̂ − x)‖² + λ·‖x̂/σ‖² small, where A is the channel over
    each user's own gain, and σ the APs' shares. So x̂ need not be near x: only what the users hear
    is. This is the multivariate compression of Park, Simeone, Sahin and Shamai, "Joint precoding
    and multivariate backhaul compression for the downlink of cloud radio access networks" (2013),
    done by successive rounding. An AP only scales its words.

    Nothing cancels the last APs' errors, so those are the ones that the users hear least, and they
    are given less to send. Four numbers set all that: the loading λ; how far σ tapers along the
    order, and how far it is evened out between APs; and the margin, which is half an AP's range in
    standard deviations of what it must carry, the errors of earlier APs included.

    Args:
        bits: Per rail and antenna, on every link, with the word for the range. At least 1.
        learnable: Whether the four numbers can be searched or trained.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=60, num_users=10)(2, torch.Generator())
        >>> links = fh.Downlink(NoiseShaping(3)), fh.Downlink(fh.UniformQuantizer(3))
        >>> shaped, plain = (10 * link.sinr(channel).log10().mean() for link in links)
        >>> bool(shaped > plain + 15)
        True
    """

    needs, keeps_budget = "all channels", True

    def __init__(self, bits: float, learnable: bool = False) -> None:
        super().__init__()
        if check_budget(bits) < 1:
            raise ValueError(f"noise shaping needs at least 1 bit, got {bits}")
        self.bits, self.pilot_bits = bits, math.floor(bits)
        self.changes = nn.Parameter(torch.zeros(len(_UNITS)), check_flag("learnable", learnable))
        tie_state_to(self, "bits", bits)

    def layout(self, known: Known) -> dict[str, Words]:
        count = known.antennas_per_ap
        return {
            "scale": Words((count,), levels=2**scale.SCALE_BITS),
            "index": Words((count, known.num_symbols, 2), levels=self._levels(known)),
        }

    def encode(self, x: Tensor, known: Known) -> Fields:
        plan, by_ap = known.once(self._plan), (known.num_aps, -1)
        heard = energy(plan.user_rows.to(x) @ x).sum(dim=-1, keepdim=True) / x.shape[-1]
        size = scale.octaves_on_grid(ratio(heard.detach(), plan.user_power).sqrt())
        word = scale.to_word(plan.octaves + size)
        in_ranges = scale_rows(x, 1 / scale.from_word(word).to(x.real))
        index = quantize(in_ranges, self._levels(known).flatten(0, 1).to(x.real), plan.feedback)
        return {"scale": word.unflatten(-1, by_ap), "index": index.unflatten(-3, by_ap)}

    def decode(self, words: Fields, known: Known) -> Tensor:
        index, ranges = words["index"], scale.from_word(words["scale"])[..., None, None]
        return torch.view_as_complex(((index + 0.5) / self._levels(known).to(index) - 0.5) * ranges)

    def _levels(self, known: Known) -> Tensor:
        """L or L + 1 for each sample, ``[APs, N, T, 1]``, so that the packet just fits."""
        size = known.antennas_per_ap * known.num_symbols
        room = (8 * math.floor(self.bits * size / 4) - known.antennas_per_ap * scale.SCALE_BITS) / 2
        fewer = max(1, math.floor(2 ** (room / size)))
        count = max(0, math.floor((room - size * math.log2(fewer)) / math.log2(1 + 1 / fewer)))
        has_more = scale.staggered(known, count)
        return fewer + has_more[..., None].double()

    def _plan(self, known: Known) -> _Plan:
        """From the channel alone, for the powers that central MMSE would give the users."""
        state = ChannelState.unquantized(known.channel[None])
        weights, coefficients = CentralPrecoder()(state)[0].detach(), state.coefficients[0]
        own_gain = (coefficients.conj() * weights).real.sum(dim=-2, keepdim=True)
        rows, leak = ratio(coefficients, own_gain), torch.zeros_like(weights[..., 0].real)
        if (error := known.channel.error) is not None:  # which nothing can cancel
            leak = ratio(error_variance(error), own_gain.square()).sum(dim=-1)
        log_margin, log_loading, taper, evenness = (
            float(np.interp(self.bits, list(_TUNED), tuned)) + unit * change
            for *tuned, unit, change in zip(
                *_TUNED.values(), _UNITS, self.changes.double(), strict=True
            )
        )

        log_rms = (energy(weights) + 1e-30).log() / 2
        log_rms = log_rms.maximum(log_rms.amax(dim=-1, keepdim=True) - _MOST_SPREAD)
        even = log_rms.lerp(log_rms.mean(dim=-1, keepdim=True), evenness)
        lateness = _lateness(scale_rows(rows, even.exp()))
        on_share, on_margin = self._corrections(lateness, log_rms, rows)
        share = (even - taper * lateness.square() + on_share).exp()
        share = share / (log_loading.exp() * _typical(energy(rows) * share.square())).sqrt()

        feedback = Feedback.of(scale_rows(rows, share), leak * share.square())
        margin = (log_margin + on_margin).exp()
        power = feedback.carried(scale_rows(weights, 1 / share), (margin / 2**self.bits) ** 2 / 3)
        octaves = scale.octaves_on_grid(margin * share * (2 * power + 1e-30).sqrt())
        heard = energy(rows.mH @ weights).sum(dim=-1, keepdim=True)
        return _Plan(octaves, rows.mH, heard, feedback.in_units(octaves.exp2() / share))

    def _corrections(
        self, lateness: Tensor, log_rms: Tensor, rows: Tensor
    ) -> tuple[Tensor, Tensor]:
        """To the logarithms of each antenna's σ and margin."""
        return torch.zeros_like(lateness), torch.zeros_like(lateness)


class LearnedShaping(NoiseShaping):
    """``NoiseShaping`` with its four numbers trained, and a network on each σ and margin.

    The network sees an AP's place in the order, its power, and how well the users hear it.

    Args:
        bits: As for ``NoiseShaping``.
    """

    def __init__(self, bits: float) -> None:
        super().__init__(bits, learnable=True)
        self.hidden = nn.Sequential(nn.Linear(_FEATURES, _WIDTH), nn.Tanh())
        self.output = nn.Linear(_FEATURES + _WIDTH, 2, bias=False)
        nn.init.zeros_(self.output.weight)

    def _corrections(
        self, lateness: Tensor, log_rms: Tensor, rows: Tensor
    ) -> tuple[Tensor, Tensor]:
        levels = log_rms, (energy(rows) + 1e-30).log() / 2
        centred = [(x - x.median(dim=-1, keepdim=True).values).clamp(-3, 3) for x in levels]
        features = torch.stack([2 * lateness - 1, lateness**8, *centred], dim=-1)
        features = features.to(self.output.weight)
        found = self.output(torch.cat([features, self.hidden(features)], dim=-1)) / _WIDTH
        return 4 * found[..., 0], found[..., 1]


def _typical(powers: Tensor) -> Tensor:
    """The geometric mean over the antennas that any user hears."""
    is_heard = powers > 0
    logarithms = powers.where(is_heard, 1).log().sum(dim=-1, keepdim=True)
    return (logarithms / is_heard.sum(dim=-1, keepdim=True).clamp(min=1)).exp()


@torch.no_grad()
def _lateness(rows: Tensor) -> Tensor:
    """From 0 for the antenna that is rounded first, to 1 for the last."""
    rows = scale_rows(rows, (_RANKING_SNR / _typical(energy(rows))).sqrt())
    return 1 - last_first(rows, torch.ones_like(rows[..., 0].real)).argsort() / rows.shape[-2]

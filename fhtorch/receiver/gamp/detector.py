"""The detector that finds each symbol's mean given all cells."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel.alphabets import bit_logits
from fhtorch.core.arguments import MOST_ROUNDS, check_count
from fhtorch.core.tensors import has_values, ratio
from fhtorch.kernels.compiling import has_kernels
from fhtorch.receiver.detector import MMSEDetector
from fhtorch.receiver.gamp import rounds
from fhtorch.receiver.gamp.cells import update_in_torch
from fhtorch.receiver.gamp.joint import LearnedChannel, Sounded
from fhtorch.receiver.gamp.messages import TINY, Messages, Update
from fhtorch.receiver.gamp.rails import Measured, flat, on_both_rails, to_complex, to_rails
from fhtorch.receiver.gamp.slope import predicted_sinr
from fhtorch.receiver.noise import variances
from fhtorch.receiver.observation import Cells, Observation

_RAILS_AT_ONCE = 2**17  # on the CPU, so that a round stays in the cache
# Noise and channel are learned only with this many streams for each user; and for Gaussian symbols
# the channel only if pilots are shared, or distortion makes their noise this many times larger.
# Short of either, learning lost up to 0.9 dB on networks of 3 to 20 users.
_SPARE, _COARSE = 1.5, 4.0
_SETTLED = 0.1  # the most of its error's power by which an instant's symbols may still move
_MARGIN = 0.1  # of the linear detector's noise: symbols that have settled within it are kept
_MOST_UNSETTLED = 0.01  # of the instants of a block that has converged


class CellDetection(NamedTuple):
    """What ``GAMPDetector.detect`` returns.

    Attributes:
        symbols, logits: The posterior means ``[..., K, T]``, and for QAM their bits' logits.
        sinr: As the detector predicts it, ``[..., K]``. This carries the gradients.
        figures: ``unconverged_rate`` is one for each block that did not converge, ``[...]``.
    """

    symbols: Tensor
    logits: Tensor | None
    sinr: Tensor
    figures: dict[str, Tensor]


class GAMPDetector(MMSEDetector):
    """The true MMSE detector for quantized samples: ŝ = E[s | every rail lay in its cell].

    It finds that mean by generalized approximate message passing, from the linear detector's
    estimate, for Gaussian symbols or the link's alphabet. It learns each stream's noise from the
    block, and an estimated channel together with the data. Behind a codec without cells it uses
    the codec's model. Symbols that are far from settled keep the linear estimate. Called on
    samples alone, as ``MMSEDetector`` is, it is that detector.

    Attributes:
        compiled: False runs the plain torch version on the CPU too.

    Args:
        rounds: Of message passing; twice as many where the channel is learned too.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=32, num_users=4)(4, torch.Generator())
        >>> links = (fh.Uplink(fh.UniformQuantizer(4), detector=d) for d in (GAMPDetector(), None))
        >>> cells, linear = (10 * link.sinr(channel).log10().mean() for link in links)
        >>> bool(cells > linear + 3)
        True
    """

    compiled = True

    def __init__(self, rounds: int = 30) -> None:
        super().__init__()
        self.rounds = check_count("detector.rounds", rounds, most=MOST_ROUNDS)

    def detect(self, observation: Observation) -> CellDetection:
        linear, sinr = super().detect(observation)
        alphabet, batch = observation.alphabet, linear.shape[:-2]
        if observation.lower is None and alphabet == "gaussian":  # the linear one is then the mean
            return CellDetection(linear, None, sinr, {"unconverged_rate": sinr.new_zeros(batch)})
        observation = _by_its_model(observation) if observation.lower is None else observation
        with torch.no_grad():
            found, is_on = self._pass_messages(observation, linear, sinr)
            # The linear estimate, as a symbol that is seen in noise.
            noise = 1 / flat(sinr[..., None]).clamp(min=TINY)
            unbiased = to_rails(flat(linear) * (1 + noise)).to(found.seen)
            linear_variance = on_both_rails(noise).to(found.seen)
            is_settled = _moves_less(found.change, found.seen_variance)
            is_better = is_settled | _moves_less(found.change, _MARGIN * linear_variance)
            seen = found.seen.where(is_better, unbiased)
            variance = found.seen_variance.where(is_better, linear_variance)
            symbols = rounds.symbol_posterior(alphabet, seen, variance)[0]
        if torch.is_grad_enabled() and (slope := _sinr(observation, found, is_on)) is not None:
            sinr = slope.view_as(sinr).to(sinr)

        logits = None if alphabet == "gaussian" else _logits(alphabet, seen, variance)
        unconverged = (~is_settled).to(seen).mean(dim=(-2, -1)) > _MOST_UNSETTLED
        return CellDetection(
            to_complex(symbols).view(linear.shape).to(linear),
            None if logits is None else logits.view(*linear.shape, -1).to(linear.real),
            sinr,
            {"unconverged_rate": unconverged.view(batch).to(sinr)},
        )

    def _pass_messages(
        self, observation: Observation, linear: Tensor, sinr: Tensor
    ) -> tuple[rounds.Posterior, Tensor]:
        """Where the rounds end, and which rows of rails were heard at all."""
        update: Update = update_in_torch
        dtype, size = linear.real.dtype, linear[..., 0, 0].numel()
        if self.compiled and linear.is_cpu and has_values(linear) and has_kernels():
            from fhtorch.receiver.gamp.kernel import update  # Numba is slow to import

            dtype, size = (
                torch.float32,
                max(1, _RAILS_AT_ONCE * size // (2 * observation.samples.numel())),
            )
        data, pilots = Measured.of(observation, dtype), _sounded(observation, dtype)
        x = to_rails(flat(linear)).to(dtype)
        v = on_both_rails(1 / (1 + flat(sinr[..., None]))).to(dtype).expand_as(x)
        mean = flat(observation.channel).to(torch.promote_types(dtype, torch.cfloat))
        has_spare = data.is_heard.sum(dim=-2, keepdim=True) > _SPARE * x.shape[-2]
        error = None if observation.error is None else flat(observation.error).to(dtype)
        if error is not None:  # where it cannot be learned away, it counts as noise
            is_learned = has_spare & _is_worth_learning(observation)
            data.noise = data.noise + on_both_rails(error.sum(-1, keepdim=True)) * ~is_learned
            error = error * is_learned
        parts, count = [], self.rounds if error is None else 2 * self.rounds
        for own in (slice(first, first + size) for first in range(0, len(x), size)):
            channel: Tensor | LearnedChannel = mean[own]
            if error is not None:
                channel = LearnedChannel(mean[own], error[own], pilots and pilots[own], update)
            messages = Messages(data[own], update, has_spare[own])
            parts.append(rounds.run(messages, channel, x[own], v[own], observation.alphabet, count))
        return rounds.Posterior(*map(torch.cat, zip(*parts, strict=True))), data.is_heard


def _moves_less(change: Tensor, noise: Tensor) -> Tensor:
    """Whether each instant's last change is small beside the error that this noise leaves."""
    error = noise / (1 + 2 * noise)
    return (change.square() / error).mean(dim=-2, keepdim=True) < _SETTLED


def _by_its_model(observation: Observation) -> Observation:
    """For a codec without cells: its samples as cells of no width, in its model's noise."""
    y, channel, noise = observation.whitened()
    rails = torch.view_as_real(y.detach().resolve_conj())
    given = {"channel": channel.expand(*y.shape[:-1], -1), "noise": noise, "error": None}
    return replace(observation, **given, _find_cells=lambda: Cells(rails, rails))  # type: ignore[arg-type]


def _is_worth_learning(observation: Observation) -> Tensor | bool:
    """Whether the data can improve on each block's estimate, ``[B, 1, 1]``."""
    pilots, are_shared = observation.pilots, observation.frame.pilot_of_user is not None
    if observation.alphabet != "gaussian" or are_shared or pilots is None:
        return True
    is_on = pilots.alpha != 0
    excess = ratio(variances(pilots.state.noise), pilots.alpha.square()).log() * is_on
    return flat((excess.sum(dim=-1) > math.log(_COARSE) * is_on.sum(dim=-1))[..., None, None])


def _sounded(observation: Observation, dtype: torch.dtype) -> Sounded | None:
    """The pilots, if their cells say more than an estimate that knows of correlation does."""
    pilots, statistics = observation.pilots, observation.statistics
    if observation.error is None or pilots is None or pilots.lower is None:
        return None
    if statistics.correlation is not None or observation.frame.comb is not None:
        return None
    assert pilots.symbols is not None
    sent = to_rails(pilots.symbols).expand(*statistics.gains.shape[:-2], -1, -1)
    scale = ratio(pilots.statistics.gains, statistics.gains).sqrt()
    rest = (flat(each).to(dtype) for each in (sent, scale, statistics.gains))
    return Sounded(Measured.of(pilots, dtype), *rest)


def _sinr(observation: Observation, found: rounds.Posterior, is_on: Tensor) -> Tensor | None:
    """By the cells' information; without thresholds to train, the linear slope must serve."""
    if observation.lower is None or not observation.lower.requires_grad:
        return None
    if (thresholds := observation.thresholds) is None:
        return None
    # An estimate has the slope of straight-through rounding, which would mislead.
    channel = observation.channel if observation.pilots is None else observation.channel.detach()
    thresholds = thresholds.expand(*channel.shape[:-1], -1).reshape(
        len(is_on), channel.shape[-2], -1
    )
    channel = channel.reshape(-1, *channel.shape[-2:]).to(to_complex(found.seen[:, :2]))
    finite = rounds.Posterior(*(each.nan_to_num(1, 1, 1) for each in found))
    return predicted_sinr(finite, channel, thresholds.to(found.seen), is_on)


def _logits(alphabet: str, seen: Tensor, variance: Tensor) -> Tensor:
    """Each rail has a variance of its own."""
    on_i, on_q = (bit_logits(alphabet, to_complex(seen), 2 * v) for v in variance.chunk(2, dim=-2))
    return torch.cat([on_i.chunk(2, dim=-1)[0], on_q.chunk(2, dim=-1)[1]], dim=-1)

"""Fixed-length words that the central unit unwraps from the other APs' samples."""

import functools
from dataclasses import replace

import torch
from torch import Tensor

from fhtorch.channel.block import Channel, error_variance
from fhtorch.fronthaul.budget import Budget
from fhtorch.fronthaul.codec import Codec
from fhtorch.fronthaul.entropy import BudgetedCodec
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.mixing import eigenvectors
from fhtorch.fronthaul.outlook import Mixer, Outlook, score_streams
from fhtorch.fronthaul.search import best_of, search
from fhtorch.fronthaul.unwrapping import CHECK_BITS, margin, relief
from fhtorch.fronthaul.wrapped_streams import WrappedStreams, stream_bits
from fhtorch.objectives import score_errors
from fhtorch.receiver.solve import cholesky, regularized_inverse
from fhtorch.tensors import (
    ap_sum,
    apply_blocks,
    as_double,
    at_each,
    diagonal,
    energy,
    inner,
    scale_rows,
    squared,
    straight_through,
)

_MAX_LEVELS = 2**16
_STEPS_PER_OCTAVE = 1024
_PILOT_SHARE, _FINEST_PILOT_STEP = 0.35, 1.2
_HEAD_START = 1.3  # how much further a budget goes than with entropy coding alone


class ModuloCodec(BudgetedCodec):
    """Each AP rounds to a step Δ and sends only the index modulo L: simple Wyner–Ziv coding.

    The central unit predicts each stream from those that it has decoded, with an error of variance
    v, and takes the candidate nearest to that. It is right so long as L·Δ ≥ 2c·√(v/2) for a
    margin c, which a checksum lowers from 6 to about 4.3. An AP with several antennas turns them
    onto its eigenvectors first.

    Under a total budget there is one Δ, which is searched, and the stream with the largest v comes
    next. Under ``per_link`` there is one L, and the streams that matter least come first, so that
    the others get fine steps. With estimated channels the pilots are entropy-coded, and the APs
    hold their data until the plan from those estimates arrives.
    """

    needs = "all channels"

    def mixer(self, channel: Channel, frame: Frame) -> Mixer:
        return functools.partial(eigenvectors, antennas_per_ap=channel.antennas_per_ap)

    def plan(self, channel: Channel, frame: Frame) -> Codec:
        mixer = self.mixer(channel, frame)
        mixing, budget = self._mixing(mixer, channel, frame)
        if frame.pilots is not None:
            return _AwaitingPilots(self, budget, Outlook.of(channel.common(), frame, mixer), mixing)
        coefficients = as_double(channel.coefficients)
        streams = coefficients if mixing is None else apply_blocks(mixing, coefficients)
        ones = torch.ones_like(streams[..., 0].real)
        spent = 0 * ones[..., :: channel.antennas_per_ap]
        return _Planner(self, budget, streams, ones, spent).streams(mixing)


class _AwaitingPilots(Codec):
    """Pilots go at about the noise level, unless that takes too much of the budget."""

    accuracy = "approximate"

    def __init__(
        self, codec: ModuloCodec, budget: Budget, outlook: Outlook, mixing: Tensor | None
    ) -> None:
        super().__init__()
        self.codec, self.budget, self.mixing = codec, budget, mixing
        on = outlook.best_streams(replace(budget, bits=_HEAD_START * budget.bits), codec.objective)
        step = budget.finest_step(lambda step: budget.pilot_cost(on * step), on, _PILOT_SHARE)
        self.pilot_step = on * step.clamp(min=_FINEST_PILOT_STEP) * (step < 2.0**40)

    def for_pilots(self, channel: Channel) -> Codec:
        return self.budget.pilot_codec(self.pilot_step, self.mixing)

    def informed(self, estimate: Channel, pilot_bits: Tensor) -> Codec:
        assert estimate.error is not None
        error = error_variance(estimate.error).double()
        # The error's power in this block is a sum of exponentials, so allow for its upper tail.
        tail = 2 * (error.square().sum(dim=-1) + 1e-30).sqrt() + 3 * error.amax(dim=-1)
        noise = 1 + error.sum(dim=-1) + tail
        streams = as_double(estimate.coefficients) * (self.pilot_step > 0)[..., None]
        planner = _Planner(self.codec, self.budget, streams, noise, pilot_bits.detach().double())
        return planner.streams(self.mixing)


class _Planner:
    """Order, steps and levels for streams of known coefficients and unpredictable ``noise``."""

    def __init__(
        self, codec: ModuloCodec, budget: Budget, streams: Tensor, noise: Tensor, spent: Tensor
    ) -> None:
        self.rows, self.noise, self.budget, self.objective = streams, noise, budget, codec.objective
        self.left = (budget.limit - budget.pool(spent)).clamp(min=0)
        self.num_symbols, self.heard = budget.frame.num_symbols, energy(streams) > 0
        self.margin = margin(2 * self.num_symbols)

    def streams(self, mixing: Tensor | None) -> WrappedStreams:
        order, step, levels = self._on_every_link() if self.budget.per_link else self._in_total()
        return WrappedStreams(self.rows, self.noise, order, step, levels, mixing)

    def _on_every_link(self) -> tuple[Tensor, Tensor, Tensor]:
        """Each AP splits its bits evenly among its best streams; their number is searched."""
        count, rows = self.budget.channel.antennas_per_ap, self.rows
        covariance = regularized_inverse(inner(scale_rows(rows, 1 / self.noise), rows)).detach()
        leverage = (rows.detach() @ covariance * rows.detach().conj()).real.sum(-1) / self.noise
        order = leverage.argsort(stable=True)
        place = leverage.unflatten(-1, (-1, count)).argsort(descending=True, stable=True).argsort()
        on = torch.stack([(place.flatten(-2) <= n) & self.heard for n in range(count)])
        size = at_each(self.left / ap_sum(on, count).clamp(min=1), count)
        levels = self._levels_within(size).where(on, 1)
        spread_to_step = self._spread_to_step(levels)

        covariance, steps = self._prior().expand(count, *covariance.shape), []
        given = zip(
            rows.take_along_dim(order[..., None], dim=-2).unbind(-2),
            self.noise.gather(-1, order).unbind(-1),
            levels.gather(-1, order.expand_as(levels)).unbind(-1),
            spread_to_step.gather(-1, order.expand_as(levels)).unbind(-1),
            strict=True,
        )
        for row, noise, own, factor in given:  # a Kalman filter: each step follows from the last
            spread = (covariance @ row.conj()[..., None])[..., 0]
            variance = (row * spread).real.sum(dim=-1).clamp(min=0) + noise
            steps.append(_as_sent(factor * (2 * variance).sqrt()))
            covariance = _update(
                covariance, spread, (own > 1) / (variance + steps[-1].square() / 6)
            )
        step = torch.stack(steps, dim=-1).gather(-1, order.argsort().expand_as(levels))
        scores = score_errors(self.objective, diagonal(covariance).real.detach().clamp(min=1e-15))
        return order, best_of(step, scores), best_of(levels, scores)

    @torch.no_grad()
    def _in_total(self) -> tuple[Tensor, Tensor, Tensor]:
        order = self._largest_innovation_first()
        rows, noise = (
            self.rows.take_along_dim(order[..., None], dim=-2),
            self.noise.gather(-1, order),
        )
        gram, heard = rows @ rows.mH, self.heard.gather(-1, order)

        def levels_at(step: Tensor) -> Tensor:
            distortion = step[..., None].square() / 6
            factor = cholesky(gram + torch.diag_embed(noise + distortion))
            variance = (diagonal(factor).real.square() - distortion).clamp(min=1)
            needed = self.margin * (2 * variance).sqrt() / step[..., None]
            levels = (needed + 1).minimum((needed.square() + self.margin**2 / 3).sqrt()).ceil()
            bits = stream_bits(levels, self.num_symbols) * heard
            return levels.where((bits.cumsum(dim=-1) <= self.left) & heard, 1)

        def score(steps: Tensor) -> Tensor:
            on = torch.stack([levels_at(_as_sent(step)) > 1 for step in steps])
            return score_streams(self.objective, rows, on / (noise + steps[..., None].square() / 6))

        # Any finer, and the budget would not cover a stream for each user.
        first = min(rows.shape[-2:])
        typical = (
            (energy(rows[..., :first, :]) + noise[..., :first]).log().mean(dim=-1).exp().sqrt()
        )
        per_stream = (self.left[..., 0] / (2 * self.num_symbols * first)).clamp(max=16)
        finest = (typical / per_stream.exp2() / 2).maximum(noise.amin(dim=-1).sqrt() / 2**10)
        coarsest = (32 * finest).maximum(4 * noise.amin(dim=-1).sqrt())
        step = _as_sent(search(score, finest, coarsest))
        levels = levels_at(step).gather(-1, order.argsort())
        return order, step[..., None].expand_as(levels), levels

    def _largest_innovation_first(self) -> Tensor:
        covariance, unknown = self._prior(), energy(self.rows)
        left, order = torch.ones_like(self.heard), []
        for _ in range(self.rows.shape[-2]):
            pick = (unknown / self.noise).where(left, -torch.inf).argmax(dim=-1, keepdim=True)
            spread = covariance @ self.rows.take_along_dim(pick[..., None], dim=-2).mH
            weight = 1 / (unknown.clamp(min=0) + 2 * self.noise).gather(-1, pick)
            unknown = unknown - weight * squared((self.rows @ spread)[..., 0])
            covariance = _update(covariance, spread[..., 0], weight[..., 0])
            left = left.scatter(-1, pick, False)
            order.append(pick)
        return torch.cat(order, dim=-1)

    def _prior(self) -> Tensor:
        return torch.diag_embed(torch.ones_like(self.rows[..., 0, :]))

    def _levels_within(self, size: Tensor) -> Tensor:
        """The L, with its fraction, of streams that may take ``size`` bits."""
        bits, count = ((size - CHECK_BITS) / 8).floor() * 8, 2 * self.num_symbols
        whole = (bits / count).exp2().floor().clamp(1, _MAX_LEVELS)
        spare = bits - count * whole.log2() - 8  # each of the two runs fills whole bytes
        wide = (spare / (1 + 1 / whole).log2()).floor().clamp(0, count - 1)
        return whole + wide / count * (whole > 1)

    def _spread_to_step(self, levels: Tensor) -> Tensor:
        """c/L, or less where the rails with a level more take some of the risk."""
        share, whole = levels.frac(), levels.floor()
        narrow = (self.margin - relief(1 - share)) / self._usable(whole)
        wide = (self.margin - relief(share)) / self._usable(whole + 1)
        return narrow.maximum(wide).minimum(self.margin / self._usable(whole))

    def _usable(self, levels: Tensor) -> Tensor:
        """L, less what the rounding error itself takes of the range."""
        levels = levels.double().clamp(min=2)
        return (levels.square() - self.margin**2 / 3).clamp(min=0).sqrt().maximum(levels - 1)


def _update(covariance: Tensor, spread: Tensor, weight: Tensor) -> Tensor:
    """P − weight·u·uᴴ: the symbols' error covariance after one more stream."""
    return covariance.addcmul((spread * -weight[..., None])[..., None], spread.conj()[..., None, :])


def _as_sent(step: Tensor) -> Tensor:
    """Rounded up to what the feedback can say."""
    return straight_through(
        ((step.log2() * _STEPS_PER_OCTAVE).ceil() / _STEPS_PER_OCTAVE).exp2(), step
    )

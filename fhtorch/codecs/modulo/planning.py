"""Steps and moduli that keep every stream within the decoder's reach.

A plan is made on one or more fadings of the streams' coefficients, ``[F, ..., S, K]``: the block's
own, or sampled ones, of which it covers a quantile.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.forecast import score_streams
from fhtorch.codecs.entropy.search import best_of, search
from fhtorch.codecs.modulo.moduli import (
    LARGEST_MODULUS,
    SIGN,
    Modulus,
    largest_within,
    smallest_with,
)
from fhtorch.core.recent import constant
from fhtorch.core.tensors import ap_sum, at_each, diagonal, energy, inner, scale_rows, squared
from fhtorch.objectives import Objective, score_errors
from fhtorch.receiver.solve import cholesky, regularized_inverse
from fhtorch.wire.packets import whole_bytes

SIGN_DISTORTION = math.pi / 2 - 1  # of a stream's power, if it sends its signs
_SPENT_SPARE = 0.8  # of the bits that a searched step leaves, which a finer one then tries to take
_LOST_NOISE = 1e3  # times a stream's power: as good as not having it
_FINE_STEP = 0.5  # over the noise's RMS value; its distortion costs 0.2 dB
_MANY_USERS = 20
_SHORTEST_TAIL = 24  # streams that it takes for a wrong unwrap to show, however few the users


class Steps(NamedTuple):
    """Each stream's Δ, and its modulus by its place in the table, ``[..., S]``."""

    step: Tensor
    modulus: Tensor


# Up to 2 bits, wider margins cost small networks more than the stalls that they spare.
FOR_FEW = (0.0, 0.0, 1.5)


class Margins(NamedTuple):
    """How wide a plan keeps its margins, for words of 1, 2, … bits a rail and in between.

    Longer words give a higher SINR, in which a rarer failure shows, and their margin costs less.

    Attributes:
        body: Of most streams.
        last: Of the last, which has none after it to expose a wrong unwrap. The margins rise to
            it over as many streams as there are users.
        quantile: Of the innovations over the fadings, which they are to hold for.
        first: A factor on the first stream's, which fades over twice as many streams as there
            are users. A stall there would lose the whole block.
        for_few: How much wider all are with few users, times 1/K − 1/20. Their innovations vary
            more with the fading, and a wrong unwrap has fewer streams to show in.
    """

    body: tuple[float, ...]
    last: tuple[float, ...]
    quantile: float = 0.5
    first: float = 1.0
    for_few: tuple[float, ...] = (0.0,)

    def along(self, sizes: Tensor, num_users: int) -> Tensor:
        """For streams with these numbers of residues, in their order, ``[..., S]``."""
        is_on = sizes > 1
        after = is_on.sum(dim=-1, keepdim=True) - is_on.cumsum(dim=-1)
        rise = (1 - after.double() / max(num_users, _SHORTEST_TAIL)).clamp(min=0)
        body, last = (by_word_length(each, sizes) for each in (self.body, self.last))
        fade = (1 - is_on.cumsum(dim=-1).double() / (2 * num_users)).clamp(min=0)
        few = 1 + by_word_length(self.for_few, sizes) * max(0, 1 / num_users - 1 / _MANY_USERS)
        return few * body.lerp(last, rise.square()) * (1 + (self.first - 1) * fade)

    def covered(self, variance: Tensor) -> Tensor:
        """That quantile along the first axis."""
        return variance.kthvalue(1 + int(self.quantile * (len(variance) - 1)), dim=0).values


def by_word_length(values: tuple[float, ...], sizes: Tensor) -> Tensor:
    """Interpolate values for 1, 2, … bits a rail at these numbers of residues."""
    table = constant(np.array, sizes.device, (*map(float, values), values[-1]))
    position = (sizes.double().log2() / 2 - 1).clamp(0, len(values) - 1)
    return table[position.long()].lerp(table[position.long() + 1], position.frac())


def step_for(variance: Tensor, size: Tensor, margin: Tensor) -> Tensor:
    """The Δ at which n residues give an innovation that margin: n·Δ² = 2c²·(v + Δ²/6).

    The rounding error is bounded, so it never takes more than one of the √n steps.
    """
    usable = (size - margin.square() / 3).maximum((size.sqrt() - 1).square()).clamp(min=1)
    return margin * (2 * variance / usable).sqrt()


def eased(step: Tensor, noise: Tensor) -> Tensor:
    """A step far below the noise gains nothing, so half of any further bit widens the margin."""
    return step.maximum((_FINE_STEP * noise.sqrt() * step).sqrt())


def with_signs(moduli: Tensor, step: Tensor, power: Tensor) -> Tensor:
    """The moduli, with signs in place of words whose step is so coarse that they say less."""
    return moduli.where((moduli == 0) | (step.square() / 6 < SIGN_DISTORTION * power), SIGN)


def size_for(variance: Tensor, step: Tensor, margin: Tensor) -> Tensor:
    """The same, solved for n."""
    needed = margin * (2 * variance).sqrt() / step
    return (needed.square() + margin.square() / 3).minimum((needed + 1).square())


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans streams of these coefficients.

    Attributes:
        rows: In double precision, ``[F, ..., S, K]``; zero for a stream that must stay off.
        noise: What no symbol explains in each stream, ``[..., S]``.
        left: The bits that each group of the budget has for data, ``[..., groups]``.
        arrived: Which streams reach the decoder in each fading, ``[F, ..., S]``; by default all.
    """

    rows: Tensor
    noise: Tensor
    left: Tensor
    budget: Budget
    objective: Objective
    margins: Margins
    arrived: Tensor | None = None

    def plan(self) -> Steps:
        """For the budget's kind."""
        return self._on_every_link() if self.budget.per_link else self._in_total()

    @cached_property
    def leverage(self) -> Tensor:
        """How much each stream matters to an unquantized detector: gᴴ·(I + GᴴG)⁻¹·g."""
        rows = self.rows.detach()
        covariance = regularized_inverse(inner(scale_rows(rows, 1 / self.noise.detach()), rows))
        return (rows @ covariance * rows.conj()).real.sum(dim=-1).mean(dim=0) / self.noise.detach()

    def even_moduli(self) -> Tensor:
        """Each AP's bits split evenly among its best 1, 2, … N streams, ``[N, ..., S]``."""
        count = self.budget.channel.antennas_per_ap
        by_ap = self.budget.by_ap(self.leverage)
        place = by_ap.argsort(descending=True, stable=True).argsort().flatten(-2)
        on = torch.stack([(place <= most) & self._is_heard for most in range(count)])
        per_sample = self.left / (self.budget.frame.num_symbols * ap_sum(on, count).clamp(min=1))
        return largest_within(at_each(per_sample, count)) * on

    def _on_every_link(self) -> Steps:
        """The streams that matter least come first, so that the others get fine steps."""
        order, moduli = self.leverage.argsort(stable=True), self.even_moduli()
        sizes = Modulus.named(moduli).size.gather(-1, order.expand_as(moduli))
        margins = self.margins.along(sizes, self.rows.shape[-1])
        per_std = step_for(torch.ones_like(margins), sizes, margins)
        rows = self.rows.take_along_dim(order[None, ..., None], dim=-2)[:, None]
        covariance, steps = self._prior()[:, None], []
        power = self.margins.covered(energy(self.rows.detach())) + self.noise.detach()
        is_heard = (sizes > 1) & self._reaches.take_along_dim(order[None], dim=-1)[:, None]
        signs = SIGN_DISTORTION * power.gather(-1, order)
        given = (
            each.unbind(-1) for each in (self.noise.gather(-1, order), is_heard, per_std, signs)
        )
        # A Kalman filter, since each step follows from those before it.
        for row, noise, is_on, factor, as_signs in zip(rows.unbind(-2), *given, strict=True):
            spread = (covariance @ row.conj()[..., None])[..., 0]
            variance = (row * spread).real.sum(dim=-1).clamp(min=0) + noise
            steps.append(eased(factor * self.margins.covered(variance).sqrt(), noise))
            distortion = (steps[-1].square() / 6).minimum(as_signs)
            covariance = _update(covariance, spread, is_on / (variance + distortion))
        step = torch.stack(steps, dim=-1).gather(-1, order.argsort().expand_as(moduli))
        moduli = with_signs(moduli, step.detach(), power)
        errors = diagonal(covariance).real.detach().clamp(min=1e-15)
        scores = score_errors(self.objective, errors).mean(dim=0)
        return Steps(best_of(step, scores), best_of(moduli, scores))

    @torch.no_grad()
    def _in_total(self) -> Steps:
        """One Δ, which is searched; streams get what they need until the budget is spent."""
        order = self._largest_innovation_first()
        rows = self.rows.take_along_dim(order[None, ..., None], dim=-2)
        noise, is_heard = self.noise.gather(-1, order), self._is_heard.gather(-1, order)
        gram, num_symbols = rows @ rows.mH, self.budget.frame.num_symbols
        lost = (
            _LOST_NOISE
            * ~self._reaches.take_along_dim(order[None], dim=-1)
            * (energy(rows) + noise)
        )

        def moduli_at(step: Tensor) -> Tensor:
            distortion = step[..., None].square() / 6
            factor = cholesky(gram + torch.diag_embed(noise + distortion + lost))
            variance = self.margins.covered(
                diagonal(factor).real.square() - distortion - lost
            ).clamp(min=1)
            is_on = is_heard
            for _ in range(3):  # the margins of the last depend on which those are
                margins = self.margins.along(1 + is_on, rows.shape[-1])
                moduli = smallest_with(size_for(variance, step[..., None], margins))
                bits = whole_bytes(num_symbols * Modulus.named(moduli).size.log2()) * is_heard
                is_on = (bits.cumsum(dim=-1) <= self.left) & is_heard
            return moduli * is_on

        def score(steps: Tensor) -> Tensor:
            on = torch.stack([moduli_at(step) > 0 for step in steps])
            weight = on / (noise + steps[..., None].square() / 6)
            return score_streams(self.objective, rows[0], weight)

        # Any finer, and the budget would not cover a stream for each user.
        first = min(rows.shape[-2:])
        power = energy(rows[..., :first, :]) + noise[..., :first]
        per_stream = (self.left[..., 0] / (2 * num_symbols * first)).clamp(max=16)
        finest = power.log().mean(dim=(0, -1)).exp().sqrt() / per_stream.exp2() / 2
        finest = finest.maximum(noise.amin(dim=-1).sqrt() / 2**10)
        loudest = (energy(rows) + noise).amax(dim=(0, -1)).sqrt()
        finest = finest.maximum(2 * max(self.margins.last) * loudest / LARGEST_MODULUS)
        step = search(score, finest, (32 * finest).maximum(4 * noise.amin(dim=-1).sqrt()))
        sizes = Modulus.named(moduli_at(step)).size
        spare = self.left[..., 0] / num_symbols - sizes.log2().sum(dim=-1)  # for each symbol
        finer = step * (-_SPENT_SPARE * spare / (2 * (sizes > 1).sum(dim=-1).clamp(min=1))).exp2()
        both = torch.stack([step, finer.maximum(finest)])
        step = best_of(both, score(both))
        moduli = moduli_at(step).gather(-1, order.argsort())
        return Steps(step[..., None].expand_as(moduli), moduli)

    def _largest_innovation_first(self) -> Tensor:
        covariance, unknown = self._prior(), energy(self.rows)
        left, order = torch.ones_like(self._is_heard), []
        for _ in range(self.rows.shape[-2]):
            merit = (unknown.mean(dim=0) / self.noise).where(left, -torch.inf)
            pick = merit.argmax(dim=-1, keepdim=True)
            spread = covariance @ self.rows.take_along_dim(pick[None, ..., None], dim=-2).mH
            weight = 1 / (unknown.clamp(min=0) + 2 * self.noise).take_along_dim(pick[None], dim=-1)
            unknown = unknown - weight * squared((self.rows @ spread)[..., 0])
            covariance = _update(covariance, spread[..., 0], weight[..., 0])
            left = left.scatter(-1, pick, False)
            order.append(pick)
        return torch.cat(order, dim=-1)

    @cached_property
    def _is_heard(self) -> Tensor:
        return energy(self.rows[0]) > 0

    @cached_property
    def _reaches(self) -> Tensor:
        every = torch.ones_like(self.rows[..., 0].real, dtype=torch.bool)
        return every if self.arrived is None else every & self.arrived

    def _prior(self) -> Tensor:
        return torch.diag_embed(torch.ones_like(self.rows[..., 0, :]))


def _update(covariance: Tensor, spread: Tensor, weight: Tensor) -> Tensor:
    """P − weight·u·uᴴ: the symbols' error covariance after one more stream."""
    return covariance.addcmul((spread * -weight[..., None])[..., None], spread.conj()[..., None, :])

"""A reference neural codec: a shared encoder, a learned entropy model, and a joint decoder."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from fhtorch.codecs.entropy import coded_pilots, coded_streams
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.codec import EntropyCodec
from fhtorch.codecs.entropy.forecast import Forecast
from fhtorch.codecs.entropy.rate_distortion import operating_point
from fhtorch.core.arguments import check_number
from fhtorch.core.parts import is_learning
from fhtorch.core.tensors import (
    as_double,
    at_each,
    energy,
    from_rails,
    has_values,
    inner,
    rails,
    scale_rows,
    straight_through,
)
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import PACKET_BITS, whole_bytes
from fhtorch.wire.rounding import AdditiveNoise
from fhtorch.wire.words import Fields, Layout, Words

_MOST_BITS = 6  # beyond, the tables of words grow large, and there is little left to learn
_REACH_STDS = 4.5  # of the words, and of the grid on which the encoder is evaluated
_GRID_POINTS, _WAVES, _WIDTH, _ROUNDS = 129, 6, 16, 2
# Scales are searched from three octaves above the RMS value to one below, in steps of their code.
_MOST_SHIFT, _HALVINGS = 191, (128, 64, 32, 16, 8, 4, 2, 1)
_SPARE_BITS = 0.25
_LEAST_SLOPE = 0.25 / coded_streams.SCALES_PER_OCTAVE  # in bits for each rail and code


class NeuralCodec(EntropyCodec):
    """Each rail goes through a learned function, and the central unit refines it from the others.

    ::

        rail/scale ─▶ f(·; own gains) ─▶ word, under a learned table ─▶ g(word) ─▶ refine ─▶ refine
                                                       all other APs' streams and the channel ─┘

    Every AP has the same f, which need not rise: it can fold distant inputs onto one word, which
    is the binning of Wyner–Ziv coding (see Özyılkan, Ballé and Erkip, "Learned Wyner-Ziv
    Compressors Recover Binning"). Each round of the decoder predicts a stream from the others by
    MMSE, and a network weighs that against the word. No weight depends on the numbers of APs
    and users.

    Untrained, it is ``EntropyCodec`` with equal rates. Each AP takes the finest scale at which its
    packet fits, so it keeps a limit on every link under either budget. Pilots are entropy-coded.

    Args:
        bits: Per rail and antenna, up to 6.
    """

    def __init__(self, bits: float) -> None:
        super().__init__(check_number("bits", bits, 0.25, _MOST_BITS), per_link=True)
        self.spread = 1 / float(operating_point(torch.tensor(bits, device="cpu")).step)  # in words
        self.middle = math.ceil(_REACH_STDS * self.spread)
        self.encoder = _network(2 * _WAVES + 3)
        self.entropy_model, self.levels = _network(2 * _WAVES + 3), _network(2 * _WAVES + 3)
        self.refiners = nn.ModuleList(_network(5) for _ in range(_ROUNDS))

    @property
    def rounding_rule(self) -> nn.Module | None:
        """Noise, whatever the run's rounding: the encoder would exploit a straight-through bias."""
        return AdditiveNoise() if is_learning(self) else None

    def rates(self, outlook: Forecast, budget: Budget) -> Tensor:
        ones = torch.ones_like(outlook.power)
        return budget.rates(ones, outlook.power, outlook.power.sqrt())

    def characteristic(self, gains: Tensor) -> tuple[Tensor, Tensor]:
        """The encoder: inputs over their scale, and words at antennas of gains ``[..., K]``."""
        grid = self._grid()
        return grid, self.spread * (grid + _on_grid(self.encoder, grid, gains))

    def layout(self, known: Known) -> Layout:
        if known.is_pilots:
            return super().layout(known)
        count = known.antennas_per_ap
        return {
            "scale": Words((count,), levels=2**coded_streams.SCALE_BITS),
            "index": Words((count, 2 * known.num_symbols), logits=known.once(self._logits)),
        }

    def encode(self, x: Tensor, known: Known) -> Fields:
        if known.is_pilots:
            return super().encode(x, known)
        values, curve = rails(x), known.once(self._curve)
        table = Words(values.shape[-2:], logits=known.once(self._logits))
        planned = coded_streams.packet_bits(
            2 * known.num_symbols * coded_streams.planned_rates(known)
        )
        headers = PACKET_BITS + coded_streams.SCALE_BITS * known.antennas_per_ap + _SPARE_BITS
        room, natural = whole_bytes(planned).detach() - headers, coded_streams.scale_code(values)

        def words(code: Tensor) -> Tensor:
            unit = values / coded_streams.scale_of(code)[..., None].to(values)
            return self.middle + _interpolated(curve.to(values), unit)

        def length(code: Tensor) -> Tensor:
            return table.bits(table.round(words(code)))

        with torch.no_grad():
            shift = torch.full_like(natural[..., 0], _MOST_SHIFT)
            for change in _HALVINGS:  # the finest scale that fits
                shift = (shift - change).where(
                    length(_code(natural, shift - change)) <= room, shift
                )
            code = _code(natural, shift)
            fits = (length(code) <= room)[..., None, None]
        if torch.is_grad_enabled() and has_values(x):
            # Longer words would force a coarser scale: the gradient of the solution of the search.
            probe = code.clone().requires_grad_()
            (slope,) = torch.autograd.grad(length(probe).sum(), probe)
            per_code = (-slope.sum(dim=-1)).clamp(min=_LEAST_SLOPE * values.shape[-2:].numel())
            bits = length(straight_through(code, natural))
            code = straight_through(code, natural + (bits / per_code)[..., None])
        cheapest = table.probabilities.argmax(dim=-1).to(values)
        return {"scale": code, "index": words(code).where(fits, cheapest)}

    def decode(self, words: Fields, known: Known) -> Tensor:
        if known.is_pilots:
            return coded_pilots.decode(words, known)
        index = words["index"].flatten(-3, -2)
        step = (coded_streams.scale_of(words["scale"].double()).flatten(-2) / self.spread)[
            ..., None
        ]
        word = (index - self.middle) / self.spread
        level = self.spread * (word + _interpolated(known.once(self._levels).to(index), word))
        noise = (known.power - energy(known.coefficients)).clamp(min=1) + step[..., 0].square() / 6
        predict, variance = _from_the_others(known, noise)
        sharpness = (variance[..., None] / step.square()).clamp(min=1e-6).log().to(index) / 2
        estimate = level
        for refiner in self.refiners:
            offset = rails(predict(from_rails(estimate * step.to(index)))) / step.to(index) - level
            features = [word, offset.tanh(), offset / (4 * self.spread), (offset / 4).tanh()]
            inputs = torch.stack([*features, sharpness.expand_as(offset)], dim=-1)
            estimate = level + refiner(inputs.to(next(self.parameters())))[..., 0].to(index)
        return from_rails(estimate * step.to(index))

    def model(self, known: Known) -> LinearModel | None:  # type: ignore[override]
        """Only of the pilots. The decoder mixes the streams' errors, so the receiver fits them."""
        return coded_pilots.model(known) if known.is_pilots else None

    def report(self, known: Known) -> dict[str, Tensor]:
        """``folded_share`` is that of inputs at which the encoder falls: none means no binning."""
        grid, curve = self.characteristic(known.gains)
        weight = (-grid[1:].square() / 2).softmax(dim=-1)
        return {"folded_share": ((curve.diff() < 0) * weight).sum(dim=-1).mean(dim=-1)}

    def _grid(self) -> Tensor:
        return torch.linspace(-_REACH_STDS, _REACH_STDS, _GRID_POINTS).to(next(self.parameters()))

    def _curve(self, known: Known) -> Tensor:
        return self.characteristic(known.gains)[1]

    def _levels(self, known: Known) -> Tensor:
        return _on_grid(self.levels, self._grid(), known.gains)

    def _logits(self, known: Known) -> Tensor:
        words = torch.arange(-self.middle, self.middle + 1).to(next(self.parameters()))
        gaussian = words.square() / (-2 * (self.spread**2 + 1 / 12))
        return (gaussian + _on_grid(self.entropy_model, words / self.spread, known.gains))[
            ..., None, :
        ]


def _network(inputs: int) -> nn.Sequential:
    """It starts by giving zero."""
    last = nn.Linear(_WIDTH, 1)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(
        nn.Linear(inputs, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH), nn.SiLU(), last
    )


def _on_grid(network: nn.Module, grid: Tensor, gains: Tensor) -> Tensor:
    """A function of one number at each antenna, ``[..., points]``. Waves let it fold."""
    angles = grid[:, None] * torch.arange(1, _WAVES + 1).to(grid)
    of_grid = torch.cat([grid[:, None] / 2, angles.sin(), angles.cos()], dim=-1)
    power = gains.sum(dim=-1) + 1
    own = torch.stack([power.log10() / 3 - 1, gains.amax(dim=-1) / power], dim=-1).to(grid)
    own, shape = own[..., None, :], (*power.shape, len(grid), -1)
    return network(torch.cat([of_grid.expand(shape), own.expand(shape)], dim=-1))[..., 0]


def _interpolated(curve: Tensor, inputs: Tensor) -> Tensor:
    """Each antenna's curve ``[..., points]`` at its inputs ``[..., n]``; flat beyond the grid."""
    position = ((inputs / _REACH_STDS + 1) * ((_GRID_POINTS - 1) / 2)).clamp(0, _GRID_POINTS - 1)
    below = position.detach().nan_to_num().floor().clamp(max=_GRID_POINTS - 2)
    low, high = (curve.take_along_dim(below.long() + i, dim=-1) for i in (0, 1))
    return low.lerp(high, position - below)


def _code(natural: Tensor, shift: Tensor) -> Tensor:
    return (natural.detach().round() + shift[..., None]).clamp(0, 2**coded_streams.SCALE_BITS - 1)


def _from_the_others(known: Known, noise: Tensor) -> tuple[Callable[[Tensor], Tensor], Tensor]:
    """Each stream's MMSE prediction from all others, and the variance of its noiseless part."""
    weight = at_each(known.arrived, known.antennas_per_ap) / noise
    rows = as_double(known.coefficients)
    matched = scale_rows(rows, weight)
    combiner = matched @ regularized_inverse(inner(matched, rows))
    unexplained = (1 - (rails(combiner) * rails(rows)).sum(dim=-1)).clamp(min=1e-9)

    def predict(y: Tensor) -> Tensor:
        residual = y - known.coefficients @ inner(combiner.to(y), y)
        return y - scale_rows(residual, (1 / unexplained).to(y.real))

    return predict, noise * (1 / unexplained - 1)

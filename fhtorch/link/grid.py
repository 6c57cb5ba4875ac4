"""Any codec on the wire, between the APs' resource grids and a receiver of Sionna's."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.link.admission import Admitting
from fhtorch.link.dmrs import Dmrs
from fhtorch.link.sounding import Sounding
from fhtorch.precision import full_precision
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.estimator import estimate_coefficients
from fhtorch.receiver.observation import Observation
from fhtorch.tensors import apply_blocks, energy, has_values, ratio, scale_rows, squared
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received

_OWN_FORWARD = "counts its own bits from the true channel, which a 5G slot does not reveal"


class CarriedGrid(NamedTuple):
    """What the central unit has of a slot, in the shapes that Sionna's receivers take.

    Attributes:
        grid: All APs' antennas as one receiver's, ``[B, 1, M, symbols, subcarriers]``.
        noise_var: Of noise and distortion, ``[B, 1, M]``.
        data_bits, pilot_bits: What each AP sent for each resource block, ``[B, blocks, APs]``.
    """

    grid: Tensor
    noise_var: Tensor
    data_bits: Tensor
    pilot_bits: Tensor


class GridFronthaul(Admitting):
    """Carries the APs' resource grids to the central unit, through a codec.

    The codec meets one resource block of one slot as a coherence block. Its DMRS cross first, as
    the pilots, with their scrambling removed. Nothing here knows the true channel.

    Args:
        codec: A ``WireCodec`` that sends its pilots and a stream for each antenna; a
            ``Quantizer``; or ``None``.
        transmitter: Sionna's ``PUSCHTransmitter``, with one layer and a DMRS port for each user,
            and no data on the DMRS symbols.
    """

    def __init__(self, codec: WireCodec | Quantizer | None, transmitter: Any) -> None:
        super().__init__()
        self.codec = check_grid_codec(codec)
        self._dmrs = Dmrs.of(transmitter.pilot_pattern)

    def forward(
        self,
        y: Tensor,
        gains: Tensor,
        noise_var: Tensor | float = 1.0,
        variation: Tensor | None = None,
        generator: Generator | None = None,
    ) -> CarriedGrid:
        """Send a batch of slots.

        Args:
            y: As Sionna's channel gives them, ``[B, APs, N, symbols, subcarriers]``.
            gains: The mean power of each user at one antenna of each AP, ``[B, APs, K]``.
            noise_var: In the same unit: one for all, for each slot, or ``[B, APs]``.
            variation: The part of each gain by which the channel departs from its mean over a
                resource block and slot. Codecs that predict samples need it; by default none.
            generator: For a gradient estimator that draws noise.
        """
        return self.carry(y, gains, noise_var, variation, generator)[0]

    @full_precision
    def carry(
        self,
        y: Tensor,
        gains: Tensor,
        noise_var: Tensor | float = 1.0,
        variation: Tensor | None = None,
        generator: Generator | None = None,
        ap_numbers: Tensor | None = None,
    ) -> tuple[CarriedGrid, Fronthaul]:
        """The same, and the codec as it worked on the data; ``ap_numbers`` are a ``Channel``'s."""
        dmrs = self._dmrs.to(y)
        if y.ndim != 5 or gains.shape != (*y.shape[:2], dmrs.num_users):
            raise ValueError(
                "y must be [B, APs, N, symbols, subcarriers] and gains [B, APs, K] with "
                f"K = {dmrs.num_users}, got {list(y.shape)} and {list(gains.shape)}"
            )
        count, noise_var = y.shape[2], _noise_at_aps(noise_var, y)
        unit = noise_var.sqrt().repeat_interleave(count, dim=1)[..., None]
        pilots, data = dmrs.split(y.flatten(1, 2) / unit)
        gains, variation = (
            (each / noise_var).to(y.real).repeat_interleave(count, dim=1)[:, None]
            for each in (gains, 0 * gains if variation is None else variation)
        )
        noise = (1 + variation.sum(dim=-1)).expand(pilots.shape[:-1])
        sounding = _SoundingByDmrs(pilots, data.shape[-1], gains, noise, dmrs, count, generator)
        sounding.channel = replace(sounding.channel, ap_numbers=ap_numbers)
        wire = self._open(self.codec, sounding.blocks(), "both")
        if wire.counted == "claimed":
            raise ValueError(f"{type(self.codec).__name__} {_OWN_FORWARD}")
        wire, heard = sounding.send(wire, wire)
        assert heard is not None
        received = wire.carry(scale_rows(data, noise.rsqrt()), generator)
        model, pilot_model = wire.model("statistical"), sounding.model
        if not isinstance(model, LinearModel):  # so it is taken to treat data as it does pilots
            model = replace(pilot_model, distortion_var=pilot_model.distortion_var / noise)

        # A stream without data must not show a channel either.
        is_on = model.alpha > 0
        grid = dmrs.join(
            _at_antennas(heard.samples, pilot_model, is_on),
            scale_rows(_at_antennas(received.samples, model, is_on), noise.sqrt()),
        )
        distortion = ratio(model.distortion_var, model.alpha.square()).to(noise) * noise
        if model.mixing is not None:
            distortion = apply_blocks(squared(model.mixing).mT, distortion[..., None])[..., 0]
        total = unit.square().view(len(y), 1, -1) * (1 + distortion.mean(dim=1, keepdim=True))
        carried = CarriedGrid((unit * grid)[:, None], total, received.bits, heard.bits)
        return carried, wire


def check_grid_codec(codec: Any) -> WireCodec | Quantizer | None:
    """Refuse a codec that cannot carry a resource grid, with the reason."""
    if not isinstance(codec, WireCodec | Quantizer | None):
        raise ValueError(f"{type(codec).__name__} {_OWN_FORWARD}; write a WireCodec")
    if not getattr(codec, "sends_pilots", True):
        raise ValueError(
            f"{type(codec).__name__} keeps its pilots at the APs, and a 5G receiver needs the DMRS"
        )
    return codec


def _noise_at_aps(noise_var: Tensor | float, y: Tensor) -> Tensor:
    """``[B, APs, 1]``. As in Sionna, the axes that are given are the first ones."""
    given, shape = torch.as_tensor(noise_var).to(y.real), y.shape[:2]
    sizes = (*given.shape, 1, 1)
    if math.prod(sizes[2:]) != 1 or any(
        n not in (1, m) for n, m in zip(sizes, shape, strict=False)
    ):
        raise ValueError(
            f"noise_var must be one number, one for each slot, or [B, APs] = {list(shape)}, "
            f"got {list(given.shape)}"
        )
    if has_values(given) and not ((given > 0) & given.isfinite()).all():
        raise ValueError("noise_var must be positive and finite, since codecs work in its unit")
    return given.reshape(*sizes[:2], 1).expand(*shape, 1)


class _SoundingByDmrs(Sounding):
    """Pilots that a real slot brought. The APs' own estimates stand for its channel.

    The channel's variation over a resource block is told as ``noise``. The estimate is for the
    codec's decoder, and Sionna's receiver makes its own.

    Attributes:
        model: Of the pilots, once they have been sent.
    """

    model: LinearModel

    def __init__(
        self,
        pilots: Tensor,
        num_symbols: int,
        gains: Tensor,
        noise: Tensor,
        dmrs: Dmrs,
        count: int,
        generator: Generator | None,
    ) -> None:
        gains = gains.expand(*pilots.shape[:-1], -1)
        prior, ones = Channel(gains, gains * 0j, antennas_per_ap=count), torch.ones_like(noise)
        coefficients, self.error = estimate_coefficients(
            pilots, dmrs.book, None, prior, ones, noise
        )
        correlation = None
        if count > 1:  # a stated correlation makes a codec send its directions, which we must undo
            eye = torch.eye(count, device=pilots.device).to(pilots)
            correlation = eye.expand(*gains.shape[:-2], prior.num_aps, gains.shape[-1], -1, -1)
        own = replace(prior, coefficients=coefficients, correlation=correlation)
        self.rms, self.samples, self.noise = noise[..., ::count].sqrt(), pilots, noise
        frame = Frame(num_symbols, pilots=dmrs.book, pilot_gains=gains, noise_rms=self.rms)
        super().__init__(own, replace(frame, is_tracked=True), generator)

    def blocks(self, **settings: Any) -> Blocks:
        return super().blocks(told_gain=1 / self.rms, **settings)

    def _estimate_locally(self) -> Channel:
        return replace(self.channel, error=self.error)

    def _observe(self, pilots: Fronthaul, received: Received) -> Observation:
        """By the codec's model, or else by the distortion that shows where nobody sends."""
        y, model, book = received.samples, pilots.model("statistical"), self.frame.pilots
        if y.shape != self.samples.shape:
            raise ValueError(
                f"a 5G receiver needs a stream for each of the {self.samples.shape[-2]} antennas, "
                f"and this codec decodes to {y.shape[-2]}"
            )
        if not isinstance(model, LinearModel):
            assert book is not None
            unused = book[self.channel.gains.shape[-1] :]
            excess = (energy(y @ unused.mH) / unused.numel() - 1).clamp(min=0)
            model = LinearModel(torch.ones_like(excess), excess)
        self.model, alpha = model, model.alpha.to(self.noise)
        total = alpha.square() * self.noise + model.distortion_var.to(self.noise) + (alpha == 0)
        return self._observation(y, replace(self.channel, correlation=None), alpha, total)


def _at_antennas(streams: Tensor, model: LinearModel, is_on: Tensor) -> Tensor:
    """At unit gain, and turned back if the AP turned them."""
    streams = scale_rows(streams, ratio(is_on * model.alpha.sign(), model.alpha).to(streams.real))
    return streams if model.mixing is None else apply_blocks(model.mixing.mH, streams)

"""Any codec on the wire, between the APs' resource grids and a receiver of Sionna's."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.codecs.scalar import ScalarCodec
from fhtorch.link.connection import Path
from fhtorch.link.dmrs import Dmrs
from fhtorch.link.unquantized import Unquantized
from fhtorch.link.verdicts import Judging
from fhtorch.precision import full_precision
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.estimator import estimate_coefficients
from fhtorch.tensors import apply_blocks, energy, ratio, scale_rows, squared
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.model import LinearModel
from fhtorch.wire.wire import Wire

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


class GridFronthaul(Judging):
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
        noise_var: float = 1.0,
        variation: Tensor | None = None,
        generator: Generator | None = None,
    ) -> CarriedGrid:
        """Send a batch of slots.

        Args:
            y: As Sionna's channel gives them, ``[B, APs, N, symbols, subcarriers]``.
            gains: The mean power of each user at one antenna of each AP, ``[B, APs, K]``.
            noise_var: In the same unit.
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
        noise_var: float = 1.0,
        variation: Tensor | None = None,
        generator: Generator | None = None,
    ) -> tuple[CarriedGrid, Path]:
        """The same, and the codec as it worked on the data."""
        dmrs, count, unit = self._dmrs.to(y), y.shape[2], math.sqrt(noise_var)
        if y.ndim != 5 or gains.shape != (*y.shape[:2], dmrs.num_users):
            raise ValueError(
                "y must be [B, APs, N, symbols, subcarriers] and gains [B, APs, K] with "
                f"K = {dmrs.num_users}, got {list(y.shape)} and {list(gains.shape)}"
            )
        pilots, data = dmrs.split(y.flatten(1, 2) / unit)
        gains, variation = (
            (each / noise_var).to(y.real).repeat_interleave(count, dim=1)[:, None]
            for each in (gains, 0 * gains if variation is None else variation)
        )
        noise = (1 + variation.sum(dim=-1)).expand(pilots.shape[:-1])
        blocks = _blocks(pilots, data.shape[-1], gains, noise, dmrs.book, count)
        wire = self._open(blocks)

        first = wire.for_pilots()
        assert first is not None
        heard = first.send(pilots, generator)
        pilot_model = _model(first.heard(heard), heard.samples, pilots, dmrs)
        estimate = _estimate(heard.samples, dmrs.book, blocks.channel, pilot_model, noise)
        wire = wire.informed(first, heard, blocks.at_data_power(estimate))
        arrival = wire.send(scale_rows(data, noise.rsqrt()), generator)
        model = wire.model("statistical")
        if not isinstance(model, LinearModel):  # so it is taken to treat data as it does pilots
            model = replace(pilot_model, distortion_var=pilot_model.distortion_var / noise)

        # A stream without data must not show a channel either.
        is_on = model.alpha > 0
        grid = dmrs.join(
            _at_antennas(heard.samples, pilot_model, is_on),
            scale_rows(_at_antennas(arrival.samples, model, is_on), noise.sqrt()),
        )
        distortion = ratio(model.distortion_var, model.alpha.square()).to(noise) * noise
        if model.mixing is not None:
            distortion = apply_blocks(squared(model.mixing).mT, distortion[..., None])[..., 0]
        total = noise_var * (1 + distortion.mean(dim=1, keepdim=True))
        carried = CarriedGrid(unit * grid[:, None], total, arrival.bits, heard.bits)
        return carried, Path(blocks.data_channel, wire, blocks.frame)

    def _open(self, blocks: Blocks) -> Fronthaul:
        if self.codec is None:
            return Unquantized(blocks)
        codec = ScalarCodec(self.codec) if isinstance(self.codec, Quantizer) else self.codec
        if not self._verdicts.on_codec(self.codec, codec, blocks).is_on_wire:
            raise ValueError(f"{type(self.codec).__name__} {_OWN_FORWARD}")
        return Wire(codec, blocks)


def check_grid_codec(codec: Any) -> WireCodec | Quantizer | None:
    """Refuse a codec that cannot carry a resource grid, with the reason."""
    if not isinstance(codec, WireCodec | Quantizer | None):
        raise ValueError(f"{type(codec).__name__} {_OWN_FORWARD}; write a WireCodec")
    if not getattr(codec, "sends_pilots", True):
        raise ValueError(
            f"{type(codec).__name__} keeps its pilots at the APs, and a 5G receiver needs the DMRS"
        )
    return codec


def _blocks(
    pilots: Tensor, num_symbols: int, gains: Tensor, noise: Tensor, book: Tensor, count: int
) -> Blocks:
    """The APs' own estimates stand for the channel, and its variation is told as noise."""
    gains = gains.expand(*pilots.shape[:-1], -1)
    prior, ones = Channel(gains, gains * 0j, antennas_per_ap=count), torch.ones_like(noise)
    coefficients, error = estimate_coefficients(pilots, book, None, prior, ones, noise)
    correlation = None
    if count > 1:  # a stated correlation makes a codec send its directions, and we must undo them
        eye = torch.eye(count, device=pilots.device).to(pilots)
        correlation = eye.expand(*gains.shape[:-2], prior.num_aps, gains.shape[-1], -1, -1)
    own = replace(prior, coefficients=coefficients, correlation=correlation)
    rms = noise[..., ::count].sqrt()
    frame = Frame(num_symbols, pilots=book, pilot_gains=gains, noise_rms=rms, is_tracked=True)
    return Blocks(own, frame, lambda: replace(own, error=error), told_gain=1 / rms)


def _model(wire: Fronthaul, received: Tensor, sent: Tensor, dmrs: Dmrs) -> LinearModel:
    """The codec's for the pilots, or the distortion that shows where nobody sends."""
    if received.shape != sent.shape:
        raise ValueError(
            f"a 5G receiver needs a stream for each of the {sent.shape[-2]} antennas, and this "
            f"codec decodes to {received.shape[-2]}"
        )
    if isinstance(model := wire.model("statistical"), LinearModel):
        return model
    unused = dmrs.book[dmrs.num_users :]
    excess = (energy(received @ unused.mH) / unused.numel() - 1).clamp(min=0)
    return LinearModel(torch.ones_like(excess), excess)


def _estimate(
    y: Tensor, book: Tensor, prior: Channel, model: LinearModel, noise: Tensor
) -> Channel:
    """For the codec's decoder: of each stream, and one for a whole resource block."""
    prior, alpha = replace(prior, correlation=None), model.alpha.to(noise)
    total = alpha.square() * noise + model.distortion_var.to(noise) + (alpha == 0)
    coefficients, error = estimate_coefficients(y, book, None, prior, alpha, total)
    return replace(prior, coefficients=coefficients, error=error)


def _at_antennas(streams: Tensor, model: LinearModel, is_on: Tensor) -> Tensor:
    """At unit gain, and turned back if the AP turned them."""
    streams = scale_rows(streams, ratio(is_on * model.alpha.sign(), model.alpha).to(streams.real))
    return streams if model.mixing is None else apply_blocks(model.mixing.mH, streams)

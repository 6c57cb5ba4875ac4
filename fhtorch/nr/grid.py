"""Any codec on the wire, between the APs' resource grids and a receiver of Sionna's."""

import math
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import apply_blocks, at_each, has_values, ratio, scale_rows, squared
from fhtorch.nr.dmrs import Dmrs
from fhtorch.nr.sending import SlotPrior, check_grid_codec, send_slot
from fhtorch.quantization.base import Quantizer
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.model import LinearModel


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


class GridFronthaul(nn.Module):
    """Carries the APs' resource grids to the central unit, through a codec.

    The codec meets a slot's resource blocks as carriers, each of them a coherence block. The DMRS
    cross first, as the pilots, with their scrambling removed. An AP sends one packet for those and
    one for the data. Nothing here knows the true channel.

    Args:
        codec: A ``WireCodec`` that sends its pilots; a ``Quantizer``; or ``None``.
        transmitter: Sionna's ``PUSCHTransmitter``, with one layer and a DMRS port for each user,
            and no data on the DMRS symbols.
    """

    def __init__(self, codec: WireCodec | Quantizer | None, transmitter: Any) -> None:
        super().__init__()
        self.codec = check_grid_codec(codec)
        self._dmrs = Dmrs.of(transmitter.pilot_pattern)

    @full_precision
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
        dmrs = self._dmrs.to(y)
        if y.ndim != 5 or gains.shape != (*y.shape[:2], dmrs.num_users):
            raise ValueError(
                "y must be [B, APs, N, symbols, subcarriers] and gains [B, APs, K] with "
                f"K = {dmrs.num_users}, got {list(y.shape)} and {list(gains.shape)}"
            )
        count, noise_var = y.shape[2], _noise_at_aps(noise_var, y)
        unit = noise_var.sqrt().repeat_interleave(count, dim=1)[..., None]
        variation = 0 * gains if variation is None else variation
        prior = SlotPrior(gains.to(y.device) / noise_var, variation.to(y.device) / noise_var)
        sent = send_slot(self.codec, self._dmrs, y.flatten(1, 2) / unit, prior, generator)
        model, pilot_model, rms = sent.model, sent.sounding.model, sent.wire.frame.noise_rms
        assert rms is not None
        data = _at_antennas(sent.data.samples, model, model.alpha > 0)
        if data.shape[-2] != y.shape[1] * count:
            raise ValueError(
                f"Sionna's receiver needs a grid for each of the {y.shape[1] * count} antennas, "
                f"and this codec decodes to {data.shape[-2]} streams without a mixing in its model"
            )
        if model.mixing is not None and pilot_model.mixing is None:
            is_on = pilot_model.alpha.sign()
            pilots = scale_rows(sent.pilots.samples, ratio(is_on, pilot_model.alpha).to(y.real))
            pilots = _at_antennas(model.apply(pilots), model, model.alpha > 0)
        else:  # a stream without data must not show a channel either
            pilots = _at_antennas(sent.pilots.samples, pilot_model, model.alpha > 0)
        grid = dmrs.join(pilots, scale_rows(data, at_each(rms, count)))
        distortion = ratio(model.distortion_var, model.alpha.square()).to(rms)
        if model.mixing is not None:
            distortion = apply_blocks(squared(_back(model)), distortion[..., None])[..., 0]
        distortion = distortion * at_each(rms.square(), count)
        total = unit.square().view(len(y), 1, -1) * (1 + distortion.mean(dim=1, keepdim=True))
        return CarriedGrid((unit * grid)[:, None], total, sent.data.bits, sent.pilots.bits)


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


def _at_antennas(streams: Tensor, model: LinearModel, is_on: Tensor) -> Tensor:
    """At unit gain, and turned back if the AP turned them."""
    streams = scale_rows(streams, ratio(is_on * model.alpha.sign(), model.alpha).to(streams.real))
    return streams if model.mixing is None else apply_blocks(_back(model), streams)


def _back(model: LinearModel) -> Tensor:
    """The inverse of the model's mixing, on the streams that are on."""
    assert model.mixing is not None
    return model.unmixing() * model.alpha.unflatten(-1, (-1, 1, model.mixing.shape[-2]))

"""Rounds of pilots whose distortion differs from one pilot to the next."""

from dataclasses import replace

import torch
from torch import Tensor

from fhtorch.channel.fading import refade
from fhtorch.codecs.scalar.codec import ScalarCodec
from fhtorch.core.tensors import normal, ratio, scale_rows, squared
from fhtorch.link.air import Air
from fhtorch.link.sounding import FlatSounding
from fhtorch.receiver.from_pilots import observe_pilots
from fhtorch.receiver.observation import Observation
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Received
from fhtorch.wire.wire import Wire

_FIT_BLOCKS = 64  # whose error adds about one part in so many to the distortion
_UNHEARD = 1e20  # the noise of a pilot that a codec leaves out


class _ByPilot(FlatSounding):
    def _despread(self, y: Tensor) -> Tensor:
        book = self.signal.frame.pilots
        assert book is not None
        return y @ book.mH / len(book) ** 0.5

    def _observed(self, despread: Tensor, alpha: Tensor, noise: Tensor) -> Observation:
        """Of pilots that arrived with that gain, each in its own noise and distortion."""
        frame = self.signal.frame
        assert frame.pilots is not None
        y = despread @ frame.pilots / len(frame.pilots) ** 0.5
        typical = ratio((noise * (noise < _UNHEARD)).sum(dim=-1), (noise < _UNHEARD).sum(dim=-1))
        observed = observe_pilots(y, frame, self.signal.channel, alpha, typical + (typical == 0))
        return replace(observed, noise_by_pilot=noise)


class EstimateSounding(_ByPilot):
    """Each AP quantizes its estimates, and not its samples.

    An estimate is its despread pilot times a number that both ends know. So the AP sends each
    despread pilot, scaled from its own variance to the mean power that its quantizer expects.
    """

    def _samples(self) -> Tensor:
        used = self.signal.channel.gains.shape[-1]  # with more pilots, the rest carry only noise
        return (self._despread(self.signal.samples) / self._spread())[..., :used]

    def _observe(self, pilots: Wire, model: LinearModel | None, received: Received) -> Observation:
        codec = getattr(pilots, "codec", None)
        is_scalar = codec is None or (type(codec) is ScalarCodec and not codec.gain_control)
        if model is None or not is_scalar:
            raise ValueError(
                "pilots.sent=estimates needs a plain Quantizer for them, and a receiver that uses "
                "its model; give the design a pilot_quantizer, or set pilots.sent=samples"
            )
        arrived, spread = received.samples, self._spread()
        if self.is_modelled:
            distortion = normal(arrived.shape, arrived, self.generator)
            rms = (model.distortion_var + 1e-30).sqrt().to(spread)
            arrived = model.apply(self._samples()) + scale_rows(distortion, rms)
        arrived = torch.nn.functional.pad(arrived, (0, spread.shape[-1] - arrived.shape[-1]))
        thermal = model.alpha.square() + (model.alpha == 0)
        noise = thermal[..., None] + model.distortion_var[..., None] * spread.square()
        return self._observed(arrived * spread, model.alpha, noise)

    def _spread(self) -> Tensor:
        """The RMS value of each despread pilot over that of its antenna, ``[..., M, τ]``."""
        power = self.signal.channel.mean_power()
        return (self.signal.frame.pilot_power() / power[..., None]).sqrt().to(power)


class OwnCodecSounding(_ByPilot):
    """Through a codec for pilots alone, which may treat each in its own way.

    If it states no model, the central unit fits a gain and a distortion to each antenna and pilot,
    on blocks of its own with the same statistics.
    """

    def _observe(self, pilots: Wire, model: LinearModel | None, received: Received) -> Observation:
        keeps_antennas = received.samples.shape == self.signal.samples.shape
        if model is not None or self.signal.frame.comb is not None or not keeps_antennas:
            return super()._observe(pilots, model, received)
        blocks = [self._other_block(pilots) for _ in range(_FIT_BLOCKS)]
        heard, arrived = (self._despread(torch.stack(each)) for each in zip(*blocks, strict=True))
        gain = (arrived * heard.conj()).sum(dim=0) / squared(heard).sum(dim=0)
        distortion = squared(arrived - gain * heard).sum(dim=0) / (_FIT_BLOCKS - 1)
        power = squared(gain)
        noise = (1 + ratio(distortion, power)).where(power > 0, _UNHEARD)
        despread = ratio(self._despread(received.samples) * gain.conj(), power)
        return self._observed(despread, torch.ones_like(power[..., 0]), noise)

    def _other_block(self, pilots: Wire) -> tuple[Tensor, Tensor]:
        """What the antennas hear in it, and what arrives."""
        channel = self.signal.channel
        channel = refade(channel, self.generator, channel.rician_factor_db)
        air = Air.of(channel, self.signal.frame, self.generator)
        assert air.pilots is not None
        wire = pilots.varied(at_aps=air.at_aps, measure_power=air.knowledge().measure_power)
        return air.pilots.samples, wire.carry(air.pilots.samples, self.generator).samples

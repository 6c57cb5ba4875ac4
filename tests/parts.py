"""Parts as a researcher would write them, from public names only."""

from types import SimpleNamespace

import torch
from torch import nn

import fhtorch as fh


class Strongest(fh.Codec):
    """Each AP sends one stream, along its strongest direction, at 6 bits."""

    def __init__(self):
        super().__init__()
        self.quantizer = fh.UniformQuantizer(bits=6, learnable=True)

    def forward(self, x, channel, generator=None):
        per_ap = (-1, channel.antennas_per_ap)
        u, s, _ = torch.linalg.svd(channel.coefficients.unflatten(-2, per_ap), full_matrices=False)
        streams = (u[..., :1].mH @ x.unflatten(-2, per_ap)).squeeze(-2)
        samples = self.quantizer(streams, s[..., :1].square() + 1, generator)
        return fh.Delivery(samples, torch.full_like(s[..., 0], 12 * x.shape[-1] + 16))


class Coarse(Strongest):
    def __init__(self):
        super().__init__()
        self.quantizer = fh.UniformQuantizer(bits=6, step=0.5, learnable=True)


class Noisy(fh.Codec):
    """Adds noise of a hundredth of each antenna's power, and states ``stated`` times that."""

    def __init__(self, stated=1.0):
        super().__init__()
        self.stated = stated

    def forward(self, x, channel, generator=None):
        noise = torch.randn(x.shape, generator=generator, dtype=torch.cfloat).to(x)
        samples = x + (channel.mean_power()[..., None] / 100).sqrt() * noise
        bits = 8 * channel.antennas_per_ap * x.shape[-1]
        return fh.Delivery(
            samples, torch.full_like(x.real[..., :: channel.antennas_per_ap, 0], bits)
        )

    def model(self, known):
        power = known.statistics.mean_power()
        return fh.LinearModel(torch.ones_like(power), self.stated * power / 100)


class Roomy(fh.UniformQuantizer):
    """Has the levels of (12), but really takes a step 1.5 times as large."""

    def forward(self, x, power=1.0, generator=None):
        return super().forward(x, 2.25 * power, generator)


class Loaded(fh.Detector):
    """MMSE with a learnable loading, which starts far too high."""

    def __init__(self):
        super().__init__()
        self.log_loading = nn.Parameter(torch.tensor(5.0))

    def combiner(self, state):
        matched = state.matched_filter()
        gram = matched.mH @ state.coefficients
        eye = torch.eye(gram.shape[-1], device=gram.device)
        return matched @ torch.linalg.inv(gram + self.log_loading.exp() * eye)


class Matched(nn.Module):
    def forward(self, y, coefficients, noise_var):
        return SimpleNamespace(symbols=(coefficients / noise_var[..., None]).mH @ y)


class SecretlyMatched(fh.MMSEDetector):
    forward = Matched.forward


class Halved(nn.Module):
    def __init__(self, share=0.5):
        super().__init__()
        self.share = share

    def forward(self, channel):
        return torch.full_like(channel.gains[..., 0, :], self.share)

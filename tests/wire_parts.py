"""Codecs on the wire as a researcher would write them, sound and otherwise."""

import torch

import fhtorch as fh


class Plain(fh.WireCodec):
    """Each rail in `bits` bits, over a learnable range."""

    needs = "gains"

    def __init__(self, bits):
        super().__init__()
        self.levels = 2**bits
        self.log_range = torch.nn.Parameter(torch.tensor(1.8))

    def step(self, known):
        power = known.gains.sum(-1, keepdim=True) + 1
        return self.log_range.exp() * (power / 2).sqrt() / self.levels

    def layout(self, known):
        return fh.Words((known.antennas_per_ap, known.num_symbols, 2), levels=self.levels)

    def encode(self, x, known):
        return torch.view_as_real(x / self.step(known)) + (self.levels - 1) / 2

    def decode(self, words, known):
        centred = words.flatten(-4, -3) - (self.levels - 1) / 2
        return torch.view_as_complex(centred) * self.step(known)


class Backwards(Plain):
    """Its straight-through estimator passes the value and drops the gradient."""

    def encode(self, x, known):
        cells = super().encode(x, known)
        return cells.round() + (cells - cells.round()).detach()


class TooFine(Plain):
    """Works with three bits more than its layout has."""

    def __init__(self, bits):
        super().__init__(bits + 3)

    def layout(self, known):
        return fh.Words((known.antennas_per_ap, known.num_symbols, 2), levels=self.levels // 8)


class Peeking(Plain):
    def encode(self, x, known):
        self.seen = x
        return super().encode(x, known)

    def decode(self, words, known):
        return (super().decode(words, known) + self.seen.flatten(-3, -2)) / 2


class PeekingByClass(Peeking):
    def encode(self, x, known):
        PeekingByClass.seen = x
        return Plain.encode(self, x, known)


class Normalizing(Plain):
    """Scales by a mean over the whole batch, and so over the other APs."""

    def encode(self, x, known):
        return super().encode(x * (known.gains.mean() / x.abs().square().mean()).sqrt(), known)


class Curious(Plain):
    def encode(self, x, known):
        return super().encode(x + 0 * known.coefficients.sum(), known)


class Joint(Plain):
    """An honest encoder, and a decoder that projects all APs' streams onto the channel."""

    def decode(self, words, known):
        y, g = super().decode(words, known), known.coefficients
        if known.is_pilots:
            return y
        weights = 1 / self.step(known)
        return g @ torch.linalg.lstsq(g * weights, y * weights, driver="gels").solution


class Coded(Plain):
    """Entropy-coded steps, which nothing in the codec holds to `bits`."""

    def __init__(self, bits, log_range=1.8):
        super().__init__(bits)
        self.log_range.data.fill_(log_range)

    def layout(self, known):
        scale = self.levels / self.log_range.exp()
        return fh.Words((known.antennas_per_ap, known.num_symbols, 2), scale=scale)

    def encode(self, x, known):
        return torch.view_as_real(x / self.step(known))

    def decode(self, words, known):
        return torch.view_as_complex(words.flatten(-4, -3)) * self.step(known)


class Headed(Coded):
    """The same after a header with each AP's power, so that its packets differ little."""

    def layout(self, known):
        return {"octaves": fh.Words((), levels=256), "rails": super().layout(known)}

    def own_step(self, code):
        return (self.log_range.exp() * (code / 8).exp2() / self.levels)[..., None, None, None]

    def encode(self, x, known):
        code = (4 * (x.detach().abs().square().mean(dim=(-2, -1)) / 2).log2()).round().clamp(0, 255)
        return {"octaves": code, "rails": torch.view_as_real(x) / self.own_step(code)}

    def decode(self, words, known):
        rails = words["rails"] * self.own_step(words["octaves"])
        return torch.view_as_complex(rails.flatten(-4, -3))


class Bending(fh.MMSEDetector):
    def __init__(self, kind="tanh"):
        super().__init__()
        self.kind = kind

    def forward(self, y, coefficients, noise_var):
        found = super().forward(y, coefficients, noise_var)
        rails = torch.view_as_real(found.symbols)
        bent = (30 * rails).tanh() if self.kind == "tanh" else rails.sign()
        return found._replace(symbols=torch.view_as_complex(bent) / 2**0.5)

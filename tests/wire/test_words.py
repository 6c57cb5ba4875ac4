import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fhtorch as fh
from fhtorch.wire.packets import Field, count_bits, pack, unpack
from tests import wire_parts as own
from tests.support import approx, gaussian, network, rng

CODES = {
    "levels": lambda n, size: fh.Words((n,), levels=int(size) + 1),
    "own levels": lambda n, size: fh.Words((n,), levels=torch.arange(3 * n).view(3, n) % 7 + 1),
    "scale": lambda n, size: fh.Words((n,), scale=size),
    "own scale": lambda n, size: fh.Words((n,), scale=size * torch.arange(3.0)[:, None]),
    "logits": lambda n, size: fh.Words((n,), logits=size * gaussian(n, 5).real),
}


@settings(max_examples=150)
@given(
    kinds=st.lists(st.sampled_from(list(CODES)), min_size=1, max_size=3),
    count=st.sampled_from([1, 7, 300]),
    size=st.sampled_from([0.05, 0.7, 3, 40, 5000]),
    spread=st.sampled_from([0, 1, 30]),
)
def test_any_words_come_back_from_no_more_bytes_than_were_counted(kinds, count, size, spread):
    codes = {f"{i}": CODES[kind](count, size) for i, kind in enumerate(kinds)}
    values = spread * size * gaussian(3, count).real
    fields = {name: Field(code, code.round(values)) for name, code in codes.items()}
    packets = pack(fields)
    found = unpack(packets, {n: lambda _, c=c: c for n, c in codes.items()}, values)
    assert all(torch.equal(found[name], field.words) for name, field in fields.items())
    excess = torch.tensor([8 * len(packet) for packet in packets]) - count_bits(fields)
    assert excess.max() < 8
    assert spread == 30 or excess.min() >= -16  # the coder is a little kinder to the rarest words


@pytest.mark.parametrize("scale", [0.4, 3, 500])
def test_gaussian_words_cost_their_information(scale):
    words = (scale * 2**0.5 * gaussian(2000).real).round()
    mass = np.diff(scipy.stats.norm.cdf(np.stack([words - 0.5, words + 0.5]) / scale), axis=0)
    assert fh.Words((2000,), scale=scale).bits(words) == approx(-np.log2(mass).sum(), rel=1e-3)


def test_the_rate_has_the_gradients_of_its_formula():
    words, scale = (torch.tensor(x).double().requires_grad_() for x in ([6.0], 4.0))
    fh.Words((1,), scale=scale).bits(words).backward()
    assert words.grad == approx(6 / 16 / np.log(2), rel=0.01)
    assert scale.grad == approx((1 / 4 - 36 / 64) / np.log(2), rel=0.02)
    words, logits = (
        torch.tensor([1.0], requires_grad=True),
        torch.tensor([2.0, 0, -2]).requires_grad_(),
    )
    fh.Words((1,), logits=logits).bits(words).backward()
    assert words.grad == approx(2 / np.log(2), rel=1e-3)
    expected = (logits.softmax(0) - torch.tensor([0, 1, 0])) / np.log(2)
    torch.testing.assert_close(logits.grad, expected, rtol=1e-3, atol=1e-4)


class TwoFields(own.Plain):
    """A first field says how many levels the second has."""

    def layout(self, known):
        shape = (known.antennas_per_ap, known.num_symbols, 2)
        return {
            "loud": fh.Words((), levels=2),
            "rails": lambda words: fh.Words(
                shape, levels=(2 + 6 * words["loud"])[..., None, None, None]
            ),
        }

    def encode(self, x, known):
        return {"loud": x[..., 0, 0].real > 0, "rails": super().encode(x, known)}

    def decode(self, words, known):
        return super().decode(words["rails"], known)


def test_a_later_field_may_depend_on_earlier_words():
    channel, codec, x = network(16, 4, 1)[0], TwoFields(3).double(), gaussian(16, 20)
    samples, bits = codec(x, channel)
    assert bits.tolist() == [1 + (120 if loud else 40) for loud in x[:, 0].real > 0]
    assert torch.equal(codec.decompress(codec.compress(x, channel), channel, 20), samples)


def test_training_follows_the_codecs_rounding_and_evaluation_rounds():
    codec, channel = own.Plain(6).double(), network(16, 4, 1)[0]
    x = channel.coefficients @ gaussian(4, 200)
    codec.rounding = fh.AdditiveNoise()
    counts = [
        len(codec.train(mode)(x, channel, rng()).samples[0].real.unique()) for mode in (True, False)
    ]
    assert counts[1] <= 64 < counts[0]

import pytest
import torch

import fhtorch as fh
from tests import parts
from tests.builtin import BUILT_IN


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_part_keeps_its_contract(name):
    assert fh.check_part(BUILT_IN[name]()) is None


def test_no_public_part_is_left_out():
    stages = (fh.Codec, fh.WireCodec, fh.Quantizer, fh.Detector, fh.PowerControl)
    public = {k for k in vars(fh).values() if isinstance(k, type) and issubclass(k, stages)}
    assert public - {type(make()) for make in BUILT_IN.values()} == set(stages)


@pytest.mark.parametrize(
    "kind", [parts.Strongest, parts.Noisy, parts.Loaded, parts.Matched, parts.Halved]
)
def test_a_researchers_sound_parts_pass(kind):
    assert fh.check_part(kind()) is None


class Changed(fh.Codec):
    def __init__(self, change):
        super().__init__()
        self.change = change

    def forward(self, x, channel, generator=None):
        bits = torch.ones_like(x.real[..., :: channel.antennas_per_ap, 0])
        return fh.Delivery(self.change(x), bits)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (Changed(lambda x: x[..., 1:]), "must deliver complex samples"),
        (Changed(lambda x: x.cfloat()), "turns torch.complex128 into torch.complex64"),
        (Changed(lambda x: x / x.abs().max()), "depends on the rest of its batch"),
        (Changed(lambda x: x + x.roll(2, dims=-2)), "depends on other APs' antennas"),
        (Changed(lambda x: x + (0 * x.real).sqrt()), "gradients are not finite"),
        (parts.Noisy(0.5), "linear model lies"),
        (parts.Halved(1.5), "from 0 to 1"),
    ],
)
def test_each_broken_promise_is_named(part, message):
    with pytest.raises(ValueError, match=message):
        fh.check_part(part)

import pytest
import torch

import fhtorch as fh
from tests.support import gaussian, network, rng


@pytest.mark.parametrize(
    ("bits", "error"),
    [(1, 0.363380), (2, 0.117482), (3, 0.0345478), (4, 0.00950101), (5, 0.00250467)],
)
def test_lloyd_max_has_the_published_mean_square_error(bits, error):
    alpha, gamma, _ = fh.NonuniformQuantizer(bits).double().bussgang(torch.ones(()).double())
    assert 1 - 2 * alpha + gamma == pytest.approx(error, rel=3e-6)


@pytest.mark.parametrize("bits", [12, 16])
def test_many_levels_reach_the_panter_dite_limit(bits):
    moments = fh.NonuniformQuantizer(bits).double().bussgang(torch.ones(()).double())
    assert moments.distortion * 4**bits == pytest.approx(3**0.5 * torch.pi / 2, rel=2e-3)


@pytest.mark.parametrize("bits", [2, 12])
def test_levels_stay_ordered_whatever_is_learned(bits):
    quantizer = fh.NonuniformQuantizer(bits, learnable=True).double()
    torch.nn.init.normal_(quantizer.log_factors, std=3, generator=rng())
    assert (quantizer.levels.diff() > 0).all()
    assert quantizer.log_factors.numel() <= 8


@pytest.mark.parametrize("bits", [6, 12])
def test_the_interpolated_analysis_equals_the_direct_sum(bits):
    quantizer = fh.NonuniformQuantizer(bits).double()
    scales = torch.logspace(-1.5, 0.6, 12, dtype=torch.float64)
    direct = [torch.stack(quantizer.bussgang(scale)) for scale in scales]
    torch.testing.assert_close(
        torch.stack(quantizer.bussgang(scales), dim=1), torch.stack(direct), rtol=2e-3, atol=0
    )


def test_each_input_goes_to_its_nearest_level_in_training_too():
    quantizer, x = fh.NonuniformQuantizer(4, learnable=True).double(), 2 * gaussian(1000).real
    nearest = (x[:, None] - quantizer.levels).abs().argmin(dim=1)
    assert torch.equal(quantizer.indices(x), nearest)
    torch.testing.assert_close(quantizer(x), quantizer.levels[nearest])


class Listed(fh.Quantizer):
    def __init__(self, levels):
        super().__init__()
        self.register_buffer("_levels", torch.as_tensor(levels))

    @property
    def levels(self):
        return self._levels


def test_a_subclass_that_only_lists_levels_gets_the_exact_analysis():
    uniform, channel = fh.UniformQuantizer(3).double(), network()
    own = fh.Uplink(Listed(uniform.levels))
    torch.testing.assert_close(own.sinr(channel), fh.Uplink(uniform).sinr(channel))


@pytest.mark.parametrize("levels", [[1.0, -1.0], [-1.0, 2.0]])
def test_levels_that_the_analysis_would_get_wrong_are_refused(levels):
    with pytest.raises(ValueError, match="ascend and be symmetric"):
        fh.Uplink(Listed(levels))

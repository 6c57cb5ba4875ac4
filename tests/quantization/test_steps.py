import pytest
import torch

import fhtorch as fh
from tests.support import network, rng


@pytest.mark.parametrize(
    "quantizer", [fh.PerAPQuantizer(6, 24, step=0.15), fh.StepNetwork(6, step=0.15)]
)
def test_step_rules_start_as_the_common_step_that_they_contain(quantizer):
    channel, common = network(), fh.Uplink(fh.UniformQuantizer(6, step=0.15))
    torch.testing.assert_close(
        fh.Uplink(quantizer).sinr(channel), common.sinr(channel), rtol=1e-5, atol=0
    )


def test_the_network_reads_only_an_aps_own_gains_in_any_order_and_number():
    quantizer, gains = fh.StepNetwork(6).double(), network().gains
    for parameter in quantizer.parameters():
        torch.nn.init.normal_(parameter, generator=rng())
    steps = quantizer.adapt(gains).step
    assert steps.std() > 0
    others = torch.cat([gains[:, :5].flip(-1), torch.zeros_like(gains[:, :5])], dim=-1)
    torch.testing.assert_close(quantizer.adapt(others).step, steps[:, :5])


def test_the_antennas_of_an_ap_share_its_step():
    quantizer = fh.PerAPQuantizer(6, 3)
    quantizer.log_factors.data = torch.tensor([1.0, 2.0, 4.0]).log()
    steps = quantizer.adapt(torch.ones(6, 2), antennas_per_ap=2).step / fh.optimal_step(64)
    assert steps.tolist() == pytest.approx([1, 1, 2, 2, 4, 4])


def test_steps_for_one_deployment_refuse_another():
    with pytest.raises(ValueError, match="steps for 3 APs, but the channel has 24"):
        fh.Uplink(fh.PerAPQuantizer(6, 3)).sinr(network())

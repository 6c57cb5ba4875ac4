import numpy as np
import pytest
import torch

import fhtorch as fh
from tests import parts
from tests.support import approx, db, gaussian, network, rng


def mean_db(uplink, channel, method=None, num_symbols=2000):
    with torch.no_grad():
        return db(uplink.eval().sinr(channel, method, num_symbols, rng())).mean().item()


@pytest.mark.slow
@pytest.mark.parametrize(("aps", "users", "antennas"), [(12, 4, 4), (200, 40, 1)])
def test_a_codec_with_only_forward_has_a_gradient_and_a_regressions_sinr(aps, users, antennas):
    channel = network(aps, users, 1, antennas_per_ap=antennas)[0]
    uplink = fh.Uplink(parts.Strongest())
    sinr = uplink.sinr(channel, None, 2000 if aps > 100 else 20_000, rng())  # for rare clipping
    sinr.log10().mean().backward()
    assert uplink.quantizer.quantizer.log_change.grad.abs() > 0

    sent = gaussian(users, 50_000, seed=1)
    x = channel.coefficients @ sent + gaussian(aps * antennas, 50_000, seed=2)
    y, s = uplink.quantizer(x, channel).samples.detach().numpy().T, sent.numpy().T
    weights = np.linalg.lstsq(y[:40_000], s[:40_000])[0]
    mse = np.mean(np.abs(y[40_000:] @ weights - s[40_000:]) ** 2, axis=0)
    assert db(sinr).mean().item() == approx(np.mean(10 * np.log10(1 / mse - 1)), abs=0.3)


class Mixed(fh.Codec):
    def forward(self, x, channel, generator=None):
        mixing = torch.tensor([[1, 1], [1, 1.05]]).to(x)
        samples = (mixing @ x.unflatten(-2, (-1, 2))).flatten(-3, -2)
        return fh.Delivery(samples, torch.ones_like(x.real[..., ::2, 0]))


def test_the_fit_undoes_noise_that_an_ap_has_correlated():
    channel = network(antennas_per_ap=2)
    assert mean_db(fh.Uplink(Mixed()), channel) == approx(
        mean_db(fh.Uplink(None), channel), abs=0.1
    )


def test_a_fitted_receiver_gets_no_channel_knowledge_beyond_its_pilots():
    channel, options = network(drops=16, antennas_per_ap=2), {"csi": "estimated"}
    fitted, modelled = (mean_db(fh.Uplink(q, **options), channel) for q in (Mixed(), None))
    assert modelled - 1.5 < fitted < modelled + 0.2 < mean_db(fh.Uplink(None), channel) - 1


class Inverse(fh.Detector):
    """The same whatever distortion it is told of."""

    def combiner(self, state):
        return torch.linalg.pinv(state.coefficients).mH


def test_a_quantizers_own_forward_is_measured_and_has_no_closed_form():
    channel, quantizer = network(drops=32), fh.UniformQuantizer(8, step=1.5 * fh.optimal_step(256))
    own, same = (fh.Uplink(each, detector=Inverse()) for each in (parts.Roomy(8), quantizer))
    assert mean_db(own, channel) == approx(mean_db(same, channel, "simulated"), abs=0.1)
    papers = fh.Uplink(fh.UniformQuantizer(8), detector=Inverse())
    assert mean_db(own, channel) > mean_db(papers, channel) + 2
    for method in ("model", "exact"):
        with pytest.raises(ValueError, match=r"own forward.*use method simulated"):
            own.sinr(channel, method)


def test_a_hook_that_changes_the_output_is_measured():
    quantizer = fh.UniformQuantizer(8)
    quantizer.register_forward_hook(lambda module, inputs, output: output.conj())
    assert mean_db(fh.Uplink(quantizer), network()) < -10


@pytest.mark.parametrize("detector", [parts.Matched, parts.SecretlyMatched])
def test_a_detectors_own_forward_is_really_called(detector):
    channel, own = network(), fh.Uplink(None, detector=detector())
    expected = mean_db(fh.Uplink(None, detector=fh.MaximumRatioDetector()), channel)
    assert mean_db(own, channel) == approx(expected, abs=0.1)
    with pytest.raises(ValueError, match="has a forward of its own"):
        own.sinr(channel, "exact")


def test_a_detector_with_a_combiner_gets_the_closed_forms():
    channel, uplink = network(), fh.Uplink(fh.UniformQuantizer(4), detector=parts.Loaded())
    exact, simulated = (mean_db(uplink, channel, m, 20_000) for m in ("exact", "simulated"))
    assert exact == approx(simulated, abs=0.05)


def test_a_subclass_of_mmse_with_its_own_combiner_does_not_take_its_fast_path():
    class Own(fh.MMSEDetector):
        combiner = fh.MaximumRatioDetector.combiner

    inputs = gaussian(6, 4), gaussian(6, 3, seed=1), torch.ones(6)
    torch.testing.assert_close(Own()(*inputs), fh.MaximumRatioDetector()(*inputs))


def test_a_stated_model_is_used_only_if_it_is_true():
    channel, true, false = network(), fh.Uplink(parts.Noisy()), fh.Uplink(parts.Noisy(0.5))
    assert (true.connect(channel).method(), false.connect(channel).method()) == (
        "exact",
        "simulated",
    )
    assert mean_db(false, channel) == approx(mean_db(true, channel), abs=0.1)
    with pytest.raises(ValueError, match=r"lies [23]\.\d dB from a simulation"):
        false.sinr(channel, "exact")


def test_an_inherited_model_is_not_used_for_another_forward():
    class Silent(parts.Noisy):
        def forward(self, x, channel, generator=None):
            return super().forward(x, channel, generator)._replace(samples=x)

    with pytest.raises(ValueError, match="states none for its own forward"):
        fh.Uplink(Silent()).sinr(network(), "exact")


def test_a_power_rule_gets_a_gradient_through_a_codec_that_decomposes_its_channel():
    uplink = fh.Uplink(parts.Strongest(), power_control=fh.LearnedPower()).double()
    uplink.sinr(network(antennas_per_ap=2), num_symbols=200).log().sum().backward()
    assert uplink.power_control.score.weight.grad.abs().sum() > 0


def test_with_power_keeps_every_other_field():
    channel, share = network(antennas_per_ap=4), torch.tensor([1, 0.5, 0.1, 0])
    scaled = channel.with_power(share)
    assert scaled.antennas_per_ap == 4
    assert torch.equal(scaled.ap_positions_m, channel.ap_positions_m)
    torch.testing.assert_close(scaled.gains, channel.gains * share)
    torch.testing.assert_close(scaled.coefficients, channel.coefficients * share.double().sqrt())


def test_a_power_rule_scales_the_data_and_not_the_pilots():
    channel, quantizer = network(drops=16), fh.UniformQuantizer(10)
    ruled = fh.Uplink(quantizer, power_control=parts.Halved())
    torch.testing.assert_close(
        ruled.sinr(channel), fh.Uplink(quantizer).sinr(channel.with_power(0.5))
    )
    low_data = fh.Uplink(None, csi="estimated", power_control=parts.Halved(0.01))
    assert mean_db(low_data, channel) == approx(mean_db(fh.Uplink(None), channel) - 20, abs=0.1)
    with pytest.raises(ValueError, match="from 0 to 1, got 2"):
        fh.Uplink(None, power_control=parts.Halved(2)).sinr(channel)


@pytest.mark.parametrize(
    "kind", [fh.UniformQuantizer, fh.NonuniformQuantizer, fh.StepNetwork, fh.AllocatedBits]
)
def test_a_state_loads_only_at_its_own_resolution(kind):
    kind(6).load_state_dict(kind(6).state_dict())
    with pytest.raises(RuntimeError, match="this state was saved with"):
        fh.Uplink(kind(8)).load_state_dict(fh.Uplink(kind(6)).state_dict())

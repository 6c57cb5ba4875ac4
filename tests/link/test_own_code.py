"""A part's own code always runs, however little it changes and whenever it is added."""

from unittest import mock

import pytest
import torch

import fhtorch as fh
from fhtorch.wire import leaks
from tests import parts
from tests import wire_parts as own
from tests.support import approx, db, gaussian, network, rng


@torch.no_grad()
def mean_db(link, channel, method=None):
    return db(link.eval().sinr(channel, method, 2000, rng())).mean().item()


class ZeroIfClipped(fh.UniformQuantizer):
    def forward(self, x, power=1.0, generator=None):
        limit = self.clipping_level() * (power / 2) ** 0.5
        is_clipped = (x.real.abs() > limit) | (x.imag.abs() > limit)
        return super().forward(x, power, generator) * ~is_clipped


@pytest.mark.parametrize("wrap", [lambda quantizer: quantizer, fh.ScalarCodec])
def test_a_forward_that_changes_only_clipped_samples_is_measured(wrap):
    channel, quantizer = network(16, 4, 8), ZeroIfClipped(10).double()
    link = fh.Uplink(wrap(quantizer))
    sent = gaussian(8, 4, 20_000)
    x = channel.coefficients @ sent + gaussian(8, 16, 20_000, seed=1)
    y = quantizer(x, channel.mean_power()[..., None])
    torch.testing.assert_close(fh.ScalarCodec(quantizer)(x, channel).samples, y)
    estimates = fh.Uplink(fh.UniformQuantizer(10)).connect(channel).combiner.mH @ y
    gain = (estimates * sent.conj()).mean(dim=-1, keepdim=True) / sent.abs().square().mean(-1, True)
    truth = db(gain[..., 0].abs() ** 2 / (estimates - gain * sent).abs().square().mean(dim=-1))
    found = db(link.sinr(channel, None, 20_000, rng())).mean()
    assert link.connect(channel).method() == "simulated"
    assert found == approx(truth.mean(), abs=1)
    assert found < mean_db(fh.Uplink(fh.UniformQuantizer(10)), channel) - 5


def conjugated(module, inputs, output):
    if isinstance(output, torch.Tensor):
        return output.conj()
    return output._replace(**{output._fields[0]: output[0].conj()})


@pytest.mark.parametrize(
    ("role", "make"),
    [
        ("quantizer", lambda: fh.UniformQuantizer(8)),
        ("quantizer", lambda: fh.StepNetwork(8)),
        ("quantizer", lambda: fh.EntropyCodec(4)),
        ("quantizer", lambda: fh.IdealWynerZiv(4)),
        ("detector", fh.MMSEDetector),
        ("detector", lambda: fh.GAMPDetector(2)),
    ],
)
def test_a_hook_counts_from_when_it_is_added_until_it_is_removed(role, make):
    part, channel = make(), network(8, 2, 2)
    link = fh.Uplink(**{"quantizer": fh.UniformQuantizer(8), role: part}).double().eval()

    def measured():
        return db(link.sinr(channel, None, 200, rng())).mean().item()

    before = measured()
    with part.register_forward_hook(conjugated):
        assert measured() < -10 < 10 < before
    assert measured() == before


def test_a_wire_codec_with_its_own_forward_is_called_and_its_plan_still_counts():
    class Doubled(fh.EntropyCodec):
        def forward(self, x, channel, generator=None):
            samples, bits = super().forward(x, channel, generator)
            return fh.Delivery(samples, 2 * bits)

    plain, doubled = (fh.Uplink(k(3)).eval().connect(network()) for k in (fh.EntropyCodec, Doubled))
    assert doubled.wire.counted == "claimed"
    assert doubled.sent_bits().mean() == approx(6, rel=0.03)
    assert torch.equal(doubled.feedback_bits(), plain.feedback_bits())


def test_an_exact_model_is_not_inherited_by_another_decoder():
    class Zeroing(fh.ScalarCodec):
        def decode(self, words, known):
            return super().decode(words, known) * (words["index"] > 0).all(-1).flatten(-3, -2)

    assert fh.Uplink(Zeroing(fh.UniformQuantizer(12))).connect(network()).method() == "simulated"


def test_a_module_as_detector_has_a_sinr_with_qam_only_if_it_says_that_it_is_linear():
    class Linear(parts.Matched):
        is_linear = True

    class Lying(own.Bending):
        is_linear = True

    links = [fh.Uplink(None, symbols="qpsk", detector=k()) for k in (parts.Matched, Linear, Lying)]
    assert [link.connect(network()).has_sinr for link in links[:2]] == [False, True]
    with pytest.raises(fh.ContractError, match="it is not linear"):
        fh.check_link(links[2], network())


def test_code_that_would_not_run_is_refused():
    class Ranked(fh.Quantizer):
        def adapt(self, gains, antennas_per_ap=1):
            power = gains.sum(dim=-1)
            return fh.MixedQuantizer(3 + 3 * (power > power.median(-1, keepdim=True).values).long())

    class Choosing(fh.Quantizer):
        def adapt(self, gains, antennas_per_ap=1):
            return parts.Roomy(4)

    for kind, message in ((Ranked, "reads other APs' gains"), (Choosing, "forward of its own")):
        with pytest.raises(fh.ContractError, match=message):
            fh.Uplink(kind()).sinr(network())
    with pytest.raises(TypeError, match="not to the levels that it defines"):
        type("Own", (fh.UniformQuantizer,), {"levels": torch.ones(2)})
    link = fh.Downlink(fh.NoiseShaping(3))
    link.quantizer.register_forward_hook(conjugated)
    with pytest.raises(ValueError, match="which the downlink would not run"):
        link.sinr(network())


class Mixing(own.Plain):
    """Hears its neighbour, once its weight is no longer zero."""

    def __init__(self, bits, setting=0.0):
        super().__init__(bits)
        self.weight, self.setting = torch.nn.Parameter(torch.zeros(())), setting

    def encode(self, x, known):
        return super().encode(x + (self.weight + self.setting) * x.roll(1, -3), known)


def test_an_audit_for_leaks_is_kept_for_as_long_as_it_holds():
    channel, link = network(), fh.Uplink(Mixing(3)).double()
    link.connect(channel)
    with mock.patch.object(leaks, "refuse_other_aps", side_effect=AssertionError):
        link.eval().connect(channel)
        fh.Uplink(Mixing(5)).double().connect(network(12, 3))
    with pytest.raises(fh.ContractError, match="depends on other APs"):
        fh.Uplink(Mixing(3, setting=0.5)).double().connect(channel)
    with torch.no_grad():
        link.quantizer.weight += 0.5
    with pytest.raises(fh.ContractError, match="depends on other APs"):
        link.connect(channel)


def test_a_model_is_checked_again_once_its_codec_has_changed():
    channel, link = network(8, 2, 2), fh.Uplink(parts.Noisy()).eval()
    assert link.connect(channel).method() == "exact"
    link.quantizer.stated = 0.5
    assert link.connect(channel).method() == "simulated"

"""A researcher's own detector and estimator get all that the central unit has."""

import math
from types import SimpleNamespace

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import fhtorch as fh
from fhtorch.channel.alphabets import bit_logits
from tests.builtin import BUILT_IN
from tests.commands import TINY, call, results
from tests.support import approx, db, gaussian, network, rng
from tests.wire_parts import Plain

SCALAR = ("uniform", "nonuniform", "mixed", "per_ap", "network", "allocated_lloyd_max", "agc")
WITH_CELLS = (*SCALAR, "bfp", "entropy", "transform", "learned_rates")


class Spy(fh.MMSEDetector):
    def __init__(self):
        super().__init__()
        self.seen = []

    def detect(self, observation):
        self.seen.append(observation)
        return super().detect(observation)


def observed(codec, channel, **options):
    """What a detector is handed of one block, and the true symbols and samples."""
    spy, generator = Spy(), rng()
    link = fh.Uplink(codec, detector=spy, **options).double().eval().connect(channel, generator)
    sent = link.air.draw(link.wire.frame.num_symbols, generator)
    x = link.air.data(sent, generator)
    link.detect(link.wire.carry(x))
    return spy.seen[-1], sent, x


@pytest.mark.parametrize("name", WITH_CELLS)
@pytest.mark.parametrize("ageing", [1, 0.99])
def test_the_signal_that_the_channel_predicts_lies_in_the_cells_but_for_unit_noise(name, ageing):
    channel, faults = network(12, 3, 8, antennas_per_ap=2), fh.Impairments(0.2, ageing=ageing)
    seen, sent, x = observed(BUILT_IN[name](), channel, impairments=faults)
    clean = torch.view_as_real(seen.channel @ sent)
    assert (clean.clamp(seen.lower, seen.upper) - clean).square().mean() < 0.6
    assert (seen.noise == 1).all()
    if name != "transform":
        rails = torch.view_as_real(x)
        assert ((seen.lower - 1e-9 <= rails) & (rails <= seen.upper + 1e-9)).all()
    is_off = ~seen.samples.any(dim=-1)
    assert is_off.any()
    assert (seen.lower[is_off] == -math.inf).all()
    levels = torch.view_as_real(seen.samples)
    assert ((seen.lower < levels) & (levels < seen.upper)).all()


def test_cells_are_the_quantizers_own_and_infinite_at_the_ends():
    channel, quantizer = network(6, 2, 1)[0], fh.NonuniformQuantizer(2)
    seen, _, x = observed(quantizer, channel)
    thresholds = (channel.mean_power()[:, None] / 2).sqrt() * quantizer.thresholds
    torch.testing.assert_close(seen.thresholds, thresholds)
    edges = nn.functional.pad(
        nn.functional.pad(thresholds, (1, 0), value=-math.inf), (0, 1), value=math.inf
    )
    index = quantizer.indices(x, channel.mean_power()[:, None]).flatten(1)
    torch.testing.assert_close(seen.lower.flatten(1), edges.gather(1, index))
    torch.testing.assert_close(seen.upper.flatten(1), edges.gather(1, index + 1))


@pytest.mark.parametrize("name", ["bfp", "agc"])
def test_cells_hold_on_carriers_and_with_pilots_and_not_in_time(name):
    channel = fh.multipath(network(4, 2, 2), 5, 2, rng())
    seen, _, x = observed(BUILT_IN[name](), channel, csi="estimated", ofdm_domain="frequency")
    assert ((seen.lower <= torch.view_as_real(x)) & (torch.view_as_real(x) <= seen.upper)).all()
    assert observed(BUILT_IN[name](), channel)[0].lower is None


@pytest.mark.parametrize("name", ["modulo", "wyner_ziv", "local", "neural"])
def test_a_codec_without_cells_is_observed_too(name):
    seen = observed(BUILT_IN[name](), network(12, 3, 2, antennas_per_ap=2), csi="estimated")[0]
    assert seen.lower is seen.upper is seen.thresholds is None
    assert seen.channel.shape == (*seen.samples.shape[:-1], 3)


def test_with_estimated_channels_it_has_the_estimate_and_the_pilots_and_not_the_truth():
    channel, quantizer = network(6, 3, 2), fh.UniformQuantizer(3)
    seen = observed(quantizer, channel, csi="estimated", symbols="qpsk")[0]
    expected = fh.Uplink(quantizer).eval().estimate(channel, rng())
    torch.testing.assert_close((seen.channel, seen.error), tuple(expected))
    assert (seen.alphabet, seen.symbols, seen.statistics.coefficients.any()) == (
        "qpsk",
        None,
        False,
    )
    clean = torch.view_as_real(channel.coefficients @ seen.pilots.symbols)
    assert (clean.clamp(seen.pilots.lower, seen.pilots.upper) - clean).abs().max() < 4


def test_a_detector_never_gets_more_than_one_block():
    uplink, channel = fh.Uplink(fh.UniformQuantizer(4), detector=Spy(), csi="estimated"), network()
    uplink.sinr(channel, None, 500)
    estimates = uplink(channel, gaussian(4, 4, 400), rng())
    assert [o.lower.shape[-2] for o in uplink.detector.seen] == [196, 196, 108, 196, 196, 8]
    plain = fh.Uplink(uplink.quantizer, csi="estimated")
    torch.testing.assert_close(estimates, plain(channel, gaussian(4, 4, 400), rng()))


def test_a_detector_is_linear_only_if_it_says_so_and_is():
    class Honest(Spy):
        is_linear = True

    class Bent(Honest):
        is_linear = True

        def detect(self, observation):
            return SimpleNamespace(symbols=super().detect(observation).symbols.sgn())

    links = [fh.Uplink(None, symbols="qpsk", detector=kind()) for kind in (Spy, Honest, Bent)]
    assert [link.connect(network()).has_sinr for link in links[:2]] == [False, True]
    assert fh.check_link(links[1], network()) == []
    with pytest.raises(fh.ContractError, match="Bent: it is not linear"):
        fh.check_link(links[2], network())
    assert fh.check_part(Spy()) is None


def test_wrong_cells_are_refused_and_another_encoder_inherits_none():
    class Shifted(Plain):
        def cells(self, words, known):
            centre, step = self.decode(words, known), self.step(known)[..., None]
            return torch.view_as_real(centre), torch.view_as_real(centre) + step

    class Other(fh.BlockFloatingPoint):
        def encode(self, x, known):
            return super().encode(x / 2, known)

    with pytest.raises(fh.ContractError, match="of rails miss their cells"):
        fh.check_part(Shifted(4))
    assert observed(Other(6), network())[0].lower is None


@pytest.mark.parametrize("alphabet", ["qpsk", "16qam", "64qam"])
def test_a_detectors_own_logits_reach_the_ldpc_decoder(alphabet):
    class Soft(fh.MMSEDetector):
        sign = 1

        def detect(self, observation):
            symbols, sinr = super().detect(observation)
            unbiased = symbols * (1 + 1 / sinr[..., None])
            logits = self.sign * bit_logits(alphabet, unbiased, 1 / sinr[..., None])
            return SimpleNamespace(symbols=0 * symbols, logits=logits)

    def lost(detector):
        bits = {"qpsk": 1, "16qam": 2, "64qam": 3}[alphabet]
        uplink = fh.Uplink(fh.UniformQuantizer(bits), symbols=alphabet, detector=detector)
        return fh.block_errors(uplink.eval().connect(network(8, 4, 8)), 0.6, rng())

    expected, detector = lost(None), Soft()
    assert expected.any()
    assert not expected.all()
    assert torch.equal(lost(detector), expected)
    detector.sign = -1
    assert lost(detector).all()


class Shrunk(fh.ChannelEstimator):
    def __init__(self, share=0.5):
        super().__init__()
        self.share = nn.Parameter(torch.tensor(share))

    def forward(self, *inputs):
        coefficients, error = super().forward(*inputs)
        return coefficients * self.share, error


@pytest.mark.parametrize("spread", [None, 10])
@pytest.mark.parametrize("comb", [None, 2])
def test_a_link_calls_its_estimator(spread, comb):
    channel = fh.multipath(network(4, 2, 2, antennas_per_ap=2, angular_spread_deg=spread), 4, 2)
    half, whole = (
        fh.Uplink(None, csi="estimated", pilots=fh.Pilots(comb=comb), estimator=Shrunk(share))
        for share in (0.5, 1.0)
    )
    found = [link.estimate(channel, rng()).coefficients for link in (half, whole)]
    torch.testing.assert_close(2 * found[0], found[1])
    assert "model" in half.connect(channel).unavailable


def test_the_downlink_calls_it_too_and_perfect_csi_refuses_it():
    downlink = fh.Downlink(csi="estimated", estimator=Shrunk(1e-3))
    sinr_db = db(downlink.sinr(network(), generator=rng())).mean()
    assert sinr_db < db(fh.Downlink(csi="estimated").sinr(network(), generator=rng())).mean() - 10
    assert fh.check_part(Shrunk()) is None
    with pytest.raises(ValueError, match="needs csi=estimated"):
        fh.Uplink(None, estimator=Shrunk())


def test_a_designs_estimator_is_trained_stored_and_loaded(tmp_path):
    own = "+design.mine.estimator._target_=tests.receiver.test_open.Shrunk"
    common = (*TINY, "design=[analytic]", own, "objective=mse")
    rows = results(tmp_path, *common, "csi=estimated", "trainer.max_steps=10")
    assert rows[-1]["kept_start"] == 0
    assert fh.load_link(tmp_path, 4, "mine").estimator.share > 0.6
    assert "needs csi=estimated" in call(*common, f"hydra.run.dir={tmp_path}/other")


class CorrectedDetector(fh.MMSEDetector):
    def __init__(self):
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(()))

    def forward(self, y, coefficients, noise_var):
        found = super().forward(y, coefficients, noise_var)
        return found._replace(symbols=found.symbols * (1 + self.weight * found.symbols.abs()))


class CorrectedQuantizer(fh.UniformQuantizer):
    def __init__(self, bits, learnable=False):
        super().__init__(bits, learnable=learnable)
        self.weight = nn.Parameter(torch.zeros(()))

    def forward(self, x, power=1.0, generator=None):
        y = super().forward(x, power, generator)
        return y * (1 + self.weight * y.abs().square() / power)


@pytest.mark.parametrize("learnable", [False, True])
def test_a_correction_that_starts_at_zero_gets_its_gradient(learnable):
    for uplink in (
        fh.Uplink(CorrectedQuantizer(3, learnable)),
        fh.Uplink(fh.UniformQuantizer(3, learnable=learnable), detector=CorrectedDetector()),
    ):
        with torch.no_grad():
            assert uplink.connect(network()).method() == "simulated"
        uplink.sinr(network(), num_symbols=100).log().sum().backward()
        assert all(parameter.grad.abs() > 0 for parameter in uplink.parameters())


class Searching(Plain):
    """An encoder behind a nearest-neighbour search."""

    def __init__(self, bits, has_loss=False):
        super().__init__(bits)
        self.centres, self.has_loss = nn.Parameter(torch.arange(2.0**bits)), has_loss

    def encode(self, x, known):
        distance = (super().encode(x, known).detach()[..., None] - self.centres).square()
        if self.has_loss:
            fh.add_loss("commitment", distance.amin(dim=-1))
        return distance.argmin(dim=-1)


@pytest.mark.parametrize("has_loss", [False, True])
def test_a_run_names_an_untrained_parameter_and_logs_the_loss_that_trains_it(tmp_path, has_loss):
    own = ["_target_=tests.receiver.test_open.Searching", f"has_loss={has_loss}"]
    row = results(tmp_path, *TINY, "design=[analytic]", *(f"+design.vq.codec.{o}" for o in own))[-1]
    assert row["concerns"] == (None if has_loss else "no gradient reached quantizer.centres")
    assert ("quantizer.centres" in (tmp_path / "summary.md").read_text()) != has_loss
    board = EventAccumulator(str(tmp_path / "tensorboard" / "vq-4bit")).Reload()
    assert ("train/commitment_loss" in board.Tags()["scalars"]) == has_loss
    if not has_loss:
        with pytest.warns(UserWarning, match="reaches quantizer.centres"):
            fh.check_part(Searching(4))


def test_own_losses_are_means_over_calls_and_cost_nothing_outside_training():
    fh.add_loss("ignored", torch.ones(()))
    with fh.collect_losses() as losses:
        for value in (1.0, 2.0):
            fh.add_loss("kept", torch.full((3,), value))
        with torch.no_grad():
            fh.add_loss("kept", torch.tensor(99.0))
    assert losses == {"kept": approx(1.5)}

"""The curves that the field publishes, against its closed forms and its authors' programs."""

import runpy

import pytest
import scipy.io
import torch

import fhtorch as fh
from tests.commands import TINY, call, results
from tests.support import DATA_DIR, ROOT, approx, db, needs_data, network, read_csv, rng


@pytest.fixture(autouse=True)
def without_gradients(request):
    with torch.set_grad_enabled("gradient" in request.node.name or "run" in request.node.name):
        yield


def faded(gains, count, antennas=1):
    gains = gains.repeat_interleave(antennas, dim=-2).expand(count, -1, -1)
    return fh.refade(fh.Channel(gains, gains + 0j, antennas_per_ap=antennas), rng())


def mean_rate(link, channel, method=None):
    return (1 + link.sinr(channel, method, 2000, rng(1))).log2().mean().item()


def estimated(quantizer=None, **options):
    return fh.Uplink(quantizer, csi="estimated", **options).double()


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("bits", [None, 1, 3])
def test_maximum_ratio_has_ngos_closed_form_also_behind_bussgangs_model(antennas, bits):
    gains = network(12, 3, 1, edge_snr_db=0).gains[0]
    share = {None: 0, 1: 0.5708, 3: 0.03890}[bits]  # distortion over α², from Max's errors
    noise = 1 + share * (1 + gains.sum(dim=-1, keepdim=True))
    known = 3 * gains.square() / (3 * gains + noise)
    disturbance = (known * (gains.sum(dim=-1, keepdim=True) + noise)).sum(dim=0)
    expected = antennas * known.sum(dim=0).square() / disturbance
    quantizer, detector = bits and fh.UniformQuantizer(bits), fh.MatchedDetector()
    link = estimated(quantizer, detector=detector, decoder_knows="mean", fadings=2048)
    found = mean_rate(link, faded(gains, 4, antennas), bits and "model")
    assert found == approx((1 + expected).log2().mean(), rel=0.02)


LEVELS = {
    ("MMSE", 1): lambda: {"detector": fh.SmallCellDetector("best")},
    ("MR", 1): lambda: {"detector": fh.SmallCellDetector("best", "mr")},
    ("MMSE", 4): dict,
    ("MR", 4): lambda: {"detector": fh.MatchedDetector()},
} | {
    (name, level): lambda name=name, weights=weights: {
        "quantizer": fh.LocalCombining(16, combiner=name.lower()),
        "detector": fh.LargeScaleFadingDecoder(weights),
    }
    for name in ("MMSE", "MR")
    for level, weights in ((2, "equal"), (3, "optimal"))
}


@needs_data
@pytest.mark.parametrize(("combiner", "level"), LEVELS)
def test_the_four_levels_have_their_authors_rates(combiner, level):
    theirs = scipy.io.loadmat(DATA_DIR / "cooperation_levels.mat")
    channel = faded(torch.tensor(theirs["beta"]), 1 if level in (2, 3) else 600)
    found = 0.96 * mean_rate(estimated(**LEVELS[combiner, level]()), channel, "model")
    assert found == approx(theirs[combiner][:, level - 1].mean(), abs=0.06)


def test_a_small_cell_may_be_a_weaker_ap_that_no_one_drowns():
    channel = faded(torch.tensor([[100.0, 1000.0], [50.0, 1.0]], dtype=torch.float64), 8)
    powers = channel.coefficients.abs().square()
    for choice, ap in (("strongest", 0), ("best", 1)):
        found = fh.Uplink(None, detector=fh.SmallCellDetector(choice)).sinr(channel)[:, 0]
        torch.testing.assert_close(found, powers[:, ap, 0] / (powers[:, ap, 1] + 1))


@pytest.mark.parametrize("length", [2, 4, 6], ids=["shared", "own", "spare"])
@pytest.mark.parametrize(("bits", "alpha"), [(1, 0.6366), (4, 0.98846)])
def test_quantized_estimates_miss_beta_less_alpha_c(length, bits, alpha):
    gains = network(6, 4, 1).gains[0]
    pilots, channel = fh.Pilots(length, sent="estimates"), faded(gains, 4000)
    own = pilots.assign(gains)
    own = torch.arange(4) if own is None else own
    known = length * gains.square() / (length * gains @ (own[:, None] == own).double() + 1)
    link = estimated(fh.UniformQuantizer(bits), pilots=pilots)
    found = link.estimate(channel, rng(1))
    error = (found.coefficients - channel.coefficients).abs().square().mean(dim=0)
    assert db(error / (gains - alpha * known)).mean() == approx(0, abs=0.1)
    torch.testing.assert_close(found.error_var[0], gains - alpha * known, rtol=1e-3, atol=0)
    sent = link.transmit(channel[0], torch.ones(4, 200 - length, dtype=torch.cdouble))
    assert len(sent.pilots[0]) == -(-2 * bits * min(length, 4) // 8)
    assert link.connect(channel[:1]).sent_bits().mean() == approx(
        bits * (200 - length + min(length, 4)) / 200
    )


def test_quantized_estimates_of_correlated_antennas_have_the_error_that_they_state():
    channel = network(3, 4, 1, antennas_per_ap=4, angular_spread_deg=15)
    channel = fh.refade(channel[0].expand([2000]), rng())
    link = estimated(fh.UniformQuantizer(5), pilots=fh.Pilots(sent="estimates"))
    found = link.estimate(channel, rng(1))
    error = (found.coefficients - channel.coefficients).abs().square().mean(dim=0)
    assert db(error / found.error_var[0]).mean() == approx(0, abs=0.15)


class Despreading(fh.WireCodec):
    """For pilots alone: each despread one at its own variance, and no model of that."""

    step = fh.optimal_step(16)

    def layout(self, known):
        return fh.Words((1, known.num_symbols, 2), levels=16)

    def encode(self, x, known):
        despread = x @ known.frame.pilots.mH / self.scale(known)
        return torch.view_as_real(despread) / self.step + 7.5

    def decode(self, words, known):
        despread = torch.view_as_complex((words.flatten(-4, -3) - 7.5) * self.step)
        return despread * self.scale(known) @ known.frame.pilots / known.num_symbols

    def scale(self, known):
        return (known.num_symbols * (known.num_symbols * known.gains + 1) / 2).sqrt()


def test_an_own_codec_for_pilots_gets_an_estimator_that_suits_it():
    channel, quantizer = network(16, 8, 64), fh.UniformQuantizer(4)

    def error_db(**options):
        found = estimated(quantizer, **options).estimate(channel, rng(1)).coefficients
        return db(((found - channel.coefficients).abs().square() / channel.gains).mean())

    own = error_db(pilot_quantizer=Despreading())
    assert own == approx(error_db(pilots=fh.Pilots(sent="estimates")), abs=0.2)
    assert own < error_db() - 5


SCHEMES = {
    "samples": lambda: estimated(fh.UniformQuantizer(3, learnable=True), decoder_knows="mean"),
    "estimates": lambda: estimated(
        fh.UniformQuantizer(3, learnable=True),
        pilots=fh.Pilots(sent="estimates"),
        decoder_knows="mean",
    ),
    "weighted": lambda: estimated(
        fh.QuantizedCombining(3, learnable=True), detector=fh.LargeScaleFadingDecoder()
    ),
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_schemes_gradient_widens_a_step_that_clips(scheme):
    link = SCHEMES[scheme]()
    (change,) = link.parameters()
    change.data.fill_(-1.5)
    link.sinr(network(8, 2, 2), generator=rng()).log().mean().backward()
    assert change.grad > 0.05


def test_the_weighted_signal_costs_a_stream_for_each_user_and_tends_to_local_combining():
    channel, decoder = network(6, 3, 2, antennas_per_ap=2), fh.LargeScaleFadingDecoder()
    link = estimated(fh.QuantizedCombining(12, step=0.01), detector=decoder, fadings=256)
    assert link.connect(channel).sent_bits().mean() == approx(12 * 3 / 2 * 197 / 200)
    coded = estimated(fh.LocalCombining(16, combiner="mr"), detector=decoder)
    assert mean_rate(link, channel) == approx(mean_rate(coded, channel, "model"), rel=0.05)


@pytest.mark.parametrize("bits", [2, 6, 10])
def test_the_averaged_step_is_as_good_as_a_search(bits):
    step = fh.averaged_step(network(200, 40, 128), 2**bits)
    unseen = network(200, 40, 64, seed=1).to(torch.float32)
    found = [
        db(fh.Uplink(fh.UniformQuantizer(bits, step=ratio * step)).sinr(unseen)).mean()
        for ratio in (1, 0.85, 0.93, 1.07, 1.15)
    ]
    assert found[0] > max(found) - 0.2


def test_without_fading_the_averaged_step_is_the_papers():
    gains = network().gains
    still = fh.Channel(gains, gains.sqrt() + 0j)
    assert fh.averaged_step(still, 256) == approx(fh.optimal_step(256), rel=1e-3)


def test_levels_for_a_faded_input_beat_those_for_a_gaussian():
    channel = network(drops=64)
    ours, lloyds = (
        db(fh.Uplink(kind(8)).sinr(channel)).mean()
        for kind in (fh.LaplacianQuantizer, fh.NonuniformQuantizer)
    )
    assert ours > lloyds + 3


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("name", ["ZF", "MRT", "SQUID"])
def test_one_arrays_converters_have_their_authors_error_rates(name):
    squid = runpy.run_path(ROOT / "examples" / "squid.py")["Squid"]
    detector = fh.ZeroForcingDetector() if name == "ZF" else fh.MatchedDetector()
    for row in read_csv(DATA_DIR / "dac_precoding.csv"):
        if row["precoder"] == name and row["bit_error_rate"] > 0.005:
            codec = (
                None if row["levels"] > 8 else fh.UniformQuantizer(num_levels=int(row["levels"]))
            )
            options = {"precoder": fh.CentralPrecoder(detector, "common"), "symbols": "qpsk"}
            link = fh.Downlink(squid() if name == "SQUID" else codec, **options)
            channel = fh.IIDChannel(snr_db=row["snr_db"])(24, rng())
            found = link.measure(channel, "simulated", 200, rng(1), count_errors=True)
            assert found.bit_error_rate.mean() == approx(row["bit_error_rate"], rel=0.15), row


@pytest.mark.slow
def test_one_bit_zero_forcing_has_its_closed_form_and_squid_beats_it():
    sinr = 2 / torch.pi * (128 / 16 - 1) / (1 - 2 / torch.pi + 1)
    found = runpy.run_path(ROOT / "examples" / "squid.py")["main"](0, 8)
    assert found["zero forcing"] == approx(
        torch.special.ndtr(-(torch.tensor(sinr) ** 0.5)), rel=0.08
    )
    assert found["SQUID"] < 0.75 * found["zero forcing"]


@pytest.mark.parametrize(
    "setting",
    [
        "channel=iid channel.antennas_per_ap=2",
        "channel=iid channel.antennas_per_ap=2 direction=downlink precoder=zf",
        "csi=estimated pilots.sent=estimates pilots.length=2 detector=matched",
        "csi=estimated pilots.sent=estimates direction=downlink",
        "uplink.decoder_knows=mean uplink.fadings=4 power=fractional",
        "ofdm.carriers=4 ofdm.taps=4 turns=2",
    ],
)
def test_a_run_has_the_averaged_step_in_any_setting(tmp_path, setting):
    rows = results(tmp_path, *TINY, *setting.split(), "design=[analytic,averaged]")
    is_faded = "downlink" not in setting
    assert (rows[2]["step_ratio"] > 1.01) == is_faded
    assert rows[2]["sinr_db"] < rows[0]["sinr_db"] + 3


@pytest.mark.parametrize("setting", ["csi=perfect", "design=[bfp]", "design=[agc]"])
def test_a_run_refuses_estimates_that_it_cannot_send(tmp_path, setting):
    given = *TINY, "csi=estimated", "pilots.sent=estimates", setting
    assert "pilots.sent=estimates needs" in call(*given, f"hydra.run.dir={tmp_path}")

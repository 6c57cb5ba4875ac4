import numpy as np
import pytest
import torch

import fhtorch as fh
from tests.commands import BRIEF, TINY, call, results
from tests.support import approx, db, gaussian, network, rng


def test_carriers_are_correlated_as_equal_taps_make_them():
    channel = fh.multipath(network(50, 20, 20), 16, 4, rng())
    fading = channel.coefficients / channel.gains.sqrt()
    found = (fading * fading[:, :1].conj()).mean(dim=(0, 2, 3))
    torch.testing.assert_close(
        found, torch.fft.fft(torch.ones(4).double(), 16) / 4, atol=0.03, rtol=0
    )


def test_one_carrier_and_one_tap_change_nothing(tmp_path):
    assert results(tmp_path / "a", *TINY) == results(tmp_path / "b", *TINY, "ofdm.domain=frequency")


def test_in_time_a_flat_channel_makes_qpsk_as_gaussian_and_in_frequency_it_does_not():
    flat, quantizer = network(60, 12, 8).to(torch.float32), fh.UniformQuantizer(6)
    for domain, alphabet in (("time", "gaussian"), ("frequency", "qpsk")):
        link = fh.Uplink(quantizer, symbols="qpsk", ofdm_domain=domain)
        found = link.sinr(fh.multipath(flat, 64, 1), None, 200, rng())
        expected = fh.Uplink(quantizer, symbols=alphabet).sinr(flat, None, 8000, rng())
        assert found.shape == (8, 64, 12)
        assert db(found).mean() == approx(db(expected).mean(), abs=0.3)


@pytest.mark.parametrize(
    ("taps", "at_12_db", "ratio", "gain_db", "within_db"),
    [(4, 43.2, 1.2, 1.3, 0.2), (16, 45.6, 1.06, 0.08, 0.03)],
)
@pytest.mark.release
def test_taps_take_away_the_gain_of_a_larger_step(taps, at_12_db, ratio, gain_db, within_db):
    channels, found = network(200, 40, 48).to(torch.float32), []
    links = [
        fh.Uplink(fh.UniformQuantizer(8, step=r * fh.optimal_step(256)), symbols="qpsk").eval()
        for r in (1, ratio)
    ]
    for drop in range(48):
        channel = fh.multipath(channels[drop], 64, taps, rng(100 + drop))
        found.append([db(link.sinr(channel, None, 128, rng(drop))).mean() for link in links])
    analytic, larger = torch.tensor(found).mean(dim=0).tolist()
    assert analytic == pytest.approx(at_12_db, abs=0.5)
    assert larger - analytic == pytest.approx(gain_db, abs=within_db)


def test_pilots_survive_quantization_in_time():
    channel = fh.multipath(network(), 32, 1)
    errors = []
    for domain in ("time", "frequency"):
        estimate = fh.Uplink(fh.UniformQuantizer(8), ofdm_domain=domain).estimate(channel, rng())
        errors.append(db((estimate.coefficients - channel.coefficients).abs().square()).mean())
    assert errors[0] < errors[1] + 1


@pytest.mark.parametrize("domain", ["time", "frequency"])
def test_block_floating_point_spans_twelve_carriers(domain):
    channel = fh.multipath(network(), 24, 2, rng())
    uplink = fh.Uplink(fh.BlockFloatingPoint(5), ofdm_domain=domain, block_length=7)
    assert uplink.connect(channel).data_bits().unique().item() == approx(14 * (5 + 1 / 3))
    model, real = (db(uplink.sinr(channel, m, 280, rng())).mean() for m in ("model", "simulated"))
    assert model == approx(real, abs=0.5)


def test_a_files_samples_are_its_carriers(tmp_path):
    values = 30 * gaussian(6, 8, 5).numpy()
    np.save(tmp_path / "cfr.npy", values)
    source = fh.load_channel(tmp_path / "cfr.npy", ["ap", "user", "sample"], "linear", num_users=8)
    expected = torch.tensor(values).permute(2, 0, 1).cfloat()
    torch.testing.assert_close(source(1, carriers=5).coefficients[0], expected)
    file = ["channel=file", f"channel.path={tmp_path}/cfr.npy", "channel.axes=[ap,user,sample]"]
    file += ["channel.unit=linear", *BRIEF, "bits=4", "reports=[]"]
    assert results(tmp_path / "run", *file, "ofdm.carriers=4")[1]["method"] == "simulated"
    assert "too few for 6" in call(*file, "ofdm.carriers=6", f"hydra.run.dir={tmp_path}/a")
    assert "remove ofdm.taps" in call(
        *file, "ofdm.carriers=4", "ofdm.taps=2", f"hydra.run.dir={tmp_path}/a"
    )

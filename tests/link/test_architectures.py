import pytest
import scipy.io
import torch

import fhtorch as fh
from fhtorch.codecs.local import streams
from fhtorch.codecs.local.streams import Combining, stream_moments
from fhtorch.core.tensors import energy
from tests.commands import results
from tests.support import DATA_DIR, approx, db, needs_data, network, rng


def efficiency(detector, state):
    gain, residual = state.gain_and_residual(detector.combiner(state))
    return (1 - 3 / 200) * (1 + gain.abs().square() / residual).log2()


@needs_data
def test_the_books_drop_gives_each_users_spectral_efficiency():
    book = scipy.io.loadmat(DATA_DIR / "book_uplink_small.mat")
    true, known = (10 * torch.tensor(book[key]).transpose(0, 1) for key in ("H", "Hhat"))
    error = 100 * torch.tensor(book["C"]).permute(2, 3, 0, 1).contiguous()
    gains = 100 * 10 ** (torch.tensor(book["gainOverNoisedB"]) / 10).repeat_interleave(2, dim=0)
    gains, error = gains.expand(100, -1, -1), error.expand(100, -1, -1, -1, -1)
    state = fh.ChannelState(known.contiguous(), torch.ones(100, 18).double(), gains, error, 2)
    found = {
        "SE_MMSE_all": efficiency(fh.MMSEDetector(), state).mean(dim=0),
        "SE_small_MMSE": efficiency(fh.SmallCellDetector(), state).mean(dim=0),
    }
    estimate = fh.Channel(gains, state.coefficients, antennas_per_ap=2, error=error)
    rows = Combining("mmse", None, None).rows(estimate, torch.arange(6).expand(9, 6))
    mean, power = stream_moments(rows, true)
    for key, serves in (("SE_opt_L_MMSE", book["D"]), ("SE_opt_L_MMSE_all", book["D"] * 0 + 1)):
        owns = torch.diag_embed(torch.tensor(serves).double()).flatten(0, 1)
        statistics = fh.ChannelState(mean, power - energy(mean), owns)
        found[key] = efficiency(fh.LargeScaleFadingDecoder(), statistics)
    for key, values in found.items():
        torch.testing.assert_close(values, torch.tensor(book[key])[:, 0], atol=1e-6, rtol=0)


def test_a_small_cell_is_mmse_at_the_strongest_ap_alone():
    channel = network(6, 3, 1, antennas_per_ap=2)[0]
    found = fh.Uplink(None, detector=fh.SmallCellDetector()).sinr(channel)
    for user, antenna in enumerate(channel.gains.argmax(dim=0).tolist()):
        alone = fh.Channel(
            *(x[antenna : antenna + 2] for x in (channel.gains, channel.coefficients))
        )
        assert found[user] == approx(fh.Uplink(None).sinr(alone)[user])


@pytest.mark.parametrize("bits", [1, 8])
@pytest.mark.release
def test_local_combining_predicts_the_error_of_real_symbols_over_fading(bits, monkeypatch):
    channel = network(8, 4, 1000, antennas_per_ap=4, angular_spread_deg=15, deployment_seed=0)
    options = {"csi": "estimated", "pilots": fh.Pilots(2), "power_control": fh.FractionalPower()}
    uplink = fh.Uplink(fh.LocalCombining(bits), detector=fh.LargeScaleFadingDecoder(), **options)
    link = uplink.connect(channel.to(torch.float32), rng())
    real = link.measure("simulated", 198, rng(1)).mse.mean(dim=0)
    monkeypatch.setattr(streams, "_ROUNDS", 128)  # so that the prediction is as sharp as the test
    assert (db(real) - db(uplink.measure(channel[0], "model").mse)).abs().max() < 0.5
    assert link.pilot_bits == 0
    assert link.data_bits(rng()).mean() == approx(bits * 4 * 400, rel=0.02)


@pytest.mark.release
def test_the_books_running_example_has_its_three_rates(tmp_path):
    overrides = ["channel=book", "channel.angular_spread_deg=15", "csi=estimated", "method=model"]
    overrides += ["bits=16", "reports=[]", "design=[analytic]"]
    central, small = (
        results(tmp_path / d, *overrides, "evaluation.num_drops=128", f"detector={d}")[0]
        for d in ("mmse", "small_cell")
    )
    assert central["spectral_efficiency"] == pytest.approx(7.78, abs=0.15)
    assert small["spectral_efficiency"] == pytest.approx(5.12, abs=0.15)
    rows = results(tmp_path / "l", *overrides, "evaluation.num_drops=16", "design=[analytic,local]")
    loss = rows[0]["spectral_efficiency"] - rows[-1]["spectral_efficiency"]
    assert central["spectral_efficiency"] - loss == pytest.approx(5.56, abs=0.15)


@pytest.mark.parametrize("exponent", [-0.5, 0.5])
def test_fractional_power_equals_a_loop_over_users(exponent):
    channel = network(20, 6, 1)[0]
    clusters = [set(column.topk(2).indices.tolist()) for column in channel.gains.T]
    values = [channel.gains[list(aps), k].sum() ** exponent for k, aps in enumerate(clusters)]
    for k, share in enumerate(fh.FractionalPower(exponent, cluster_size=2)(channel)):
        peers = [values[j] for j in range(6) if clusters[j] & clusters[k]]
        assert share == approx(values[k] / max(peers))

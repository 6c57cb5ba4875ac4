import math
from unittest import mock

import pytest
import torch
from scipy.special import j0

import fhtorch as fh
from tests import parts
from tests.builtin import BUILT_IN
from tests.commands import TINY, call, results
from tests.support import approx, db, gaussian, network, rng

FAULTS = [{"ageing": 0.999}, {"interferer_db": -10}, {"phase_noise_deg": 2}]


@torch.no_grad()
def mean_db(codec, channel, faults, method="simulated", csi="perfect"):
    uplink = fh.Uplink(codec, csi=csi, impairments=fh.Impairments(**faults)).eval()
    return db(uplink.sinr(channel, method, 400, rng())).mean().item()


def test_the_data_meet_a_channel_of_that_correlation_and_the_same_power():
    channel = network(50, 10, 100)
    aged = fh.Impairments(ageing=0.8).levels(channel, rng(1)).disturb(channel, rng()).coefficients
    old, new = (each / channel.gains.sqrt() for each in (channel.coefficients, aged))
    assert (new * old.conj()).mean().real == approx(0.8, abs=0.01)
    assert new.abs().square().mean() == approx(1, abs=0.015)
    walking = fh.Impairments(speed_kmh=36, delay_ms=5, carrier_ghz=2.998)
    assert walking.correlation == approx(j0(math.pi), abs=1e-3)


@pytest.mark.parametrize("faults", [*FAULTS, {"ageing": [0.9, 1], "phase_noise_deg": [10, 30]}])
def test_what_is_told_leaves_noise_of_unit_power(faults):
    channel, symbols = network(8, 4, 2000, antennas_per_ap=2), gaussian(2000, 4, 8)
    link = fh.Uplink(None, impairments=fh.Impairments(**faults)).connect(channel, rng())
    error = link.send(symbols, rng(1)).samples - link.channel.coefficients @ symbols
    assert error.abs().square().mean() == approx(1, rel=0.02)


def test_phase_noise_caps_one_antennas_sinr_by_its_closed_form():
    channel = fh.Channel(torch.full((1, 1), 1e8), torch.full((1, 1), 1e4 + 0j))
    uplink = fh.Uplink(None, impairments=fh.Impairments(phase_noise_deg=20))
    assert uplink.sinr(channel, None, 200_000, rng()) == approx(
        1 / math.expm1(math.radians(20) ** 2), rel=0.02
    )


def test_an_interferer_has_a_users_power_less_its_level():
    channel = network(30, 1, 400)
    own = (
        fh.Impairments(interferer_db=-20, told=True).levels(channel, rng(1)).disturb(channel, rng())
    )
    told = own.scale.pow(-2) - 1
    torch.testing.assert_close(told.sort().values, channel.gains[..., 0].sort().values / 100)
    assert (own.coefficients[..., -1].abs().square() / told).mean() == approx(1, rel=0.03)


@pytest.mark.parametrize("rho", [0.99, 0.999, 0.9999])
@pytest.mark.release
def test_told_of_ageing_modulo_from_gains_stays_within_2_db_of_no_quantization(rho):
    channel, codec = (
        network(200, 40, 3).to(torch.float32),
        fh.ModuloCodec(4, per_link=True, needs="gains"),
    )
    # That is the SINR of a receiver that does not know each block's gain, which real symbols reach.
    ours, limit = (mean_db(each, channel, {"ageing": rho}, "model") for each in (codec, None))
    assert mean_db(codec, channel, {"ageing": rho}) > ours > limit - 2


@pytest.mark.parametrize("faults", FAULTS)
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_being_told_never_costs(faults, csi):
    channel = network(60, 12, 6)
    told, untold = (mean_db(None, channel, faults | {"told": t}, csi=csi) for t in (True, False))
    assert told > untold - 0.1


@pytest.mark.parametrize("faults", [*FAULTS, {"ageing": 0.99}])
@pytest.mark.parametrize("needs", ["gains", "all channels"])
@pytest.mark.release
def test_untold_modulo_adapts_and_stays_above_entropy_coding(faults, needs):
    channel, codec = network(100, 20, 6), fh.ModuloCodec(4, per_link=True, needs=needs)
    untold = faults | {"told": False}
    plain = mean_db(fh.EntropyCodec(4, per_link=True), channel, untold)
    assert mean_db(codec, channel, untold) > plain
    with mock.patch("fhtorch.link.uplink._WARM_UP_BLOCKS", 0):
        assert mean_db(codec, channel, untold) < plain


@pytest.mark.parametrize("name", [n for n, m in BUILT_IN.items() if isinstance(m(), fh.Codec)])
@pytest.mark.slow
def test_every_codec_runs_under_all_faults_at_once(name):
    faults = {"packet_loss": 0.2} | {key: level for each in FAULTS for key, level in each.items()}
    uplink = fh.Uplink(
        BUILT_IN[name](),
        csi="estimated",
        ofdm_domain="frequency",
        impairments=fh.Impairments(**faults),
    )
    channel = fh.multipath(network(12, 3, 2, antennas_per_ap=2, angular_spread_deg=15), 2, 2, rng())
    assert uplink.double().eval().sinr(channel, None, 50, rng()).isfinite().all()
    assert not fh.check_link(uplink, channel)


def test_a_fitted_receiver_does_not_learn_the_aged_channel():
    channel, faults = network(drops=16), {"ageing": 0.9}
    assert mean_db(parts.Noisy(0.01), channel, faults) < mean_db(None, channel, faults) + 0.3


def test_the_command_names_its_impairments_and_refuses_wrong_ones(tmp_path):
    rows = results(tmp_path / "run", *TINY, "impairments.ageing=[0.99,1]", "impairments.told=false")
    assert {row["method"] for row in rows} == {"simulated"}
    assert "ageing \\[0.99, 1], untold" in (tmp_path / "run" / "summary.md").read_text()
    for overrides, message in [
        (["impairments.ageing=2"], "impairments.ageing must be a finite number from -1 to 1"),
        (["impairments.ageing=0.9", "impairments.speed_kmh=3"], "not both"),
        (["impairments.packet_loss=[0,0.1,0.2]"], "a number or [low, high]"),
        (["impairments.phase_noise_deg=1", "method=exact"], "does not hold under ageing"),
    ]:
        assert message in call(*TINY, *overrides, f"hydra.run.dir={tmp_path}/wrong")

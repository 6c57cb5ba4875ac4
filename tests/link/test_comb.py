import numpy as np
import pytest
import torch

import fhtorch as fh
from fhtorch.core.extras import sionna
from tests.commands import TINY, call, results
from tests.support import approx, db, network, rng


@pytest.mark.parametrize("model", "AD")
def test_carriers_are_correlated_and_fade_as_in_sionnas_own_tdl(model):
    phy = sionna("tests")
    phy.config.seed = 0
    line = phy.channel.tr38901.TDL(model, 300e-9, 3.5e9)
    theirs = phy.channel.cir_to_ofdm_channel(120e3 * torch.arange(16), *line(20000, 1, 1.0))
    channel = fh.multipath(network(50, 20, 20), 16, fh.DelayProfile.tdl(model, 300, 120), rng())
    ours = (channel.coefficients / channel.gains.sqrt()).movedim(1, -1)
    ours, theirs = ours.reshape(-1, 16), theirs.reshape(-1, 16).to(ours)
    found, expected = ((h * h[:, :1].conj()).mean(dim=0) for h in (ours, theirs))
    torch.testing.assert_close(found, expected, atol=0.03, rtol=0)
    assert ours.abs().pow(4).mean() == approx(theirs.abs().pow(4).mean(), rel=0.05)


def test_new_fading_keeps_the_delay_profile():
    channel = fh.refade(fh.multipath(network(), 8, 1, rng()), rng(1))
    torch.testing.assert_close(channel.coefficients[:, 0], channel.coefficients[:, 5])


def test_interpolation_is_the_plain_lmmse_estimate_over_all_carriers():
    profile = fh.DelayProfile.tdl("C", 1000, 60)
    channel = fh.multipath(network(3, 4, 1)[0], 12, profile, rng())
    found = fh.Uplink(None, csi="estimated", pilots=fh.Pilots(comb=2)).estimate(channel, rng())
    correlation = profile.response(12) @ profile.response(12).conj().T
    for user, gain in enumerate(channel.gains[0, 0].tolist()):
        teeth, prior = slice(user // 2, None, 2), gain * correlation
        seen = np.linalg.solve(prior[teeth, teeth] + np.eye(6) / 2, prior[teeth])
        expected = np.diag(prior - prior[:, teeth] @ seen).real
        np.testing.assert_allclose(found.error_var[:, 0, user], expected, rtol=1e-6)


@pytest.mark.parametrize("spread", [None, 10])
@pytest.mark.parametrize("pilots", [fh.Pilots(comb=1), fh.Pilots(comb=4), fh.Pilots(1, comb=3)])
def test_interpolated_estimates_have_the_error_that_they_state(pilots, spread):
    flat = network(8, 6, 150, antennas_per_ap=2, angular_spread_deg=spread)
    channel = fh.multipath(flat, 24, fh.DelayProfile.tdl("A", 1000), rng())
    uplink = fh.Uplink(None, csi="estimated", pilots=pilots)
    found = uplink.estimate(channel, rng(1))
    error = (found.coefficients - channel.coefficients).abs().square()
    assert (error / found.error_var).mean() == approx(1, abs=0.03)
    if spread is None:
        planned = uplink.connect(channel, rng(1)).wire.frame.error_share() * flat.gains[:, None]
        assert db(planned).mean() == approx(db(found.error_var.mean(dim=1)).mean(), abs=0.3)


@pytest.mark.parametrize(
    "codec",
    [fh.BlockFloatingPoint(6), fh.EntropyCodec(3), fh.ModuloCodec(4, per_link=True, needs="gains")],
)
def test_a_comb_spares_pilots_behind_a_codec(codec):
    channel = fh.multipath(network(24, 8, 2), 24, fh.DelayProfile.tdl("A"), rng())
    rates = []
    for pilots in (fh.Pilots(), fh.Pilots(comb=4)):
        uplink = fh.Uplink(
            codec, csi="estimated", pilots=pilots, ofdm_domain="frequency", block_length=28
        ).eval()
        share = uplink.connect(channel, rng()).wire.frame.num_symbols / 28
        rates.append(share * uplink.sinr(channel, None, 100, rng()).log1p().mean())
    assert share == 26 / 28
    assert rates[1] > rates[0]


@pytest.mark.slow
def test_the_command_takes_a_tdl_profile_and_a_comb(tmp_path):
    ofdm = [*TINY, "ofdm.carriers=12", "ofdm.tdl=C", "csi=estimated", "pilots.comb=2"]
    results(tmp_path / "run", *ofdm)
    summary = (tmp_path / "run" / "summary.md").read_text()
    assert "TDL-C of 100 ns" in summary
    assert "2 dft pilots on a comb of 2" in summary
    turning = ["design=[analytic,transform]", "channel.antennas_per_ap=2", "ofdm.domain=frequency"]
    for overrides, message in [
        (["ofdm.tdl=F"], "ofdm.tdl must be"),
        (["ofdm.taps=2"], "takes the place of ofdm.taps"),
        (["pilots.comb=13"], "needs at least as many carriers"),
        (turning, "cannot be interpolated"),
    ]:
        assert message in call(*ofdm, *overrides, f"hydra.run.dir={tmp_path}/wrong")

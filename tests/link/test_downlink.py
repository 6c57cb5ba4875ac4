import math

import pytest
import scipy.io
import torch

import fhtorch as fh
from fhtorch.codecs.downlink.feedback import Feedback, quantize
from fhtorch.link.broadcast import users_state
from tests.commands import BRIEF, SMALL, TINY, call, results
from tests.support import DATA_DIR, approx, db, gaussian, needs_data, network, rng

CODECS = {
    "uniform": lambda: fh.UniformQuantizer(2, learnable=True),
    "signs": lambda: fh.UniformQuantizer(1, step=4.0),
    "lloyd_max": lambda: fh.NonuniformQuantizer(3),
    "bfp": lambda: fh.BlockFloatingPoint(3),
    "shaped": lambda: fh.NoiseShaping(2.5, learnable=True),
    "shaped_learned": lambda: fh.LearnedShaping(2),
    "at_aps": lambda: fh.PrecodingAtAPs(3),
}
DOWN = ("direction=downlink", *TINY, "design=[analytic]")


class Direct(fh.DownlinkCodec):
    def __init__(self, leak=0.0):
        super().__init__()
        self.leak = leak

    def layout(self, known):
        return fh.Words((known.antennas_per_ap, known.num_symbols, 2), levels=256)

    def encode(self, x, known):
        return torch.view_as_real(x).unflatten(-3, (known.num_aps, -1)) * 40 + 127.5

    def decode(self, words, known):
        x = torch.view_as_complex((words - 127.5) / 40)
        return x + self.leak * x.mean(dim=-3, keepdim=True)


class Loud(fh.Precoder):
    def forward(self, state):
        return 50 * state.coefficients


def rates(response, is_pooled):
    state = users_state(response, is_pooled)
    eye = torch.eye(response.shape[-1], dtype=torch.cdouble)
    gain, residual = state.gain_and_residual(eye.expand_as(state.coefficients))
    return (1 + gain.abs().square() / residual).log2()


@needs_data
@pytest.mark.parametrize("every", [False, True])
def test_the_books_drop_gives_each_users_rate(every):
    book = scipy.io.loadmat(DATA_DIR / "book_downlink_small.mat")
    true, known = (10 * torch.tensor(book[key]).transpose(0, 1) for key in ("H", "Hhat"))
    error = 100 * torch.tensor(book["C"]).permute(2, 3, 0, 1).contiguous().expand(
        100, -1, -1, -1, -1
    )
    gains = 100 * 10 ** (torch.tensor(book["gainOverNoisedB"]) / 10).repeat_interleave(2, dim=0)
    pilot = torch.tensor(book["pilotIndex"][:, 0].astype(int) - 1).expand(100, -1)
    noise, size = torch.ones(100, 18).double(), 9 if every else None
    state = fh.ChannelState(known.contiguous(), noise, gains.expand(100, -1, -1), error, 2, pilot)
    precoders = {
        "MMSE": fh.CentralPrecoder(fh.PartialMMSEDetector(size, all_users=True), "fractional"),
        "P_MMSE": fh.CentralPrecoder(fh.PartialMMSEDetector(size), "fractional"),
        "L_MMSE": fh.LocalPrecoder("mmse", size),
        "LP_MMSE": fh.LocalPrecoder("partial", size),
    }
    compared = 0
    for name, precoder in precoders.items():
        response = math.sqrt(2) * true.mH @ precoder(state)
        found = {"Gen_SE": rates(response[None], False).mean(dim=0), "SE": rates(response, True)}
        for kind, values in found.items():
            key = f"{kind}_{name}" + "_all" * every
            if key in book:
                expected, compared = torch.tensor(book[key])[:, 0], compared + 1
                torch.testing.assert_close(197 / 200 * values, expected, atol=1e-6, rtol=0)
    assert compared == 6


def test_the_default_is_regularized_zero_forcing_with_the_busiest_ap_at_its_limit():
    channel = network(12, 3, 1, antennas_per_ap=2)[0]
    g = channel.coefficients
    weights = g @ torch.linalg.inv(g.mH @ g + torch.eye(3))
    weights = weights / weights.norm(dim=0)
    power = (3**0.5 * g.mH @ weights / weights.reshape(12, -1).norm(dim=1).max()).abs().square()
    expected = power.diag() / (power.sum(dim=1) - power.diag() + 1)
    torch.testing.assert_close(fh.Downlink(ap_power=3).sinr(channel), expected)


def test_maximum_ratio_to_users_who_know_their_mean_gain_has_its_closed_form():
    channel = network(6, 3, 1, antennas_per_ap=4)[0]
    gains = channel.gains[::4]
    power = gains.sqrt() / gains.sqrt().sum(dim=1, keepdim=True)
    expected = 4 * (power * gains).sqrt().sum(dim=0).square() / (gains.sum(dim=0) + 1)
    link = fh.Downlink(precoder=fh.LocalPrecoder("mr"), users_know="mean", fadings=20000)
    torch.testing.assert_close(link.sinr(channel, generator=rng()), expected, rtol=0.05, atol=0)


@pytest.mark.parametrize("users_know", ["block", "mean"])
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_the_closed_form_and_a_fine_codec_agree_with_simulation(users_know, csi):
    channel, options = network(), {"users_know": users_know, "csi": csi, "fadings": 16}
    exact, simulated = (
        db(fh.Downlink(**options).sinr(channel, method, 6400, rng())).mean()
        for method in ("exact", "simulated")
    )
    fine = fh.Downlink(fh.UniformQuantizer(16), **options).sinr(channel, None, 6400, rng())
    assert simulated == approx(exact, abs=0.1)
    assert db(fine).mean() == approx(exact, abs=0.3)


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("precoder", [None, fh.LocalPrecoder("mr"), Loud()])
def test_no_ap_exceeds_its_power_with_the_quantization_error_included(name, precoder):
    link = fh.Downlink(CODECS[name](), precoder=precoder, ap_power=2).double().eval()
    x = link.radiate(network(12, 3, 6, antennas_per_ap=2), gaussian(6, 3, 200), rng())
    busiest = x.abs().square().reshape(6, 12, -1).sum(dim=-1).amax(dim=-1) / 200
    assert 0.5 < busiest.max() <= 2


@pytest.mark.parametrize("name", CODECS)
def test_every_codec_keeps_its_contract_its_budget_and_its_gradients(name):
    codec, channel = CODECS[name](), network(12, 3, 2, antennas_per_ap=2).to(torch.float32)
    link = fh.Downlink(codec, csi="estimated", symbols="16qam")
    assert fh.check_link(link, channel) == []
    bits = 3 + 1 / 3 + 0.01 if name == "bfp" else codec.bits
    assert bits - 1.01 < link.connect(channel, rng()).sent_bits().max() <= bits
    if trained := [p for p in link.parameters() if p.requires_grad]:
        db(link.sinr(channel, None, 100, rng())).mean().backward()
        assert all(p.grad.isfinite().all() for p in trained)
        assert trained[0].grad.all()


def test_pilots_cross_the_fronthaul_first_unless_the_aps_precode():
    channel = network()
    links = [fh.Downlink(c, csi="estimated") for c in (fh.NoiseShaping(3), fh.PrecodingAtAPs(3))]
    assert links[0].connect(channel).pilot_bits.unique().item() == 2 * 3 * 4
    assert links[1].connect(channel).pilot_bits == 0
    finer = fh.Downlink(
        fh.NoiseShaping(3), csi="estimated", pilot_quantizer=fh.UniformQuantizer(10)
    )
    coarse, fine = (db(link.sinr(channel, None, 400, rng())).mean() for link in (links[0], finer))
    assert fine > coarse + 5


def test_successive_rounding_is_the_plain_recursion():
    rows, u = 3 * gaussian(30, 4), 0.2 * gaussian(30, 7, seed=1)
    leak = torch.rand(30, generator=rng()).double()
    feedback = Feedback.of(rows, leak)
    found = (quantize(u, torch.full((30, 7, 1), 4.0).double(), feedback) + 0.5) / 4 - 0.5
    cost = rows @ rows.mH + torch.diag(leak)
    whole, wanted, free, q = cost + torch.eye(30), cost @ u, feedback.order.tolist(), 0 * u
    while free:  # the best of all that are still free, given those that are fixed
        best = torch.linalg.solve(whole[free][:, free], (wanted - whole @ q)[free])[0]
        rounded = ((torch.view_as_real(best) * 4).floor().clamp(-2, 1) + 0.5) / 4
        q[free.pop(0)] = torch.view_as_complex(rounded)
    torch.testing.assert_close(torch.view_as_complex(found), q)


# Floors for the paper's network that were set before the codec was written, from a prototype.
@pytest.mark.slow
@pytest.mark.parametrize(("bits", "target_db"), [(2, 25), (3, 39), (4, 49)])
def test_noise_shaping_meets_its_targets_from_real_bytes(bits, target_db):
    codec, found = fh.NoiseShaping(bits), []
    for drop in range(3):
        channel, symbols = network(200, 40, 1, seed=drop)[0], gaussian(40, 400, seed=drop)
        packets = codec.compress(fh.Downlink().radiate(channel, symbols), channel)
        assert max(map(len, packets)) == 100 * bits
        x = codec.decompress(packets, channel, 400)
        heard = channel.coefficients.mH @ x / x.abs().square().mean(dim=1).max().sqrt().clamp(min=1)
        gain = torch.linalg.vecdot(symbols, heard) / torch.linalg.vecdot(symbols, symbols)
        error = (heard - gain[:, None] * symbols).abs().square().mean(dim=1)
        found.append(db(gain.abs().square() / (error + 1)).mean())
    assert sum(found) / 3 > target_db


def test_an_ap_radiates_from_its_own_packet_alone_at_any_scale():
    channel, codec = network(8, 2, 1)[0], fh.NoiseShaping(3)
    x = fh.Downlink().radiate(channel, gaussian(2, 50))
    packets = codec.compress(x, channel)
    whole = codec.decompress(packets, channel, 50)
    alone = codec.decompress([packets[0], *[None] * 7], network(8, 2, 1, seed=9)[0], 50)
    assert torch.equal(alone[0], whole[0])
    assert not alone[1:].any()
    scaled = codec.decompress(codec.compress(1024 * x, channel), channel, 50)
    torch.testing.assert_close(scaled, 1024 * whole)


def test_qam_symbols_reach_the_aps_exactly():
    channel, symbols = network(4, 2, 1, antennas_per_ap=2)[0], gaussian(2, 50)
    symbols = torch.view_as_complex(torch.view_as_real(symbols).sign()) / 2**0.5
    sent = fh.Downlink(fh.PrecodingAtAPs(1), symbols="qpsk").radiate(channel, symbols)
    local = fh.Downlink(precoder=fh.LocalPrecoder(), symbols="qpsk").radiate(channel, symbols)
    torch.testing.assert_close(sent / sent.norm(), local / local.norm())


def test_ageing_takes_the_gain_of_shaping_and_a_lost_packet_undoes_it():
    channel = network(60, 12, 3)

    def gain_db(**faults):
        links = (fh.Downlink(c, impairments=fh.Impairments(**faults)) for c in codecs)
        shaped, plain = (db(link.sinr(channel, None, 200, rng())).mean() for link in links)
        return shaped - plain

    codecs = fh.NoiseShaping(4), fh.UniformQuantizer(4)
    assert gain_db() > 20 > 10 > gain_db(ageing=0.99) > 0
    assert gain_db(packet_loss=0.2) < 5


def test_a_codec_of_ones_own_runs_and_one_that_reads_its_neighbours_is_refused():
    fh.check_part(Direct())
    fh.check_part(Loud())
    assert db(fh.Downlink(Direct()).sinr(network())).mean() > 25
    with pytest.raises(fh.ContractError, match="more than its own words"):
        fh.check_part(Direct(leak=0.5))


@pytest.mark.slow
def test_the_command_trains_evaluates_resumes_and_loads_a_downlink(tmp_path):
    designs = "design=[analytic,searched,learned,bfp,shaped,shaped_learned,at_aps]"
    overrides = ["direction=downlink", *SMALL, *BRIEF, "bits=3", designs, "budget=per_link"]
    overrides += ["design.shaped.search_drops=1", "symbols=16qam", "code_rate=0.5"]
    rows = results(tmp_path / "run", *overrides)
    assert {row["direction"] for row in rows} == {"downlink"}
    assert [row["design"] for row in rows if row["over_budget"] == "True"] == ["bfp"]
    assert rows[5]["gain_db"] > 5
    assert rows[5]["block_error_rate"] == 0 < rows[-1]["block_error_rate"]
    (tmp_path / "run" / "records" / "shaped_learned-3bit.json").unlink()
    assert results(tmp_path / "run", *overrides) == rows
    larger = results(tmp_path / "larger", "evaluate", tmp_path / "run", "channel.num_aps=24")
    assert larger[6]["sinr_db"] > rows[6]["sinr_db"]
    link = fh.load_link(tmp_path / "run", 3, "shaped_learned")
    assert (type(link), type(link.quantizer)) == (fh.Downlink, fh.LearnedShaping)


@pytest.mark.slow
def test_training_widens_a_step_that_starts_too_narrow(tmp_path):
    overrides = [
        "trainer.max_steps=60",
        "trainer.start_ratio=0.4",
        "design=[analytic,learned]",
        "trainer.learning_rate=0.15",
    ]
    assert results(tmp_path, *DOWN, *overrides)[2]["gain_db"] > -1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["design=[analytic,entropy]"], "encodes at the APs"),
        (["design=[analytic,allocated]"], "no single set of levels"),
        (["design=[analytic,agc]"], "gain_control does not carry over"),
        (["detector=zf"], "detector=zf does not carry over"),
        (["receiver=full"], "set receiver=statistical"),
        (["impairments.interferer_db=0"], "sends to the APs"),
        (["method=exact"], "only without a codec"),
        (["ofdm.carriers=4"], "set ofdm.domain=frequency"),
        (["downlink.users_know=mean", "downlink.fadings=1"], "downlink.fadings must be"),
        (["direction=uplink", "design=[analytic,shaped]"], "set direction=downlink"),
        (["direction=uplink", "precoder=mr"], "belongs to direction=downlink"),
    ],
)
def test_what_does_not_carry_over_is_refused_with_its_reason(tmp_path, overrides, message):
    assert message in call(*DOWN, *overrides, f"hydra.run.dir={tmp_path}")


@pytest.mark.parametrize("precoder", ["partial", "local", "local_partial", "mr"])
def test_every_precoder_runs_on_carriers_to_users_who_know_their_mean(tmp_path, precoder):
    overrides = [f"precoder={precoder}", "downlink.users_know=mean", "downlink.fadings=4"]
    overrides += ["csi=estimated", "pilots.length=2", "ofdm.carriers=2", "ofdm.domain=frequency"]
    unquantized, analytic = results(tmp_path, *DOWN, *overrides, "bits=10")
    assert analytic["precoder"] == precoder
    assert analytic["sinr_db"] == pytest.approx(unquantized["sinr_db"], abs=1)

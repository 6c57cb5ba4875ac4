import math
import sys

import pytest
import torch

import fhtorch as fh
from fhtorch.nr import ldpc as coded
from tests.commands import TINY, call, results
from tests.support import approx, db, gaussian, network, rng


@pytest.mark.parametrize(
    ("symbols", "count", "snr"), [("qpsk", 2, 1), ("16qam", 4, 10), ("64qam", 8, 60)]
)
def test_the_usable_rate_of_qam_is_its_mutual_information(symbols, count, snr):
    rail = torch.arange(count).double() - (count - 1) / 2
    points = torch.complex(*torch.cartesian_prod(rail, rail).T)
    points, noise = points * (snr / points.abs().square().mean()).sqrt(), gaussian(100_000, 1)
    sent = points[torch.randint(len(points), (100_000, 1))]
    confusion = (noise.abs().square() - (sent + noise - points).abs().square()).logsumexp(dim=1)
    expected = math.log2(len(points)) - confusion.mean() / math.log(2)
    assert fh.usable_rate(torch.tensor(float(snr)), symbols).item() == approx(expected, abs=0.015)


def test_the_usable_rate_stops_at_the_highest_modulation():
    assert fh.usable_rate(torch.tensor([3.0, 1e6])).tolist() == approx([2, 8])
    assert fh.usable_rate(torch.tensor([0, 1e6]), "64qam", 4).tolist() == approx([0, 4], abs=1e-6)


@pytest.mark.parametrize(("symbols", "bits"), [("qpsk", 4), ("qpsk", 8), ("16qam", 8)])
def test_with_qam_a_receiver_that_knows_more_is_no_worse(symbols, bits):
    channel = network(200, 40, 8).to(torch.float32)
    statistical, conditional, full = (
        db(fh.Uplink(fh.UniformQuantizer(bits), r, symbols).sinr(channel, None, 1000, rng())).mean()
        for r in ("statistical", "conditional", "full")
    )
    assert min(conditional, full) > statistical


@pytest.mark.release
def test_one_users_block_errors_lie_within_a_fifth_of_a_db_of_sionnas_own():
    phy = pytest.importorskip("sionna.phy")
    phy.config.seed, count = 1, 250
    encoder = phy.fec.ldpc.LDPC5GEncoder(400, 800, 4)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)

    def sionna(snr_db):
        bits, noise_var = (
            phy.mapping.BinarySource()([count, 400]),
            torch.tensor(10 ** (-snr_db / 10)),
        )
        y = phy.channel.AWGN()(phy.mapping.Mapper("qam", 4)(encoder(bits)), noise_var)
        decoded = decoder(phy.mapping.Demapper("app", "qam", 4)(y, noise_var))
        return (decoded != bits).any(dim=-1).float().mean()

    for snr_db in (6.0, 6.6):
        gains = torch.full((count, 1, 1), 10 ** (snr_db / 10))
        link = fh.Uplink(None, symbols="16qam").connect(fh.Channel(gains, 1j * gains.sqrt()))
        ours = fh.block_errors(link, 0.5, rng()).float().mean()
        assert sionna(snr_db + 0.2) < ours < sionna(snr_db - 0.2)


def test_the_command_reports_lost_blocks(tmp_path):
    pytest.importorskip("sionna")
    overrides = ["symbols=64qam", "code_rate=0.75", "design=[analytic]", "bits=[1,10]"]
    assert [row["block_error_rate"] for row in results(tmp_path, *TINY, *overrides)] == [0, 1, 0]


def test_without_the_extra_a_code_rate_gives_the_install_command(tmp_path, monkeypatch):
    coded._chain.cache_clear()
    monkeypatch.setitem(sys.modules, "sionna.phy.fec.ldpc", None)
    error = call(*TINY, "symbols=qpsk", "code_rate=0.5", f"hydra.run.dir={tmp_path}")
    assert "pip install '.[coding]'" in error


@pytest.mark.parametrize("code_rate", [0.2, 0.926])
@pytest.mark.parametrize("block_length", [196, 197, 199])
def test_the_lowest_and_the_highest_code_rate_hold_at_any_length(code_rate, block_length):
    uplink = fh.Uplink(None, symbols="16qam", block_length=block_length)
    assert not fh.block_errors(uplink.connect(network(drops=1)), code_rate, rng()).any()

"""Settings that once gave a wrong number, a traceback or a hang."""

import functools
import itertools
import subprocess
import sys
from unittest import mock

import pytest
import torch

import fhtorch as fh
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.evaluation.measure import evaluate
from fhtorch.lab.experiment import plan
from tests.commands import BRIEF, TINY, call, finish, results, start
from tests.support import approx, db, network, rng


def test_a_fitted_receiver_does_not_wait_for_lost_packets():
    channel, faults = network(24, 4, 20), fh.Impairments(packet_loss=0.1)
    links = (
        fh.Uplink(None, r, csi="estimated", impairments=faults) for r in ("fitted", "statistical")
    )
    fitted, stated = (db(link.sinr(channel, "simulated", generator=rng())).mean() for link in links)
    assert fitted == approx(stated, abs=0.3)


def test_local_combining_predicts_its_sinr_under_a_direct_path():
    drop = network(8, 2, 1, edge_snr_db=-20)[0]
    codecs = fh.LocalCombining(8, rician_factor_db=20), fh.LocalCombining(8)
    links = [fh.Uplink(c, detector=fh.LargeScaleFadingDecoder()).eval() for c in codecs]
    told, untold = (db(link.sinr(drop, "model")).mean() for link in links)
    blocks, sent = (
        fh.refade(drop.expand([400]), rng(), 20),
        torch.randn(400, 2, 50, dtype=torch.cdouble, generator=rng(1)),
    )
    found, sent = (x.movedim(0, 1).flatten(1) for x in (links[0](blocks, sent, rng(2)), sent))
    gain = (found * sent.conj()).mean(-1, keepdim=True) / sent.abs().square().mean(-1, keepdim=True)
    true = db(gain[:, 0].abs().square() / (found - gain * sent).abs().square().mean(-1)).mean()
    assert told == approx(true, abs=1)
    assert abs(untold - true) > 2


SETTINGS = [
    "channel.rician_factor_db=20",
    "channel.angular_spread_deg=10",
    "snr_shift_db=-20",
    "csi=estimated",
    "power=fractional",
    "turns=2",
    "impairments.ageing=0.9",
    "impairments.packet_loss=0.4",
    "impairments.phase_noise_deg=10",
    "impairments.interferer_db=10",
    "impairments.ageing=0.9 impairments.told=false",
    "impairments.packet_loss=0.4 impairments.told=false",
    "ofdm.carriers=2 ofdm.tdl=D ofdm.domain=frequency",
]


@pytest.mark.parametrize(
    "design",
    [
        "analytic",
        "agc",
        "allocated",
        "bfp",
        "transform",
        "modulo",
        "planned",
        "local",
        "wyner_ziv",
        "gamp",
    ],
)
@pytest.mark.release
def test_every_setting_changes_a_designs_result_or_is_refused(design):
    @functools.cache
    def sinr_db(setting):
        given = [*TINY, f"design=[{design}]", "channel.num_aps=6", "channel.antennas_per_ap=2"]
        try:
            (case,) = plan({"": compose_config([*given, *setting.split()])})[1]
        except ValueError:
            return None
        link = case.link(design, 4)
        return evaluate(case, link, case.methods(design, link).test, lambda *_: None)[
            "drop_sinr_db"
        ]

    assert sinr_db("") is not None
    idle = [each for each in SETTINGS if sinr_db(each) == approx(sinr_db(""), abs=1e-3)]
    assert idle == (["turns=2"] if design == "wyner_ziv" else [])  # its file sets its own turns


@pytest.mark.parametrize(
    "make",
    [
        fh.UniformQuantizer,
        fh.BlockFloatingPoint,
        *(
            functools.partial(kind, per_link=per_link)
            for kind in (fh.EntropyCodec, fh.ModuloCodec, fh.ClosedFormModulo, fh.PlannedCodec)
            for per_link in (True, False)
        ),
        functools.partial(fh.ModuloCodec, per_link=True, needs="gains"),
    ],
)
@pytest.mark.release
def test_more_bits_never_do_worse(make):
    drops = (
        fh.ChannelGenerator(67, 40)(10, rng())[4:] if "needs" in repr(make) else network(17, 10, 4)
    )
    channel = fh.refade(drops[None].expand((4, len(drops.gains))), rng())
    links = (fh.Uplink(make(bits)).eval().requires_grad_(False) for bits in (6, 9, 12, 16))
    for link in (links := list(links)):
        link.by_blocks = True  # so that all meet the same symbols and noise
    sinr_db = [db(link.sinr(channel, "simulated", 200, rng())).mean() for link in links]
    assert all(more > fewer - 0.02 for fewer, more in itertools.pairwise(sinr_db)), sinr_db


KERNELS = """
import torch, fhtorch as fh
channel = fh.ChannelGenerator(40, 16)(8, torch.Generator().manual_seed(0))
print(fh.Uplink(None).sinr(channel).log10().mean().item(), fh.Uplink(None).sinr(channel).shape)
"""


@pytest.mark.release
def test_kernels_run_without_a_cache_with_a_damaged_one_and_without_numba(tmp_path, monkeypatch):
    def outcome(preamble="", **variables):
        with monkeypatch.context() as patch:
            for name, value in {"NUMBA_CACHE_DIR": tmp_path, **variables}.items():
                patch.setenv(name, str(value))
            done = subprocess.run(
                [sys.executable, "-c", preamble + KERNELS], capture_output=True, text=True
            )
        assert not done.returncode, done.stderr
        return approx(float(done.stdout.split()[0])), done.stderr.count("UserWarning: Numba")

    value, said = outcome()
    cached = list(tmp_path.rglob("*.nb?"))
    assert said == 0 < len(cached)
    for path in cached:
        path.write_bytes(b"damaged")
    nowhere = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    for found in (outcome(), outcome(nowhere), outcome(NUMBA_DISABLE_JIT=1)):
        assert found == (value.expected, 1)
    assert outcome()[1] == 0


LBFGS = "optimizer._target_=torch.optim.LBFGS", "+optimizer.line_search_fn=strong_wolfe"


@pytest.mark.release
def test_lbfgs_trains_on_two_devices(tmp_path):
    given = "design=[analytic,learned]", "trainer.devices=2", "trainer.max_steps=4", "bits=8"
    status, errors = finish(start(*TINY, *LBFGS, *given, f"hydra.run.dir={tmp_path}"))
    assert not status, errors
    assert fh.read_results(tmp_path)["step_ratio"][2] != approx(1, abs=0.02)


def test_a_line_search_refuses_a_clipped_gradient(tmp_path):
    given = "trainer.gradient_clip=0.1", f"hydra.run.dir={tmp_path}"
    assert "line search needs the loss's true slope" in call(*TINY, *LBFGS, *given)


@pytest.mark.slow
def test_the_downlink_decodes_blocks_for_users_who_know_their_mean(tmp_path):
    given = "direction=downlink", "symbols=16qam", "code_rate=0.5", "downlink.users_know=mean"
    rows = results(
        tmp_path, *TINY, *given, "design=[analytic]", "bits=[1,8]", "precoder.power=equal"
    )
    assert rows[1]["block_error_rate"] > rows[2]["block_error_rate"]


class RarelyBroken(fh.MMSEDetector):
    def combiner(self, state):
        weights = super().combiner(state)
        return weights * (torch.nan if state.coefficients.shape[:-2] == (3,) else 1)


def test_a_nan_fails_its_own_row_and_names_its_design(tmp_path):
    table = fh.run([*TINY, "design=[analytic,agc]", {"design.rare": RarelyBroken}], tmp_path)
    assert list(table["sinr_db"].notna()) == [True, True, True, False]
    assert "Failed: rare at 4 bits: the SINR" in (tmp_path / "summary.md").read_text()


@pytest.mark.slow
def test_the_advice_for_training_under_untold_ageing_works(tmp_path):
    given = *TINY, "design=[learned_rates]", "impairments.ageing=0.99", "impairments.told=false"
    advice = call(*given, f"hydra.run.dir={tmp_path}").rpartition("set ")[2]
    assert results(tmp_path, *given, advice, *BRIEF)[1]["sinr_db"]


def test_drawing_a_5g_channel_starts_no_gpu():
    with mock.patch.object(torch.random, "fork_rng", wraps=torch.random.fork_rng) as fork:
        fh.UMiChannel(2, 2)(1)
    assert [call.kwargs.get("devices") is not None for call in fork.call_args_list] == [
        True
    ] * fork.call_count

import pytest
import torch

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config
from tests.commands import SMALL, TINY, call, results
from tests.support import ROOT, db, network, rng

LONGER = (*TINY, "trainer.max_steps=25", "trainer.validation_drops=16", "trainer.batch_size=8")
LONGER = (*LONGER, "evaluation.num_drops=64", "evaluation.num_symbols=400", "design=[analytic]")


def own(name, role, kind):
    return f"+design.{name}.{role}._target_=tests.parts.{kind}"


def by_design(rows):
    return {row["design"]: row for row in rows}


def test_a_quantizers_own_forward_reaches_the_table(tmp_path):
    row = results(tmp_path, *LONGER, "bits=8", own("own", "quantizer", "Roomy"))[-1]
    assert (row["method"], row["model_sinr_db"], row["sent_bits"]) == ("simulated", None, 8)
    assert row["gain_db"] > 2
    assert "exact SINR or simulated SINR" in (tmp_path / "summary.md").read_text()


def test_exact_is_refused_for_a_design_where_it_does_not_hold(tmp_path):
    error = call(
        *TINY, "method=exact", own("own", "codec", "Strongest"), f"hydra.run.dir={tmp_path}"
    )
    assert "design own: method exact needs a linear model" in error


def test_a_codec_with_only_forward_is_trained_counted_and_loaded(tmp_path):
    overrides = [own("own", "codec", "Coarse"), "channel.antennas_per_ap=2"]
    row = results(tmp_path, *LONGER, *overrides, "trainer.num_symbols=200")[-1]
    assert (row["method"], row["receiver"]) == ("simulated", "fitted")
    assert row["sent_bits"] == row["peak_link_bits"] == pytest.approx((12 * 200 + 16) / 800)
    assert fh.load_link(tmp_path, design="own").quantizer.quantizer.step < 0.3


@pytest.mark.slow
def test_each_design_trains_its_own_detector_and_moves_no_other(tmp_path):
    detector = "detector._target_=tests.parts.Loaded"
    alone = by_design(results(tmp_path / "a", *LONGER, detector, "design=[analytic,agc]"))
    beside = by_design(results(tmp_path / "b", *LONGER, detector, "design=[analytic,learned,agc]"))
    assert beside["agc"] == alone["agc"]
    designs = ("unquantized", "analytic", "learned")
    loadings = {fh.load_link(tmp_path / "b", design=d).detector.log_loading.item() for d in designs}
    assert len(loadings) == 3
    assert max(loadings) < 4.9


@pytest.mark.slow
def test_a_loaded_link_gives_the_sinr_of_its_row(tmp_path):
    overrides = [*LONGER, own("own", "detector", "Loaded"), "power=learned", "receiver=full"]
    row = results(tmp_path, *overrides)[-1]
    assert (row["detector"], row["power"]) == ("Loaded", "learned")
    link, drops = fh.load_link(tmp_path, 4, "own"), Case("", compose_config(overrides))
    found = torch.cat([link.sinr(channel) for channel, _ in drops.batches(("test",), 64)])
    assert db(found).mean().item() == pytest.approx(row["sinr_db"], abs=1e-3)
    assert link.power_control(network()).min() < 0.9


@pytest.mark.slow
def test_learned_power_lifts_the_weakest_users_beside_a_searched_step(tmp_path):
    overrides = [*LONGER, "objective=weakest", "design=[analytic,searched]"]
    full, learned = (results(tmp_path / p, *overrides, f"power={p}") for p in ("full", "learned"))
    assert learned[1]["objective"] > full[1]["objective"] + 0.2
    assert learned[2]["step_ratio"] != 1


def test_a_link_of_format_1_loads_whole():
    link = fh.load_link(ROOT / "tests/release/first/finished", 4, "two_steps")
    assert (link.csi, type(link.pilot_quantizer)) == ("estimated", fh.UniformQuantizer)
    assert link.sinr(network(8, 2), generator=rng()).isfinite().all()


def test_a_checkpoint_cannot_name_anything_but_a_module(tmp_path):
    results(tmp_path, *SMALL, *TINY, "design=[analytic]")
    path = tmp_path / "checkpoints/analytic-4bit.pt"
    stored = torch.load(path)
    stored["parts"]["detector"] = {"target": "os.getcwd", "arguments": {}}
    torch.save(stored, path)
    with pytest.raises(ValueError, match="not an imported module class"):
        fh.load_link(tmp_path, 4, "analytic")

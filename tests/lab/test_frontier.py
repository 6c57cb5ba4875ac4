import pytest
import torch

import fhtorch as fh
from tests.commands import TINY, call, results
from tests.support import db, network, read_csv, rng


def test_everything_is_counted_for_the_released_designs(tmp_path):
    rows = results(tmp_path, *TINY, "design=[analytic,agc,blind,allocated,bfp]")[1:]
    found = [[row[f"{key}_bits"] for key in ("sent", "peak_link", "feedback")] for row in rows]
    assert found[:3] == [[4, 4, 0], [4.04, 4.04, 0], [4, 16, 0]]
    assert found[3][1] > 8
    assert found[3][2] == 5 / 400
    assert found[4][0] == pytest.approx(4 + 1 / 3, abs=0.01)


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.release
def test_a_budget_on_every_link_holds_every_design(tmp_path, csi):
    designs = "design=[analytic,blind,allocated,entropy,transform,modulo,learned_transform]"
    overrides = [
        "budget=per_link",
        "turns=1",
        "bits=[2.5,4]",
        f"csi={csi}",
        "channel.antennas_per_ap=2",
    ]
    rows = results(tmp_path, *TINY, designs, *overrides, "symbols=16qam")[1:]
    assert [row["design"] for row in rows[:2]] == ["entropy", "transform"]
    assert rows[0]["gain_db"] is None
    for row in rows:
        assert 0.95 < row["sent_bits"] / row["budget_bits"] <= 1.002, row["design"]
        assert row["peak_link_bits"] < 1.02 * row["budget_bits"], row["design"]
    assert call("merge", tmp_path) is None
    assert read_csv(tmp_path / "merged.csv")[1]["budget_bits"] == 2.5


@pytest.mark.release
def test_the_books_network_keeps_95_percent_of_its_rate_at_one_and_a_half_bits(tmp_path):
    overrides = ["channel=book", "csi=estimated", "design=[analytic,transform]", "bits=1.5"]
    sizes = ["evaluation.num_drops=50", "evaluation.num_symbols=190", "reports=[]"]
    limit, row = results(tmp_path, *overrides, *sizes)
    assert row["sent_bits"] < 1.5 * 1.002
    assert row["spectral_efficiency"] > 0.95 * limit["spectral_efficiency"]


@pytest.mark.release
def test_learned_rates_beat_their_twin_and_serve_another_size(tmp_path):
    overrides = ["channel.num_aps=50", "channel.num_users=10", "bits=1.5", "reports=[twins]"]
    overrides += ["design=[analytic,entropy,learned_rates]", "trainer.max_steps=40"]
    sizes = ["evaluation.num_drops=200", "evaluation.num_symbols=200", "trainer.validate_every=200"]
    _, entropy, learned = results(tmp_path, *overrides, *sizes)
    assert learned["rival_gain_db"] > learned["rival_ci_db"]
    assert learned["sent_bits"] < 1.002 * entropy["sent_bits"]
    link = fh.load_link(tmp_path, 1.5, "learned_rates")
    assert db(link.sinr(network(30, 5).to(torch.float32), generator=rng())).mean() > 10


@pytest.mark.release
def test_a_learned_transform_moves_its_weights_and_loads_with_its_objective(tmp_path):
    overrides = ["channel.antennas_per_ap=4", "bits=1", "objective=weakest", "trainer.batch_size=8"]
    overrides += ["design=[analytic,transform,learned_transform]", "trainer.validation_drops=32"]
    results(tmp_path, *TINY, *overrides, "trainer.max_steps=12")
    assert fh.load_quantizer(tmp_path, 1, "learned_transform").output.weight.any()
    assert fh.load_quantizer(tmp_path, 1, "transform").objective.keywords == {"share": 0.05}

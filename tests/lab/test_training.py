import pytest
import torch

import fhtorch as fh
from fhtorch import objectives
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.evaluation.statistics import PROBABILITIES, Histogram, mean_and_half_width
from tests.commands import SMALL, TINY, call, results
from tests.support import DATA_DIR, needs_data, read_csv, rng

QUICK = ("reports=[gains]", "trainer.validation_drops=32")


@pytest.mark.parametrize("start", [0.5, 2])
@pytest.mark.release
def test_trained_against_the_model_the_step_returns_to_12(tmp_path, start):
    overrides = ["method=model", f"trainer.start_ratio={start}", "design=[analytic,learned]"]
    rows = results(tmp_path, *SMALL, *QUICK, *overrides, "bits=[2,14]", "evaluation.num_drops=2")
    assert [row["step_ratio"] for row in rows[1:]] == pytest.approx([1] * 4, rel=0.01)


@pytest.mark.slow
def test_the_main_job_meets_the_reference_at_8_bits(tmp_path):
    _, analytic, averaged, searched, learned = results(tmp_path, "bits=8", "reports=[gains]")
    assert (analytic["model_sinr_db"], analytic["sinr_db"]) == pytest.approx(
        (46.02, 36.06), abs=0.3
    )
    assert learned["step_ratio"] == pytest.approx(1.47, rel=0.05)
    assert learned["gain_db"] == pytest.approx(6.2, abs=0.3)
    assert learned["sinr_db"] == pytest.approx(searched["sinr_db"], abs=0.05)
    assert learned["sinr_db"] == pytest.approx(averaged["sinr_db"], abs=0.2)
    assert learned["gain_ci_db"] < 0.3


@needs_data
@pytest.mark.slow
def test_the_main_job_gains_about_2_db_on_the_measured_survey(tmp_path):
    file = [f"channel.path='{DATA_DIR}/powder_november.csv'", "channel.axes=[user,ap]"]
    file += ["channel.unit=db", "channel.num_users=6"]
    rows = results(tmp_path, "channel=file", *file, "bits=8", "reports=[gains]")
    assert rows[-1]["gain_db"] == pytest.approx(2.1, abs=0.3)


@pytest.mark.release
def test_no_design_falls_below_the_simpler_one_that_it_contains(tmp_path):
    designs = "design=[analytic,learned,per_ap,network,lloyd_max,nonuniform]"
    sizes = ["trainer.max_steps=60", "evaluation.num_drops=400", "bits=8"]
    sizes += ["trainer.validation_drops=256", "trainer.batch_size=32"]
    rows = results(tmp_path, *SMALL, *QUICK, *sizes, designs, "channel.deployment_seed=0")
    found = {row["design"]: row for row in rows}
    for design in ("learned", "per_ap", "network", "nonuniform"):
        assert found[design]["rival_gain_db"] >= -found[design]["rival_ci_db"], design
        assert found[design]["gain_db"] > found[design]["gain_ci_db"], design
    assert found["nonuniform"]["rival_gain_db"] > 0
    assert fh.load_quantizer(tmp_path, design="per_ap").log_factors.any()
    loaded = fh.load_quantizer(tmp_path, design="network")
    assert loaded.network[-1].weight.any()
    channel = fh.ChannelGenerator(50, 9)(100, rng())  # a size that it never saw
    ours, rival = (
        fh.Uplink(q).sinr(channel).log().mean() for q in (loaded, fh.UniformQuantizer(8))
    )
    assert ours > rival


@pytest.mark.release
def test_with_estimated_channels_one_step_or_two_are_no_worse_than_12(tmp_path):
    overrides = ["csi=estimated", "design=[analytic,learned,two_steps]", "trainer.max_steps=30"]
    rows = results(tmp_path, *SMALL, *QUICK, *overrides, "bits=[2,12]", "evaluation.num_drops=200")
    assert all(row["gain_db"] >= -row["gain_ci_db"] for row in rows[1:])
    assert rows[-2]["gain_db"] > rows[-2]["gain_ci_db"]
    assert rows[-1]["pilot_step_ratio"] != pytest.approx(rows[-1]["step_ratio"], abs=0.01)


def broken_objective(quality):
    return (quality.sinr.mean(dim=-1) * 0).sqrt()  # finite, but its gradient is not


def test_a_non_finite_gradient_fails_the_row_that_was_trained(tmp_path):
    call(*TINY, f"objective._target_={__name__}.broken_objective", f"hydra.run.dir={tmp_path}")
    *others, learned = read_csv(tmp_path / "results.csv")
    assert "the loss or its gradient at step 0 is not finite" in learned["failure"]
    assert not learned["sinr_db"]
    assert all(row["sinr_db"] and not row["failure"] for row in others)


def test_a_failed_factorization_stops_the_run_before_any_table(tmp_path, monkeypatch):
    factorize = torch.linalg.cholesky_ex
    monkeypatch.setattr(torch.linalg, "cholesky_ex", lambda matrix: factorize(-matrix))
    assert "a factorization failed" in call(*TINY, f"hydra.run.dir={tmp_path}")
    assert not (tmp_path / "results.csv").exists()


def test_objectives_are_what_their_names_say():
    quality = fh.Quality(torch.tensor([[1.0, 3.0, 15.0]]), torch.tensor([[0.2, 0.05, 0.05]]))
    assert objectives.mean_sinr_db(quality).item() == pytest.approx(5.5107, abs=1e-4)
    assert objectives.sum_rate(quality).item() == pytest.approx(7)
    assert objectives.weakest_sinr_db(quality, 0.5).item() == pytest.approx(2.3856, abs=1e-4)
    assert objectives.symbol_mse_db(quality).item() == pytest.approx(10)


def test_splits_steps_and_ranks_draw_different_drops_whatever_the_chunk():
    drops = Case("", compose_config(["channel.num_aps=3", "channel.num_users=2"])).drops

    def drawn(purpose, chunk=100):
        batches = drops.batches(purpose, 40, chunk, torch.device("cpu"))
        return torch.cat([channel.gains[:, 0, 0] for channel, _ in batches])

    purposes = [("test",), ("validation",), ("search",)]
    purposes += [("train", step, rank) for step in (0, 1) for rank in (0, 1)]
    assert len(torch.cat([drawn(purpose) for purpose in purposes]).unique()) == 7 * 40
    assert torch.equal(drawn(("test",), chunk=3), drawn(("test",)))


@pytest.mark.slow
def test_a_tight_memory_budget_changes_no_exact_result(tmp_path):
    overrides = [*TINY, "trainer.batch_size=6", "precision=64"]
    roomy = results(tmp_path / "a", *overrides)
    tight = results(tmp_path / "b", *overrides, "memory_gb=0.6004")
    assert [row["sinr_db"] for row in tight] == pytest.approx(
        [r["sinr_db"] for r in roomy], abs=1e-4
    )


def test_intervals_are_students():
    assert mean_and_half_width([1, 2, 3, 4, 5]) == pytest.approx((3, 2.776445 * 0.5**0.5))


def test_the_histograms_quantiles_are_those_of_the_samples():
    values, histogram = 10 * torch.randn(100_000), Histogram()
    for part in values.split(30_000):
        histogram.add(part)
    expected = values.quantile(torch.tensor(PROBABILITIES)).tolist()
    assert histogram.quantiles() == pytest.approx(expected, abs=0.01)

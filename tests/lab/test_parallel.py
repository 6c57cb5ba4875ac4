import signal
import statistics

import pytest
import torch

import fhtorch as fh
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.experiment import plan
from fhtorch.lab.fitting.module import LinkTraining
from tests.commands import TINY, call, finish, start, stop_when
from tests.support import read_csv


@pytest.mark.release
def test_two_processes_average_the_gradients_of_different_drops_and_resume(tmp_path):
    overrides = [*TINY, "bits=8", "design=[analytic,learned]", "trainer.max_steps=24"]
    overrides += ["trainer.validation_drops=16", "trainer.validate_every=4"]
    overrides += ["trainer.accelerator=cpu", "trainer.devices=2"]
    whole, stopped = tmp_path / "whole", tmp_path / "stopped"
    status, errors = finish(start(*overrides, f"hydra.run.dir={whole}"))
    assert status == 0, errors
    assert len(errors.splitlines()) == 4, errors
    assert len(read_csv(whole / "results.csv")) == 3

    process = start(*overrides, f"hydra.run.dir={stopped}")
    stop_when(process, stopped / "checkpoints/learned-8bit.unfinished", signal.SIGTERM)
    assert not (stopped / "checkpoints/learned-8bit.pt").exists()
    assert call("resume", stopped) is None
    assert (stopped / "results.csv").read_text() == (whole / "results.csv").read_text()

    def by_hand(ranks):
        (case,) = plan({"": compose_config(overrides)})[1]
        module = LinkTraining(case, "learned", case.link("learned", 8))
        optimizer = module.configure_optimizers()
        for step in range(24):
            optimizer.zero_grad()
            for rank in ranks:
                ((channel, _),) = case.batches(("train", step, rank), 2)
                (-case.objective(module.link.measure(channel)).mean() / len(ranks)).backward()
            optimizer.step()
            module.schedule.step()
        return module.link.quantizer.step

    trained = fh.load_quantizer(whole).step
    torch.testing.assert_close(trained, by_hand([0, 1]), rtol=1e-4, atol=0)
    assert not torch.isclose(trained, by_hand([0]), rtol=1e-3)


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
@pytest.mark.release
def test_a_sweep_keeps_its_other_jobs_when_one_fails_and_merges_them(tmp_path, launcher):
    if launcher != "basic":
        pytest.importorskip(f"hydra_plugins.hydra_{launcher.removesuffix('_local')}_launcher")
    options = ["hydra.launcher.n_jobs=2"] if launcher == "joblib" else []
    options += [f"hydra/launcher={launcher}", f"hydra.sweep.dir={tmp_path}"]
    error = call("-m", *TINY, "design=[analytic,searched]", *options, "seed=0,-1,1")
    assert "seed must be" in error.splitlines()[-1]

    assert call("merge", tmp_path) is None
    gains = [read_csv(tmp_path / job / "results.csv")[-1]["gain_db"] for job in "02"]
    merged = read_csv(tmp_path / "merged.csv")[-1]
    assert (merged["design"], merged["num_seeds"]) == ("searched", 2)
    assert merged["gain_db"] == pytest.approx(statistics.mean(gains))
    assert merged["gain_ci_db"] == pytest.approx(12.7062 * abs(gains[0] - gains[1]) / 2, rel=1e-4)
    assert (tmp_path / "merged.png").exists()


@pytest.mark.slow
def test_merging_keeps_settings_apart_and_names_unfinished_runs(tmp_path, capsys):
    sweep = ["design=[analytic]", "seed=0,1", "receiver=statistical,full"]
    assert call("-m", *TINY, *sweep, f"hydra.sweep.dir={tmp_path}") is None
    (tmp_path / "3" / "results.csv").unlink()
    assert call("merge", tmp_path) is None
    seeds = {row["setting"]: row["num_seeds"] for row in read_csv(tmp_path / "merged.csv")}
    assert seeds == {"receiver=statistical": 2, "receiver=full": 1}
    assert f"fhtorch resume {tmp_path / '3'}" in capsys.readouterr().out


@pytest.mark.release
def test_two_processes_train_a_codec_that_leaves_some_weights_unused(tmp_path):
    overrides = [*TINY, "design=[analytic,learned_transform]", "trainer.devices=2"]
    status, errors = finish(
        start(*overrides, "trainer.accelerator=cpu", f"hydra.run.dir={tmp_path}")
    )
    assert status == 0, errors

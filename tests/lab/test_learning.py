"""Training as a researcher would set it up."""

import json
import os
import sys
from unittest import mock

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fhtorch as fh
from fhtorch.lab.messages import resume_command
from tests.commands import SMALL, TINY, call, results
from tests.support import approx, gaussian, network, read_csv, rng

LEARNED = (*TINY, "design=[analytic,learned]", "bits=8", "trainer.validation_drops=16")


def curves(folder, name):
    events = EventAccumulator(str(folder / "tensorboard" / name)).Reload()
    return {tag: [e.value for e in events.Scalars(tag)] for tag in events.Tags()["scalars"]}


@pytest.mark.slow
def test_the_optimizer_and_schedule_are_the_ones_asked_for(tmp_path):
    steps = ["trainer.max_steps=8", "trainer.learning_rate=0.01"]
    results(tmp_path / "a", *LEARNED, *steps, "optimizer=adamw", "scheduler=cosine")
    found = curves(tmp_path / "a", "learned-8bit")
    expected = 0.005 * (1 + np.cos(np.pi * np.arange(8) / 8))
    assert found["train/learning_rate"] == pytest.approx(expected, rel=1e-5)
    assert found["train/sent_bits"] == [8] * 8

    own = ["+design.learned.optimizer._target_=torch.optim.SGD", "trainer.gradient_clip=0.5"]
    own += ["scheduler._target_=torch.optim.lr_scheduler.StepLR", "+scheduler.step_size=99"]
    results(tmp_path / "b", *LEARNED, *steps, *own, "trainer.start_ratio=0.5")
    assert fh.load_quantizer(tmp_path / "b").log_change.item() == approx(8 * 0.01 * 0.5, rel=1e-4)


@pytest.mark.parametrize(
    "choice",
    [
        "optimizer._target_=torch.optim.LBFGS +optimizer.max_iter=2",
        "optimizer._target_=torch.optim.RMSprop",
        "scheduler._target_=torch.optim.lr_scheduler.ReduceLROnPlateau",
        "scheduler._target_=torch.optim.lr_scheduler.OneCycleLR",
    ],
)
@pytest.mark.slow
def test_any_class_from_torch_trains(tmp_path, choice):
    short = ["trainer.max_steps=6", "trainer.start_ratio=0.5", "trainer.learning_rate=0.02"]
    assert results(tmp_path, *LEARNED, *short, *choice.split())[-1]["step_ratio"] > 0.505


def test_a_wrong_optimizer_or_module_is_refused_with_its_cause(tmp_path, monkeypatch):
    folder = f"hydra.run.dir={tmp_path}/run"
    assert "optimizer: Adam.__init__() got an unexpected" in call(
        *LEARNED, "+optimizer.x=1", folder
    )
    (tmp_path / "broken.py").write_text("import no_such_library\n")
    monkeypatch.syspath_prepend(tmp_path)
    error = call(*LEARNED, "+design.mine.codec._target_=broken.Mine", folder)
    assert error.endswith("ModuleNotFoundError: No module named 'no_such_library'")
    assert "on PYTHONPATH?" in call(*LEARNED, "+design.mine.codec._target_=absent.Mine", folder)


def test_the_hint_to_resume_finds_modules_where_the_run_did():
    with (
        mock.patch.object(sys, "argv", ["/x/__main__.py"]),
        mock.patch.dict(os.environ, PYTHONPATH="a b"),
    ):
        words = resume_command("runs/1").split()
    assert words[:2] + words[3:] == ["PYTHONPATH='a", "b'", "-m", "fhtorch", "resume", "runs/1"]


def test_a_learning_rate_of_zero_learns_nothing_and_the_run_says_so(tmp_path):
    row = results(tmp_path, *LEARNED, "trainer.learning_rate=0")[-1]
    assert (row["gain_db"], row["kept_start"]) == (0, 1)
    assert "Validation preferred the starting weights" in (tmp_path / "summary.md").read_text()


@pytest.mark.parametrize("symbols", ["qpsk", "16qam", "64qam"])
def test_logits_are_calibrated_and_their_signs_are_the_hard_decisions(symbols):
    uplink, channel = fh.Uplink(None, symbols=symbols), network(2, 1, 16, edge_snr_db=-3)
    outcome = uplink.simulate(channel, 4000, rng())
    counted = uplink.measure(channel, None, 4000, rng(), count_errors=True).bit_error_rate
    wrong = ((outcome.logits > 0) != outcome.bits).double().mean()
    assert wrong == approx(counted.mean(), rel=0.05)
    assert (-outcome.logits.abs()).sigmoid().mean() == approx(wrong, rel=0.03)
    assert outcome.symbols.shape == outcome.estimates.shape == outcome.bits.shape[:-1]


@pytest.mark.parametrize("objective", ["cross_entropy", "usable_rate"])
@pytest.mark.slow
def test_the_new_objectives_train_a_step_and_leave_plans_working(tmp_path, objective):
    setting = [f"objective={objective}", "symbols=64qam", "bits=3", "trainer.start_ratio=0.3"]
    setting += [
        "design=[analytic,learned,entropy]",
        "trainer.max_steps=30",
        "trainer.num_symbols=64",
    ]
    learned = results(tmp_path, *LEARNED, *setting)[2]
    assert 0.45 < learned["step_ratio"] < 1.5
    assert (
        -1 < learned["objective"] < 0
        if objective == "cross_entropy"
        else 0 < learned["objective"] < 6
    )
    error = call(*LEARNED, "objective=cross_entropy", f"hydra.run.dir={tmp_path}/gaussian")
    assert "need QAM symbols" in error


@pytest.mark.parametrize(
    ("budget", "log_range", "objective"),
    [("total", 0.5, "sinr"), ("total", 3, "usable_rate"), ("per_link", 0.5, "sinr")],
)
@pytest.mark.release
def test_a_variable_rate_is_held_to_its_budget_in_real_bytes(
    tmp_path, budget, log_range, objective
):
    kind = "Coded" if budget == "total" else "Headed"
    own = [f"+design.mine.codec._target_=tests.wire_parts.{kind}", f"objective={objective}"]
    own += [f"+design.mine.codec.log_range={log_range}", f"budget={budget}", "design=[analytic]"]
    own += ["turns=1"]
    sizes = ["bits=2", "evaluation.num_drops=64", "evaluation.num_symbols=200", "reports=[]"]
    row = results(
        tmp_path, *SMALL, *own, *sizes, "trainer.num_symbols=200", "trainer.validation_drops=8"
    )[-1]
    assert row["over_budget"] == "False"
    assert row["sent_bits"] > 1.7
    assert curves(tmp_path, "mine-2bit")["train/sent_bits"][0] != approx(2, abs=0.5)
    if budget == "total":
        codec, channels, sent = fh.load_quantizer(tmp_path, 2, "mine"), network(16, 4, 64), 0
        for drop in range(64):
            channel = channels[drop].to(torch.float32)
            x = channels[drop].coefficients @ gaussian(4, 200, seed=drop) + gaussian(
                16, 200, seed=99
            )
            sent += 8 * sum(map(len, codec.compress(x, channel)))
        assert sent / (64 * 16 * 400) == approx(2, rel=0.02)


@pytest.mark.slow
def test_several_seeds_widen_a_learned_gains_interval(tmp_path):
    overrides = [*LEARNED, "design=[analytic,searched,learned,network]", "trainer.max_steps=6"]
    analytic, searched, learned, _ = results(tmp_path, *overrides, "trainer.repeats=3")[1:]
    assert [row["repeats"] for row in (analytic, searched, learned)] == [1, 1, 3]
    gains = [
        torch.tensor(drop_sinrs(tmp_path, f"learned-8bit{seed}"))
        - torch.tensor(drop_sinrs(tmp_path, "analytic-8bit"))
        for seed in ("", "-seed1", "-seed2")
    ]
    by_seed, by_drop = torch.stack(gains).mean(dim=1), torch.stack(gains).mean(dim=0)
    assert learned["gain_db"] == approx(by_seed.mean(), rel=1e-4)
    assert learned["seed_spread_db"] == approx(by_seed.std(), rel=1e-3)
    assert learned["gain_ci_db"] == approx(
        4.3027 * by_seed.std().hypot(by_drop.std()) / 3**0.5, rel=1e-3
    )
    steps = {fh.load_link(tmp_path, 8, repeat=each).quantizer.step.item() for each in range(3)}
    assert len(steps) == 3
    assert call("report", tmp_path) is None


def drop_sinrs(folder, name):
    return json.loads((folder / "records" / f"{name}.json").read_text())["drop_sinr_db"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    designs = ["design=[analytic,learned,per_ap,entropy]", "channel.deployment_seed=0"]
    return folder, results(folder, *LEARNED, *designs, "trainer.max_steps=10")


def evaluated(source, folder, *overrides):
    error = call("evaluate", source, *overrides, f"hydra.run.dir={folder}")
    return error or {row["design"]: row for row in read_csv(folder / "results.csv")}


@pytest.mark.slow
def test_evaluate_takes_the_trained_links_elsewhere_and_trains_nothing(trained, tmp_path):
    source, rows = trained
    with mock.patch("fhtorch.lab.fitting.training.train", side_effect=AssertionError):
        assert list(evaluated(source, tmp_path / "same").values()) == rows
        changes = ["channel=book", "channel.num_aps=6", "channel.num_users=3", "csi=estimated"]
        found = evaluated(source, tmp_path / "book", *changes, "design=[analytic,learned]")
        assert call("resume", tmp_path / "book") is None
    assert found["learned"]["step_ratio"] == rows[2]["step_ratio"] > 1
    assert (found["learned"]["channel"], found["learned"]["csi"]) == ("book", "estimated")
    assert fh.load_link(tmp_path / "book", 8).pilots.length == 10
    np.savetxt(
        tmp_path / "gains.csv", np.random.default_rng(0).uniform(0, 30, (30, 5)), delimiter=","
    )
    file = ["channel=file", f"channel.path={tmp_path}/gains.csv", "channel.axes=[user,ap]"]
    found = evaluated(
        source, tmp_path / "file", *file, "channel.unit=db", "design=[analytic,learned]"
    )
    assert found["learned"]["active_aps"] == 5


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("channel.num_aps=9", "design per_ap has parameters that do not fit this setting (size"),
        ("bits=5", "has no trained learned-5bit"),
        ("optimizer=adamw", "cannot set optimizer"),
        ("design=[analytic,bfp]", "the run has no design bfp"),
        ("chanel.num_aps=3", "did you mean channel.num_aps?"),
    ],
)
def test_evaluate_refuses_what_the_links_cannot_do(trained, tmp_path, override, message):
    assert message in evaluated(trained[0], tmp_path, override)


@pytest.mark.release
def test_the_neural_codec_learns_within_its_limit_and_serves_another_size(tmp_path):
    overrides = ["design=[analytic,neural]", "bits=2", "budget=per_link", "trainer.batch_size=4"]
    overrides += ["turns=1"]
    overrides += ["design.neural.effort=100", "trainer.num_symbols=200", "evaluation.num_drops=16"]
    overrides += [
        "evaluation.num_symbols=400",
        "trainer.validation_drops=16",
        "+design.start.effort=0",
    ]
    overrides += [
        "+design.start.codec._target_=fhtorch.NeuralCodec",
        "design.neural.rivals=[start]",
    ]
    row = next(row for row in results(tmp_path, *TINY, *overrides) if row["design"] == "neural")
    assert row["rival_gain_db"] > row["rival_ci_db"]
    assert (row["over_budget"], row["sent_bits"]) == ("False", approx(2, rel=0.02))
    assert "train/folded_share" in curves(tmp_path, "neural-2bit")
    assert (
        evaluated(tmp_path, tmp_path / "large", "channel.num_aps=30")["neural"]["sinr_db"]
        > row["sinr_db"]
    )


def test_a_gradient_reaches_every_part_of_the_neural_codec():
    uplink = fh.Uplink(fh.NeuralCodec(2))
    uplink.sinr(network(8, 2, 2), None, 50, rng()).log().mean().backward()
    assert [name for name, each in uplink.named_parameters() if each.grad is None] == []

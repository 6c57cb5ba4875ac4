"""Without a Slurm cluster, these use its variables, its signals and submitit's local executor."""

import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fhtorch as fh
from fhtorch.lab import cluster
from fhtorch.lab.config import memory
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.config.settings import parse
from tests.commands import TINY, call, finish, results, start
from tests.support import read_csv

LEARNED = (*TINY, "design=[analytic,learned]", "bits=8", "trainer.validation_drops=16")
SLURM = {"SLURM_JOB_ID": "7", "SLURM_PROCID": "3", "SLURM_LOCALID": "3", "SLURM_NTASKS": "4"}


@pytest.mark.release
def test_a_slurm_task_keeps_its_curves_ignores_stray_checkpoints_and_finds_its_folder_again(
    tmp_path,
):
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("not this run's")
    status, errors = finish(
        start(*LEARNED, cwd=tmp_path, variables=SLURM | {"SLURM_JOB_NAME": "x"})
    )
    assert status == 0, errors
    (folder,) = (tmp_path / "runs").iterdir()
    events = EventAccumulator(str(folder / "tensorboard/learned-8bit")).Reload()
    assert [event.step for event in events.Scalars("train/objective")] == [0, 1]
    assert [event.step for event in events.Scalars("validation/sinr_db")] == [0, 2]
    errors = finish(start(*LEARNED, cwd=tmp_path, variables=SLURM | {"SLURM_RESTART_COUNT": "1"}))[
        1
    ]
    assert errors.endswith(f"Working in {folder}\n")


@pytest.mark.parametrize("mode", [[], ["--multirun", "seed=0,1"]])
@pytest.mark.release
def test_under_slurm_a_repeated_command_runs_anew_and_a_requeued_one_goes_on(
    tmp_path, monkeypatch, capsys, mode
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    measured = []
    for restarts in "001":
        monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
        assert call(*mode, *TINY, "design=[analytic]") is None
        measured.append("analytic-4bit" in capsys.readouterr().err)
    assert measured == [True, True, False]
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_a_long_block_is_counted_against_the_memory():
    def at_once(*overrides):
        settings = parse(compose_config(["memory_gb=1", "design=[analytic,entropy]", *overrides]))
        return memory.blocks_at_once(
            settings, memory.Size(200, 40), "model", False, torch.device("cpu")
        )

    assert at_once() > 16
    assert at_once("block_length=14000") == 1
    with pytest.raises(ValueError, match="try a smaller block_length"):
        at_once("block_length=100000")


@pytest.mark.release
def test_a_pre_empted_job_is_requeued_and_resumes_in_its_own_folder(tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    overrides = [*LEARNED, "trainer.max_steps=80", "trainer.validate_every=10", "precision=64"]
    sweep = start("-m", *overrides, "hydra/launcher=submitit_local", cwd=tmp_path)
    while not (found := list(tmp_path.glob("runs/*/0/checkpoints/*.unfinished"))):
        assert sweep.poll() is None, sweep.communicate()
        time.sleep(0.005)
    worker = sweep.pid
    while children(worker):
        (worker,) = children(worker)
    os.kill(worker, signal.SIGTERM)  # as Slurm does first, and which must not end the job
    time.sleep(0.1)
    os.kill(worker, signal.SIGUSR2)
    status, errors = finish(sweep)
    assert status == 0, errors
    (log,) = tmp_path.glob("runs/*/.submitit/*/*_log.out")
    assert "Requeued job" in log.read_text()
    assert read_csv(found[0].parents[1] / "results.csv") == results(tmp_path / "whole", *overrides)
    assert fh.load_quantizer(found[0].parents[1]).log_change != 0


def children(pid):
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def test_the_slurm_launcher_requeues_after_a_timeout(capsys):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    assert call("hydra/launcher=submitit_slurm", "--cfg", "hydra") is None
    assert "max_num_timeout: 20" in capsys.readouterr().out


@pytest.mark.slow
def test_two_devices_in_a_joblib_worker_are_refused_before_any_work(tmp_path, capfd):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", f"hydra.sweep.dir={tmp_path}"]
    error = call("-m", *LEARNED, "trainer.devices=2", "seed=0,1", *launcher)
    assert "inside a joblib worker" in error
    assert "Traceback" not in error + capfd.readouterr().err
    assert not list(tmp_path.rglob("config.yaml"))


def test_a_launcher_that_a_sweep_of_experiments_ignores_is_named(tmp_path, capsys):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    (tmp_path / "experiment").mkdir()
    own = "# @package _global_\ndefaults:\n  - override /hydra/launcher: joblib\n"
    (tmp_path / "experiment/own.yaml").write_text(own)
    sweep = ["experiment=step,own", "design=[analytic]", f"hydra.sweep.dir={tmp_path}/runs"]
    assert call("--config-dir", tmp_path, "-m", *TINY, *sweep) is None
    assert capsys.readouterr().err.count("sets the launcher joblib, which Hydra ignores") == 1


def test_the_memory_limit_is_the_jobs(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "512")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert "job has 1 GB" in call("channel.num_aps=6000", f"hydra.run.dir={tmp_path}/run")
    monkeypatch.setattr(cluster, "_CGROUPS", tmp_path)
    (tmp_path / "memory").mkdir()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / name).write_text(f"{2**29}\n")
    assert cluster.memory_limit_gb() == 0.5


def test_on_a_gpu_the_memory_limit_is_the_gpus(monkeypatch):
    small = SimpleNamespace(total_memory=2**30)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda device: small)
    settings, size = parse(compose_config([])), memory.Size(6000, 40)
    with pytest.raises(ValueError, match="the GPU has 1 GB"):
        memory.blocks_at_once(settings, size, "exact", False, torch.device("cuda"))


def test_ten_thousand_aps_fit_for_evaluation_and_not_for_training():
    overrides = ["channel.num_aps=10000", "channel.num_users=1000", "method=model", "bits=8"]
    settings, size = parse(compose_config(overrides)), memory.Size(10_000, 1000)
    assert memory.blocks_at_once(settings, size, "model", False, torch.device("cpu")) == 1
    with pytest.raises(ValueError, match="set memory_gb="):
        memory.blocks_at_once(settings, size, "model", True, torch.device("cpu"))


@pytest.mark.release
def test_helpers_change_no_result_and_die_with_a_run_of_learned_codecs_that_then_resumes(tmp_path):
    designs = "design=[analytic,learned,network,learned_rates,learned_transform]"
    overrides = [*TINY, designs, "bits=[1,2]", "channel.antennas_per_ap=2", "trainer.max_steps=4"]
    overrides += ["trainer.validate_every=4", "trainer.batch_size=8", "trainer.validation_drops=16"]
    two, folder = {"OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}, tmp_path / "killed"
    process = start(*overrides, f"hydra.run.dir={folder}", variables=two)
    while not list(folder.glob("checkpoints/learned_*.unfinished")):
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)
    assert len(children(process.pid)) == min(1, len(os.sched_getaffinity(0)) - 1)
    process.kill()
    finish(process)  # which ends only when the helper's pipes close too
    assert not (folder / "results.csv").exists()
    assert finish(start("resume", folder, variables=two))[0] == 0
    assert read_csv(folder / "results.csv") == results(tmp_path / "whole", *overrides)
    codecs = (
        fh.load_quantizer(folder, b, f"learned_{n}") for b in (1, 2) for n in ("rates", "transform")
    )
    assert any(codec.network.heads[0].weight.any() for codec in codecs)

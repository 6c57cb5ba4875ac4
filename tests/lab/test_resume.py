import ctypes
import os
import resource
import signal

import filelock
import pytest
import torch

import fhtorch as fh
from tests.commands import BRIEF, TINY, call, finish, results, start, stop_when

LONGER = (*TINY, "trainer.max_steps=60", "trainer.validate_every=4", "symbols=qpsk", "bits=[4,8]")


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("records/*.json")}


@pytest.mark.slow
def test_a_run_stopped_three_ways_ends_with_the_uninterrupted_table(tmp_path):
    overrides = [*LONGER, "power=learned", "trainer.max_steps=24", "design=[analytic,learned]"]
    overrides += ["trainer.validation_drops=16"]
    results(tmp_path / "whole", *overrides)
    folder = tmp_path / "stopped"
    stops = [
        (signal.SIGINT, "records/analytic-4bit.json"),
        (signal.SIGTERM, "checkpoints/learned-4bit.unfinished"),
        (signal.SIGKILL, "checkpoints/learned-8bit.unfinished"),
    ]
    command = [*overrides, f"hydra.run.dir={folder}"]
    for number, moment in stops:
        status, errors = stop_when(start(*command), folder / moment, number)
        assert status in (128 + number, -number)
        assert "Traceback" not in errors
        assert number == signal.SIGKILL or errors.endswith(f"fhtorch resume {folder}\n")
        assert not (folder / "results.csv").exists()
        command = ["resume", folder]
    finished = stamps(folder)
    assert call(*command) is None
    assert finished.items() < stamps(folder).items()
    assert (folder / "results.csv").read_text() == (tmp_path / "whole/results.csv").read_text()
    assert fh.load_link(folder, 4).power_control.score.weight.any()


@pytest.fixture
def folder(tmp_path):
    results(tmp_path / "run", *TINY)
    return tmp_path / "run"


def test_another_config_is_refused_by_its_difference(folder):
    before = (folder / "results.csv").read_bytes()
    assert "seed was 0, now 3" in call(*TINY, "seed=3", f"hydra.run.dir={folder}")
    assert (folder / "results.csv").read_bytes() == before


def test_a_changed_input_file_is_refused(tmp_path):
    path = tmp_path / "gains.csv"
    path.write_text("10,20\n25,5\n")
    file = ["channel=file", f"channel.path={path}", "channel.axes=[user,ap]", "channel.unit=db"]
    results(tmp_path / "run", *file, *BRIEF, "bits=4", "reports=[]")
    path.write_text("10,20\n25,6\n")
    assert "gains.csv has changed" in call("resume", tmp_path / "run")


def test_a_folder_has_one_writer(folder):
    with filelock.FileLock(folder / ".lock"):
        assert "another run is writing" in call("resume", folder)


@pytest.mark.parametrize("damage", [lambda b: b[:200], lambda b: b[:99] + b"?" * 600 + b[699:]])
def test_a_damaged_checkpoint_is_named_and_deleting_it_heals_the_run(folder, damage):
    table, path = (folder / "results.csv").read_text(), folder / "checkpoints/learned-4bit.pt"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=r"learned-4bit\.pt is damaged"):
        fh.load_quantizer(folder)
    (folder / "records/learned-4bit.json").unlink()
    assert "learned-4bit.pt is damaged; delete it" in call("resume", folder)
    assert (folder / "results.csv").read_text() == table
    path.unlink()
    assert call("resume", folder) is None
    assert (folder / "results.csv").read_text() == table


def test_a_lost_checkpoint_is_made_again_though_its_record_exists(folder):
    step = fh.load_quantizer(folder).step
    (folder / "checkpoints/learned-4bit.pt").unlink()
    assert call("resume", folder) is None
    assert fh.load_quantizer(folder).step == step != fh.UniformQuantizer(4).step


def test_a_newer_format_is_refused(folder):
    torch.save({"format_version": 99}, folder / "checkpoints/learned-4bit.pt")
    with pytest.raises(ValueError, match=r"format version 99.*upgrade fhtorch"):
        fh.load_quantizer(folder)


def fill_the_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))


def obey_permissions():
    if os.geteuid() == 0:  # root ignores them unless it gives up CAP_DAC_OVERRIDE
        ctypes.CDLL(None).prctl(24, 1)


@pytest.mark.parametrize(
    ("limit", "mode", "cause"),
    [(fill_the_disk, 0o755, "File too large"), (obey_permissions, 0o555, "Permission denied")],
)
@pytest.mark.release
def test_a_disk_that_takes_no_more_gives_a_clear_error_and_harms_nothing(
    folder, limit, mode, cause
):
    table = (folder / "results.csv").read_text()
    folder.chmod(mode)
    status, errors = finish(start("resume", folder, preexec_fn=limit))
    folder.chmod(0o755)
    assert status == 1
    assert cause in errors.splitlines()[-1]
    assert "Traceback" not in errors
    assert (folder / "results.csv").read_text() == table
    assert call("resume", folder) is None

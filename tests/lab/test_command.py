import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fhtorch as fh
from tests.commands import BRIEF, SMALL, TINY, call, finish, results, start
from tests.support import read_csv

COLUMNS = "bits design method step_ratio sinr_db sinr_p05_db sinr_p50_db sinr_p95_db gain_db"
COLUMNS = [*COLUMNS.split(), "gain_ci_db", "model_sinr_db"]


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    """The default experiment at a small size, as a real process in an empty folder."""
    home = tmp_path_factory.mktemp("home")
    process = start(*SMALL, *BRIEF, "bits=[4,8]", cwd=home)
    printed, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    (folder,) = (home / "runs").iterdir()
    return folder, printed, errors


@pytest.mark.slow
def test_it_prints_progress_a_table_the_setting_and_the_folder_and_nothing_else(default_run):
    folder, printed, errors = default_run
    assert re.fullmatch(r"Working in .*\n(.*: [\d.]+ s\n)+", errors)
    assert re.search(r"8 +learned +\d\.\d\d .* ± ", printed)
    assert "16 APs, 4 users; 20 dB of SNR at the edge; gaussian symbols; statistical" in printed
    assert printed.endswith(f"Folder: {folder}\n")


def test_the_folder_holds_table_figures_and_versioned_config(default_run):
    folder = default_run[0]
    rows = read_csv(folder / "results.csv")
    designs = [(b, d) for b in (4, 8) for d in ("analytic", "averaged", "searched", "learned")]
    assert [(row["bits"], row["design"]) for row in rows] == [(None, "unquantized"), *designs]
    assert set(COLUMNS) <= set(rows[0])
    assert rows[8]["gain_db"] == pytest.approx(rows[8]["sinr_db"] - rows[5]["sinr_db"], abs=1e-3)
    assert {path.stem for path in folder.glob("*.png")} == {"sinr_vs_bits", "sinr_vs_step", "cdf"}
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert (config["format_version"], config["versions"]["torch"]) == (5, torch.__version__)


def test_tensorboard_has_curves_figures_and_named_metrics(default_run):
    board = default_run[0] / "tensorboard"
    events = EventAccumulator(str(board / "learned-8bit")).Reload()
    curves = {f"train/{name}" for name in ("objective", "step_ratio", "clipping_rate")}
    curves |= {"validation/sinr_db", "validation/analytic_sinr_db", "test/gain_db"}
    assert curves <= set(events.Tags()["scalars"])
    hparams = events.PluginTagToContent("hparams")["_hparams_/experiment"]
    assert b"test/gain_db" in hparams
    assert b"hp_metric" not in hparams
    assert len(EventAccumulator(str(board / "figures")).Reload().Tags()["images"]) == 3


def test_a_trained_quantizer_loads_in_one_call(default_run):
    folder = default_run[0]
    ratio = fh.load_quantizer(folder, bits=8).step.item() / fh.optimal_step(256)
    assert ratio == pytest.approx(read_csv(folder / "results.csv")[8]["step_ratio"], rel=1e-5)
    assert ratio != pytest.approx(1, abs=0.01)
    with pytest.raises(ValueError, match="choose one of: bits=4"):
        fh.load_quantizer(folder)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_table_and_another_does_not(tmp_path):
    first, again, other = (
        results(tmp_path / name, *TINY, "symbols=qpsk", f"seed={seed}")
        for name, seed in (("a", 0), ("b", 0), ("c", 1))
    )
    assert first == again
    assert first[1]["sinr_db"] != other[1]["sinr_db"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("bits=0", "bits must be a whole number from 1 to 16, got 0"),
        ("bits=[4,2.5]", "got 2.5"),
        ("bits=1.5 design=[analytic,entropy] reports=[ranking]", "needs whole bits"),
        ("ofdm.taps=4", "ofdm.taps must be at most ofdm.carriers"),
        ("bits=[]", "at least one resolution"),
        ("bits=[4,8", "cannot read the override"),
        ("bitz=4", "unknown key bitz"),
        ("+bitz=4", "unknown key bitz"),
        ("channel.num_apps=4", "unknown key channel.num_apps"),
        ("channel.num_aps=-1", "num_aps must be"),
        ("symbols=8psk", "symbols must be one of gaussian, qpsk"),
        ("channel=moon", "channel must be one of book, file"),
        ("experiment=nothing", "experiment must be one of"),
        ("seed=one", "seed"),
        ("trainer.max_steps=-1", "trainer.max_steps"),
        ("channel=file", "set channel.path"),
        ("channel=file channel.path=absent.csv", "absent.csv does not exist"),
        ("symbols=qpsk method=exact", "Gaussian symbols only"),
        ("symbols=qpsk trainer.method=exact", "Gaussian symbols only"),
        ("design=[learned] baseline=analytic", "baseline must be one of learned"),
        ("design=[analytic,learned,per_ap]", "add channel.deployment_seed=0"),
        ("csi=estimated pilots.length=200", "leave no data"),
        ("csi=estimated pilots.kind=hadamard pilots.length=10", "pilot length of 12"),
        ("detector=zf channel.num_aps=4", "cannot separate 40 users"),
        ("channel.num_aps=100000", "GB; try method=simulated"),
        ("channel.num_aps=8000", "memory_gb is 3; set memory_gb="),
        ("resume nowhere", "not a run's folder"),
    ],
)
def test_a_wrong_override_stops_before_any_work_with_one_line(
    tmp_path, monkeypatch, overrides, message
):
    monkeypatch.chdir(tmp_path)
    error = call(*overrides.split())
    assert message in error
    assert "\n" not in error
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.slow
def test_a_real_process_fails_with_a_status_and_no_traceback(tmp_path):
    status, errors = finish(start("bits=0", cwd=tmp_path))
    assert (status, errors.count("\n")) == (1, 1)
    assert errors.startswith("fhtorch: error: bits must be")


@pytest.mark.slow
def test_importing_the_layers_loads_no_experiment_library():
    code = "heavy = {'lightning', 'hydra', 'matplotlib', 'numba', 'sionna'}\n"
    code += "import sys, fhtorch; print(heavy & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
@pytest.mark.skipif(not Path("/sys/kernel/mm/transparent_hugepage").exists(), reason="needs Linux")
def test_no_import_makes_a_tensor_before_the_command_asks_for_huge_pages():
    code = (
        "import mmap, torch, fhtorch.lab.command as command; command.use_huge_pages(); "
        "print({torch.empty(2**20).data_ptr() % mmap.PAGESIZE for _ in range(4)})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "{0}\n"

import json
import shutil
from pathlib import Path

import pytest
import torch
from hydra.utils import get_object

import fhtorch as fh
from fhtorch.storage import FORMAT_VERSION
from tests.commands import call
from tests.manual import follow
from tests.release import pins
from tests.support import read_csv

HERE = Path(__file__).parent
INTERFACE, MANUAL, LAYERS = (
    json.loads((HERE / f"{name}.json").read_text()) for name in ("interface", "manual", "layers")
)
SECOND = {path.stem: json.loads(path.read_text()) for path in HERE.glob("second/*.json")}
IMPROVED = ("entropy", "learned_rates", "modulo")


def assert_accepts_every_old_call(old, new):
    positional = [[p for p in each if p[1] == "POSITIONAL_OR_KEYWORD"] for each in (old, new)]
    assert [p[0] for p in positional[0]] == [p[0] for p in positional[1]][: len(positional[0])]
    defaults = {name: default for name, _, default in new}
    for name, _, default in old:
        assert default in (None, defaults.pop(name))
    assert None not in defaults.values()


@pytest.mark.parametrize(
    ("name", "old"),
    [*INTERFACE["names"].items(), *SECOND["interface"]["names"].items()],
    ids=lambda name: name if isinstance(name, str) else "",
)
def test_every_public_name_takes_the_calls_that_it_took(name, old):
    new = pins.describe(getattr(fh, name))
    assert name in fh.__all__
    assert_accepts_every_old_call(old["parameters"], new["parameters"])
    for member, parameters in old["members"].items():
        assert_accepts_every_old_call(parameters, new["members"][member])


def test_results_unpack_as_they_did():
    assert fh.Delivery._fields == ("samples", "bits")
    assert fh.Quality._fields == ("sinr", "mse", "bit_error_rate")
    channel = fh.ChannelGenerator(4, 2)(1)
    assert fh.Uplink(None).estimate(channel)._fields == ("coefficients", "error_var")
    detection = fh.MMSEDetector()(channel.coefficients, channel.coefficients, torch.ones(4))
    assert detection._fields == ("symbols", "sinr")


@pytest.mark.parametrize("path", sorted({*INTERFACE["paths"], *SECOND["interface"]["paths"]}))
def test_every_path_that_a_config_could_name_resolves(path):
    assert get_object(path).__name__ == path.rpartition(".")[2]


@pytest.mark.parametrize("key", LAYERS)
def test_seeded_layers_give_their_numbers(key):
    assert pins.layer_sinrs_db(*key.split()) == pytest.approx(LAYERS[key], abs=1e-3)


@pytest.mark.parametrize("page", MANUAL)
@pytest.mark.slow
def test_the_released_manual_runs_and_gives_its_numbers(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    follow(MANUAL[page]["blocks"])
    found, expected = pins.tables(), MANUAL[page]["sinr_db"]
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=0.01)


def assert_holds(folder, table, **tolerance):
    for old, new in zip(read_csv(table), read_csv(folder / "results.csv"), strict=True):
        del old["format_version"]
        for column, value in old.items():
            expected = pytest.approx(value, **tolerance) if isinstance(value, float) else value
            assert new[column] == expected, column


def test_a_finished_run_opens_whole(tmp_path):
    folder = shutil.copytree(HERE / "finished", tmp_path / "run")
    (folder / "results.csv").unlink()
    assert call("resume", folder) is None
    assert_holds(folder, HERE / "finished" / "results.csv")
    for old in read_csv(folder / "results.csv")[1:]:
        assert isinstance(fh.load_quantizer(folder, 4, old["design"]), fh.Quantizer)
        if old["design"] == "learned":
            step = fh.load_quantizer(folder).step.item()
            assert step == pytest.approx(old["step_ratio"] * fh.optimal_step(16), rel=1e-5)


@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.slow
def test_an_unfinished_run_ends_with_the_table_that_its_release_gave(tmp_path, repeat):
    folder = shutil.copytree(HERE / "unfinished", tmp_path / "run")
    command = [*pins.UNFINISHED, f"hydra.run.dir={folder}"] if repeat else ["resume", folder]
    assert call(*command) is None
    assert_holds(folder, HERE / "unfinished.csv", rel=1e-3, abs=1e-3)


def test_a_finished_run_merges(tmp_path):
    assert call("merge", HERE / "finished", "--output", tmp_path) is None
    merged = {row["design"]: row["sinr_db"] for row in read_csv(tmp_path / "merged.csv")}
    assert merged == {r["design"]: r["sinr_db"] for r in read_csv(HERE / "finished/results.csv")}


@pytest.mark.slow
def test_a_study_that_has_gained_a_design_still_repeats_in_its_old_folder(tmp_path):
    folder = shutil.copytree(HERE / "unfinished", tmp_path / "run")
    command = [word.replace("analytic,", "analytic,blind,") for word in pins.UNFINISHED]
    assert call(*command, f"hydra.run.dir={folder}") is None
    assert_holds(folder, HERE / "unfinished.csv", rel=1e-3, abs=1e-3)
    assert "budget was total, now per_link" in call(
        *command, "budget=per_link", f"hydra.run.dir={folder}"
    )


@pytest.mark.parametrize("key", SECOND["layers"])
def test_codecs_of_the_second_release_give_their_numbers(key):
    assert pins.second_sinrs_db(*key.split()) == pytest.approx(SECOND["layers"][key], abs=1e-3)


@pytest.mark.parametrize("page", SECOND["manual"])
@pytest.mark.slow
def test_the_second_manual_runs_and_gives_its_numbers(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    follow(SECOND["manual"][page]["blocks"])
    found, expected = pins.tables(), SECOND["manual"][page]["sinr_db"]
    assert found.keys() == expected.keys()
    kept = {key: value for key, value in expected.items() if key.split()[-2] not in IMPROVED}
    assert {key: found[key] for key in kept} == pytest.approx(kept, abs=0.01)


def test_a_finished_run_of_format_2_opens_whole(tmp_path):
    folder = shutil.copytree(HERE / "second/finished", tmp_path / "run")
    assert call("merge", folder, "--output", tmp_path) is call("report", folder) is None
    old, new = (read_csv(each / "results.csv") for each in (HERE / "second/finished", folder))
    for before, after in zip(old, new, strict=True):
        assert before | {"format_version": 0} == {key: after[key] for key in before} | {
            "format_version": 0
        }
        assert fh.load_link(folder, before["budget_bits"], before["design"])
    assert (new[-1]["counted"], new[-1]["gain_receiver"]) == ("claimed", "unequal")
    # Its packets are a few bits shorter or longer, and its trained rates the same.
    assert pins.trained_rates(folder) == pytest.approx(SECOND["trained"]["learned_rates"], abs=0.05)


@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.slow
def test_an_unfinished_run_of_format_2_ends_and_says_which_rows_are_old(tmp_path, repeat):
    folder = shutil.copytree(HERE / "second/unfinished", tmp_path / "run")
    command = [*pins.SECOND, f"hydra.run.dir={folder}"] if repeat else ["resume", folder]
    assert call(*command) is None
    old, new = (read_csv(each / "results.csv") for each in (HERE / "second/finished", folder))
    for before, after in zip(old, new, strict=True):
        if before["design"] not in IMPROVED[1:]:
            assert after["sinr_db"] == pytest.approx(before["sinr_db"], abs=1e-3)
    assert [row["measured_in_format"] for row in new] == [2] * 5 + [FORMAT_VERSION] * 3
    assert "Measured by an earlier release" in (folder / "summary.md").read_text()

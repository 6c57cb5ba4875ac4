"""Runs of every format open, resume and merge."""

import json
import shutil
from pathlib import Path

import pytest
import torch

import fhtorch as fh
from fhtorch.store.formats import FORMAT_VERSION
from fhtorch.store.tables import RESULTS
from tests import parts, wire_parts  # noqa: F401  (stored links are built from them)
from tests.commands import call
from tests.release.commands import COMMANDS
from tests.support import network, read_csv, rng

HERE = Path(__file__).parent
FINISHED = sorted(str(p.parent.relative_to(HERE)) for p in HERE.glob("*/*/results.csv"))
IN_BOTH_WAYS = pytest.mark.parametrize("repeat", [False, True], ids=["resume", "repeat"])


def copy(name, tmp_path):
    return shutil.copytree(HERE / name, tmp_path / "run")


def finish(name, folder, repeat):
    command = [*COMMANDS[name], f"hydra.run.dir={folder}"] if repeat else ["resume", folder]
    assert call(*command) is None
    return read_csv(folder / "results.csv")


def assert_holds(folder, table, but=(), **tolerance):
    for old, new in zip(read_csv(table), read_csv(folder / "results.csv"), strict=True):
        del old["format_version"]
        for column, value in old.items():
            expected = pytest.approx(value, **tolerance) if isinstance(value, float) else value
            assert column.startswith(but) or new[column] == expected, (old["design"], column)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_opens_whole(name, tmp_path):
    folder, rows = copy(name, tmp_path), read_csv(HERE / name / "results.csv")
    assert call("merge", folder, "--output", tmp_path) is None
    merged = [row["sinr_db"] for row in read_csv(tmp_path / "merged.csv")]
    assert sorted(merged) == sorted(row["sinr_db"] for row in rows if row["sinr_db"] is not None)
    assert call("report", folder) is None
    assert_holds(folder, HERE / name / "results.csv")
    for row in rows[1:]:
        link = fh.load_link(folder, row["budget_bits"], row["design"], case=row["case"] or "")
        if row["design"] == "learned":
            ratio = link.quantizer.step_over_optimal().item()
            assert ratio == pytest.approx(row["step_ratio"], rel=1e-5)


def test_a_finished_run_resumes_to_its_table(tmp_path):
    folder = copy("first/finished", tmp_path)
    (folder / "results.csv").unlink()
    assert call("resume", folder) is None
    assert_holds(folder, HERE / "first/finished/results.csv")


@torch.no_grad()
def test_a_network_of_format_2_gives_the_rates_that_it_was_trained_to():
    channel = network(8, 3, 2, antennas_per_ap=2).to(torch.float32)
    link = fh.load_link(HERE / "second/finished", 2, "learned_rates").connect(channel)
    trained = json.loads((HERE / "second/trained.json").read_text())["learned_rates"]
    # Its packets are a few bits shorter or longer.
    assert (link.data_bits(rng()) / 800).flatten().tolist() == pytest.approx(trained, abs=0.05)


@IN_BOTH_WAYS
@pytest.mark.parametrize("release", ["first", "fourth"])
@pytest.mark.slow
def test_a_killed_run_ends_with_the_table_that_its_release_gave(release, repeat, tmp_path):
    folder = copy(f"{release}/unfinished", tmp_path)
    finish(f"{release}/unfinished", folder, repeat)
    # Format 4 took gains over a simulation of the baseline, where its exact row now serves.
    table, moved = HERE / release / "unfinished.csv", ("gain_", "rival_", "measured_in")
    assert_holds(folder, table, moved if release == "fourth" else (), rel=1e-3, abs=1e-3)
    gains = [[row["gain_db"] for row in read_csv(each)[1:]] for each in (table, folder / RESULTS)]
    assert gains[1] == pytest.approx(gains[0], abs=0.15)


@pytest.mark.slow
def test_a_study_that_has_gained_a_design_still_repeats_in_its_old_folder(tmp_path):
    folder = copy("first/unfinished", tmp_path)
    command = [w.replace("analytic,", "analytic,blind,") for w in COMMANDS["first/unfinished"]]
    command.append(f"hydra.run.dir={folder}")
    assert call(*command) is None
    assert_holds(folder, HERE / "first/unfinished.csv", rel=1e-3, abs=1e-3)
    assert "budget was total, now per_link" in call(*command, "budget=per_link")


@IN_BOTH_WAYS
@pytest.mark.slow
def test_a_killed_run_of_format_2_ends_and_says_which_rows_are_old(tmp_path, repeat):
    new = finish("second/unfinished", folder := copy("second/unfinished", tmp_path), repeat)
    for before, after in zip(read_csv(HERE / "second/finished/results.csv"), new, strict=True):
        if before["design"] not in ("learned_rates", "modulo"):  # which have been improved
            assert after["sinr_db"] == pytest.approx(before["sinr_db"], abs=1e-3)
    assert [row["measured_in_format"] for row in new] == [2] * 5 + [FORMAT_VERSION] * 3
    assert "Measured by an earlier release" in (folder / "summary.md").read_text()


@pytest.mark.parametrize("name", [name for name in FINISHED if name in COMMANDS])
@pytest.mark.slow
def test_a_run_that_stopped_halfway_keeps_its_rows_and_scores_the_rest_anew(name, tmp_path):
    folder = copy(name, tmp_path)
    for lost in ("results.csv", "records/[b-z]*bit.json", "records/*gamp*", "checkpoints/learned*"):
        for path in folder.glob(lost):
            path.unlink()
    old, new = read_csv(HERE / name / "results.csv"), finish(name, folder, repeat=True)
    for before, now in zip(old, new, strict=True):
        if now["measured_in_format"] < FORMAT_VERSION:
            assert now["sinr_db"] == before["sinr_db"]
        elif (name, now["design"]) == ("third/5g", "entropy"):  # whose plan has been mended
            assert 0 < now["sinr_db"] - before["sinr_db"] < 0.5
        elif before["sinr_db"] is not None:  # what the changelog says of three users
            assert -1.1 < now["sinr_db"] - before["sinr_db"] < 0.2
        if now["budget_bits"] and (name, now["design"]) != ("third/5g", "entropy"):
            assert now["sent_bits"] == pytest.approx(before["sent_bits"], abs=2e-3)
    assert {row["measured_in_format"] == FORMAT_VERSION for row in new} == {False, True}
    assert any(folder.glob("records/*analytic*-anew.json")) == (name != "fourth/5g")

"""What the release of format 3 offered and stored."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from hydra.utils import get_object

import fhtorch as fh
from tests.commands import call
from tests.manual import follow
from tests.release import pins, third_pins
from tests.release.test_release import assert_accepts_every_old_call, assert_holds
from tests.support import read_csv

HERE = Path(__file__).parent / "third"
INTERFACE, PATHS, LINKS, MANUAL = (
    json.loads((HERE / f"{name}.json").read_text())
    for name in ("interface", "paths", "links", "manual")
)


@pytest.mark.parametrize("name", INTERFACE)
def test_every_public_name_takes_the_calls_that_it_took_and_has_its_members(name):
    old, new = INTERFACE[name], third_pins.describe(getattr(fh, name))
    assert name in fh.__all__
    assert_accepts_every_old_call(old["parameters"], new["parameters"])
    for member, parameters in old["members"].items():
        assert_accepts_every_old_call(parameters, new["members"][member])
    assert set(old.get("fields", [])) <= {*new.get("fields", []), *new["members"]}
    assert new.get("unpacks") == old.get("unpacks")


def test_every_path_that_a_config_or_a_pickle_could_name_resolves():
    assert [get_object(path).__name__ for path in PATHS] == [p.split(".")[-1] for p in PATHS]


# That release gave the 5G receiver one noise variance for a slot, and each block its own packet.
IMPROVED = [
    f"5g {name} walking" for name in ("agc", "bfp", "transform", "modulo_per_link", "Plain")
]
# Its modulo plans had more constants. Any other step gives other words, so single users move.
RETUNED = [key for key in LINKS if key.startswith("uplink modulo")]
RETUNING_DB = 0.2  # what the loss of a constant may cost
# Its fitted receiver took lost packets for noise, which tests/lab/test_faults.py now rules out.
CORRECTED = "uplink Plain told"


@pytest.mark.parametrize("key", [k for k in LINKS if k not in (*IMPROVED, *RETUNED, CORRECTED)])
def test_seeded_links_give_their_numbers(key):
    assert third_pins.link_figures(*key.split()) == pytest.approx(LINKS[key], abs=2e-3)


def test_a_seeded_5g_slot_is_the_one_that_was_drawn():
    drawn, stored = third_pins.drawn_slot(), third_pins.stored_slot()
    torch.testing.assert_close(drawn.gains, stored["gains"], rtol=1e-4, atol=0)
    for name, old in stored.items():  # ten times what two processors differ by
        assert (getattr(drawn, name) - old).norm() < 1e-3 * old.norm(), name


@pytest.mark.parametrize("key", IMPROVED)
def test_5g_links_whose_streams_have_their_own_noise_are_no_worse_and_send_no_more(key):
    (_, *sinr_db, bits, feedback), (_, *old_db, old_bits, old_feedback) = (
        third_pins.link_figures(*key.split()),
        LINKS[key],
    )
    assert sum(sinr_db) / 4 > sum(old_db) / 4 - (RETUNING_DB if "modulo" in key else 5e-3)
    assert bits <= old_bits + 1e-4
    assert feedback <= old_feedback


def test_modulo_links_lose_under_a_fifth_of_a_db_on_average_and_keep_their_budgets():
    new, old = ([third_pins.link_figures(*k.split()) for k in RETUNED], [LINKS[k] for k in RETUNED])
    changes = [(sum(a[1:4]) - sum(b[1:4])) / 3 for a, b in zip(new, old, strict=True)]
    assert sum(changes) / len(changes) > -RETUNING_DB
    assert min(changes) > -3  # each has two drops, so a stall in one would show
    for (method, *_, bits, feedback), (old_method, *_, old_bits, old_feedback) in zip(
        new, old, strict=True
    ):
        assert (method, feedback) == (old_method, old_feedback)
        assert bits == pytest.approx(old_bits, abs=0.05)


def test_the_corrected_link_is_no_worse():
    assert sum(third_pins.link_figures(*CORRECTED.split())[1:4]) > sum(LINKS[CORRECTED][1:4])


def test_links_that_were_pickled_whole_give_their_numbers():
    for link, sinr in torch.load(HERE / "links.pt", weights_only=False):
        torch.testing.assert_close(third_pins.pickled_sinr(link), sinr, rtol=1e-3, atol=0)


@pytest.mark.parametrize("page", MANUAL)
@pytest.mark.slow
def test_the_manual_runs_and_gives_its_numbers(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    follow(MANUAL[page]["blocks"])
    new, old = pins.tables(), dict(MANUAL[page]["sinr_db"])
    if page == "5g":  # its codecs now share their budget over the slot
        assert new.pop("0 None entropy 2.0") > old.pop("0 None entropy 2.0")
        assert new.pop("0 None modulo 2.0") > old.pop("0 None modulo 2.0") - RETUNING_DB
    assert new == pytest.approx(old, abs=0.01)


@pytest.mark.parametrize("name", third_pins.RUNS)
def test_a_finished_run_opens_whole(name, tmp_path):
    folder = shutil.copytree(HERE / name, tmp_path / "run")
    assert call("merge", folder, "--output", tmp_path) is call("report", folder) is None
    assert_holds(folder, HERE / name / "results.csv")
    for row in read_csv(folder / "results.csv"):
        assert isinstance(fh.load_link(folder, row["budget_bits"], row["design"]), fh.Link)


@pytest.mark.parametrize("name", third_pins.RUNS)
@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.slow
def test_a_run_that_stopped_halfway_ends_with_its_releases_figures(name, repeat, tmp_path):
    folder = shutil.copytree(HERE / name, tmp_path / "run")
    for lost in ("results.csv", "records/[b-z]*bit.json", "checkpoints/learned*"):
        for path in folder.glob(lost):
            path.unlink()
    command = [*third_pins.RUNS[name], f"hydra.run.dir={folder}"] if repeat else ["resume", folder]
    assert call(*command) is None
    old, new = (read_csv(each / "results.csv") for each in (HERE / name, folder))
    if name == "5g":  # its last design, entropy, now shares its budget over the slot
        before, now = old.pop(), new.pop()
        assert now["sinr_db"] > before["sinr_db"]
        assert all(now[column] <= before[column] for column in ("sent_bits", "feedback_bits"))
    for column in ("sinr_db", "sent_bits", "feedback_bits"):
        assert [r[column] for r in new] == pytest.approx([r[column] for r in old], abs=2e-3)

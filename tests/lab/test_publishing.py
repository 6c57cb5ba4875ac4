import re
import shutil

import pytest
import torch

import fhtorch as fh
from fhtorch.lab.display.latex import write_latex
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.reports import sweeps
from tests.commands import BRIEF, TINY, call, results
from tests.support import ROOT, read_csv

ONE = (*TINY, "design=[analytic]")


@pytest.fixture
def drawn(monkeypatch):
    """The points of each sweep's figure, which is still drawn."""
    seen, draw = {}, sweeps.draw_panels

    def spy(path, values, key, y, caption):
        points = values[values["design"] == "analytic"].groupby("panel", sort=False)
        seen[key] = {name: own[[key, y, "sinr_ci_db"]].to_numpy().tolist() for name, own in points}
        draw(path, values, key, y, caption)

    monkeypatch.setattr(sweeps, "draw_panels", spy)
    return seen


@pytest.mark.release
def test_a_swept_number_is_drawn_from_an_experiment_and_from_a_multirun_alike(tmp_path, drawn):
    sweep = "+sweep={channel.edge_snr_db:[-10,20],symbols:[gaussian,qpsk]}"
    results(tmp_path / "a", *ONE, sweep)
    inside = drawn.pop("channel.edge_snr_db")
    assert list(inside) == ["symbols=gaussian", "symbols=qpsk"]
    assert call("-m", *ONE, "channel.edge_snr_db=-10,20", f"hydra.sweep.dir={tmp_path}/b") is None
    assert call("merge", tmp_path / "b") is None
    assert drawn["channel.edge_snr_db"][""] == inside["symbols=gaussian"]
    assert [x for x, _, half_width in inside["symbols=gaussian"] if half_width > 0] == [-10, 20]
    assert call("report", tmp_path / "b") is None
    for name in ("a/sinr_vs_channel_edge_snr_db.png", "b/sinr_vs_channel_edge_snr_db.pdf"):
        assert (tmp_path / name).exists()


def test_each_users_sinr_can_be_saved(tmp_path):
    row = results(tmp_path, *ONE, "evaluation.save_sinr=true", "evaluation.num_drops=40")[-1]
    saved = read_csv(tmp_path / "sinr/analytic-4bit.csv")
    assert [(r["drop"], r["user"]) for r in saved] == [(d, k) for d in range(40) for k in range(4)]
    assert sum(r["sinr_db"] for r in saved) / 160 == pytest.approx(row["sinr_db"], abs=1e-3)


def forbid_running(monkeypatch):
    monkeypatch.setattr(fh.Uplink, "connect", lambda *args, **kwargs: pytest.fail("it ran"))


@pytest.mark.slow
def test_a_report_redraws_without_running_or_the_input_file(tmp_path, monkeypatch):
    (tmp_path / "gains.csv").write_text("10.5,20\n25,5.5\n")
    file = ["channel=file", f"channel.path={tmp_path}/gains.csv", "channel.axes=[user,ap]"]
    designs = ["design=[analytic,entropy]", "bits=[1.5,4]", "channel.unit=db"]
    results(folder := tmp_path / "run", *file, *designs, *BRIEF)
    before = {
        name: (folder / name).read_bytes() for name in ("results.csv", "summary.md", "cdf.png")
    }
    for path in (tmp_path / "gains.csv", folder / "summary.md", folder / "cdf.png"):
        path.unlink()
    forbid_running(monkeypatch)
    assert call("report", folder) is None
    assert {name: (folder / name).read_bytes() for name in before} == before
    pdf = (folder / "cdf.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 (\d+)", pdf)[1] == b"252"  # 3.5 inches
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_a_report_opens_format_1_and_names_an_unfinished_run(tmp_path, monkeypatch):
    forbid_running(monkeypatch)
    folder = shutil.copytree(ROOT / "tests/release/first", tmp_path / "release")
    assert call("report", folder / "finished") is None
    assert r"4 & two\_steps" in (folder / "finished/summary.tex").read_text()
    assert "fhtorch resume" in call("report", folder / "unfinished")


def test_users_text_stays_text_in_latex(tmp_path):
    summary = Summary([{"case": r"[a] \input{x} 5% & $_^~#", "dB": "-1.0 ± 0.1"}], ["one\n\\two"])
    write_latex(tmp_path / "t.tex", [summary])
    lines = (tmp_path / "t.tex").read_text().splitlines()
    assert lines[5] == (
        r"{[}a] \textbackslash{}input\{x\} 5\% \& \$\_\textasciicircum{}\textasciitilde{}\#"
        r" & $-$1.0 $\pm$ 0.1 \\"
    )
    assert lines[-1] == r"% one \textbackslash{}two"


@pytest.mark.parametrize(
    ("typo", "nearest"),
    [
        ("bitz=4", "bits"),
        ("num_aps=4", "channel.num_aps"),
        ("+trainer.max_step=4", "trainer.max_steps"),
        ("design=[analytic,lerned]", "learned"),
        ("experiment=fronteir", "frontier"),
        ("symbols=qpks", "qpsk"),
    ],
)
def test_a_typo_suggests_the_nearest_name(tmp_path, typo, nearest):
    assert call(typo, f"hydra.run.dir={tmp_path}").endswith(f"did you mean {nearest}?")


@pytest.mark.slow
def test_check_passes_here_and_fails_where_a_stage_is_wrong(capsys, monkeypatch):
    assert call("check", "--device", "cpu") is None
    assert f"torch {torch.__version__}" in capsys.readouterr().out
    right = fh.ZeroForcingDetector.combiner

    def rough(self, state):
        return right(self, state) + 1e-4 * (state.gains.dtype == torch.float32)

    monkeypatch.setattr(fh.ZeroForcingDetector, "combiner", rough)
    assert call("check", "--device", "cpu").endswith("these stages failed: zero forcing")

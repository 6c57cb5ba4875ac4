"""Runs, tables and figures from Python."""

import functools
import json
import logging
import os
import runpy
import signal
import subprocess
import sys
import warnings

import hydra
import pandas as pd
import pytest
import torch
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fhtorch as fh
from tests.commands import BRIEF, SMALL, TINY, call, results
from tests.support import ROOT, approx, read_csv
from tests.wire_parts import Plain

GALLERY = ROOT / "examples" / "gallery"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    given = {"design": ["analytic", "bfp"], "bits": [2, 4], "symbols": "16qam", "reports": []}
    sweep = {"channel.num_aps": [8, 16], "csi": ["perfect", "estimated"]}
    folder = tmp_path_factory.mktemp("swept")
    return fh.run(["channel.num_users=4", *BRIEF, given | {"sweep": sweep}], folder)


def process_state():
    loggers = ("lightning", "lightning.pytorch", "")
    return (
        torch.get_rng_state().tolist(),
        torch.get_num_threads(),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        [logging.getLogger(name).level for name in loggers],
        {k: v for k, v in os.environ.items() if "PYTEST" not in k},
        list(warnings.filters),
        os.getcwd(),  # noqa: PTH109
    )


def test_a_run_gives_the_commands_table_twice_and_leaves_the_process_alone(tmp_path):
    overrides = [*TINY, "design=[analytic,learned]"]
    expected = [row["sinr_db"] for row in results(tmp_path / "command", *overrides)]
    with hydra.initialize(version_base="1.3"), torch.no_grad():
        before = process_state()
        for name in "ab":
            assert list(fh.run(overrides, tmp_path / name)["sinr_db"]) == expected
        assert process_state() == before
        assert hydra.compose(overrides=["+mine=1"]) == {"mine": 1}


def test_importing_the_layers_loads_no_pandas():
    code = "import sys, fhtorch; assert not {'pandas', 'hydra', 'matplotlib'} & set(sys.modules)"
    assert not subprocess.run([sys.executable, "-c", code]).returncode


def test_own_classes_need_no_file(tmp_path):
    class Local(fh.ZeroForcingDetector):
        pass

    own = {"design.plain": Plain, "design.cut": functools.partial(fh.BlockFloatingPoint, width=3)}
    table = fh.run([*TINY, own | {"design": ["analytic"], "detector": Local}], tmp_path)
    assert list(table["design"]) == ["unquantized", "analytic", "plain", "cut"]
    assert list(table["sent_bits"][2:]) == approx([4, 3.34], abs=0.01)
    assert set(table["detector"]) == {"Local"}
    assert isinstance(fh.load_link(tmp_path, design="plain").detector, Local)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("channel.num_ap=4", "did you mean channel.num_aps"),
        ({"detector": "mmes"}, "did you mean mmse"),
        ({"bits": 40}, "bits must be"),
        ({"design.mine": lambda bits: 3}, "must give a part or a link"),
        ({"design.mine": torch.nn.Identity}, "say which part"),
        ({"baseline": "bfp"}, "baseline must be one of analytic"),
        ([4], "must be text"),
    ],
)
def test_wrong_overrides_raise_and_leave_no_folder(tmp_path, overrides, message):
    with pytest.raises(ValueError, match=message):
        fh.run(overrides, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_swept_keys_are_typed_columns_in_the_table_and_in_the_file(swept):
    assert list(swept["channel.num_aps"].unique()) == [8, 16]
    assert pd.api.types.is_integer_dtype(swept["channel.num_aps"])
    assert list(swept["swept.csi"]) == list(swept["csi"])
    stored = read_csv(ROOT / swept["run"][0] / "results.csv")
    assert [row["channel.num_aps"] for row in stored] == list(swept["channel.num_aps"])


def test_a_plot_has_the_tables_values_intervals_and_units(swept, tmp_path):
    page = fh.plot(swept, "channel.num_aps", "spectral_efficiency", tmp_path / "rate.pdf")
    assert [panel.get_title() for panel in page.axes] == ["CSI: perfect", "CSI: estimated"]
    assert page.axes[0].get_xlabel() == "Number of APs"
    assert page.axes[0].get_ylabel() == "Spectral efficiency, bit/s/Hz"
    values = pd.read_csv(tmp_path / "rate.csv")
    for column in ("spectral_efficiency", "spectral_efficiency_ci"):
        assert sorted(values[column]) == approx(sorted(swept[column]))
    drawn = [y for each in page.axes for curve in each.containers for y in curve[0].get_ydata()]
    assert sorted(drawn) == approx(sorted(swept["spectral_efficiency"]))
    assert page._repr_png_().startswith(b"\x89PNG")
    assert fh.plot(swept, "bits", "bit_error_rate").axes[0].get_yscale() == "log"


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg", "eps"])
def test_a_plot_replaces_its_own_files_and_no_others(swept, tmp_path, suffix):
    figure, values = tmp_path / f"gains.{suffix}", tmp_path / "gains.csv"
    few = swept[swept["case"] == swept["case"][0]]
    for theirs, other in ((values, figure), (figure, values)):
        theirs.write_text("1,2\n3,4\n")
        with pytest.raises(ValueError, match="plot did not write"):
            fh.plot(few, "bits", "sinr_db", figure)
        assert theirs.read_text() == "1,2\n3,4\n"
        assert not other.exists()
        theirs.unlink()
    for column in ("sinr_db", "usable_rate"):
        fh.plot(few, "bits", column, figure)
        assert column in pd.read_csv(values)


def test_a_plot_leaves_its_runs_table_alone(swept):
    folder = ROOT / swept["run"][0]
    before, axes = (folder / "results.csv").read_bytes(), ("--x", "bits", "--y", "sinr_db")
    assert "did not write" in call("plot", folder, *axes, "--output", folder / "results.pdf")
    assert (folder / "results.csv").read_bytes() == before


def test_the_command_plots_distributions_and_names_the_nearest_column(swept):
    folder = ROOT / swept["run"][0]
    assert call("plot", folder, "--x", "sinr_db", "--y", "cdf") is None
    medians = pd.read_csv(folder / "cdf_vs_sinr_db.csv").query("cdf == 0.5")["sinr_db"]
    assert sorted(medians) == approx(sorted(swept["sinr_p50_db"]))
    assert call("plot", folder, "--x", "bit_error_rate", "--y", "cdf") is None
    assert "mean channel.num_aps?" in call("plot", folder, "--x", "num_aps", "--y", "sinr_db")
    assert "mean sinr_db" in call("plot", folder, "--x", "bits", "--y", "snr_db")
    assert "is empty" in call("plot", folder, "--x", "bits", "--y", "block_error_rate")
    assert "for each user" in call("plot", folder, "--x", "sent_bits", "--y", "cdf")
    with pytest.raises(ValueError, match="no design O-RAN"):
        fh.plot(swept.replace({"bfp": "O-RAN"}), x="sinr_db", y="cdf")


@pytest.mark.slow
def test_seeds_of_a_sweep_are_averaged(tmp_path):
    sweep = "seed=0,1,2", "channel.num_users=2,3", f"hydra.sweep.dir={tmp_path}"
    assert call("-m", *TINY[:1], *TINY[2:], "design=[analytic]", *sweep) is None
    table = fh.read_results(tmp_path).query("design == 'analytic'")
    fh.plot(table, "channel.num_users", "sinr_db", tmp_path / "figure.png")
    values, seeds = (
        pd.read_csv(tmp_path / "figure.csv"),
        table.groupby("channel.num_users")["sinr_db"],
    )
    assert list(values["sinr_db"]) == approx(list(seeds.mean()))
    assert list(values["sinr_ci_db"]) == approx(list(stats.t.ppf(0.975, 2) * seeds.sem()))
    assert call("merge", tmp_path) is None
    assert {row["channel.num_users"] for row in read_csv(tmp_path / "merged.csv")} == {2, 3}


def test_bit_errors_have_an_interval_and_a_gain(swept):
    row, baseline = (
        swept.query(f"design == '{d}' and budget_bits == 2").iloc[0] for d in ("bfp", "analytic")
    )
    name = "0-channel_num_aps_8_perfect-bfp-2bit.json"
    drops = json.loads((ROOT / row["run"] / "records" / name).read_text())["drop_bit_error_rate"]
    assert row["bit_error_rate_ci"] > stats.t.ppf(0.975, 2) * stats.sem(drops)
    fewer = baseline["bit_error_rate"] / row["bit_error_rate"]
    assert 10 ** (row["bit_error_gain_db"] / 10) == approx(fewer, rel=1e-4)
    assert row["bit_error_gain_ci_db"] > 0 == baseline["bit_error_gain_db"]


@pytest.mark.parametrize("channel", ["paper", "ngo", "book", "umi"])
def test_one_key_shifts_the_snr_of_any_network(tmp_path, channel):
    given = [f"channel={channel}", *TINY, "design=[analytic]", "channel.num_aps=8"]
    if channel == "paper":
        shifted, stated = (
            fh.run([*given, key], tmp_path / key[:3])["sinr_db"]
            for key in ("snr_shift_db=-7", "channel.edge_snr_db=13")
        )
        assert list(shifted) == approx(list(stated), abs=1e-3)
    else:
        table = fh.run([*given, {"sweep": {"snr_shift_db": [20, 30]}}], tmp_path)
        low, high = table.query("design == 'unquantized'")["sinr_db"]
        assert 1 < high - low < 10.2 if channel == "umi" else high - low == approx(10, abs=0.5)
        assert (tmp_path / "sinr_vs_snr_shift_db.png").exists()


def test_any_design_can_be_the_baseline_and_then_no_step_is_shown(tmp_path):
    table = fh.run([*SMALL, *BRIEF, "bits=4", "design=[bfp,entropy]"], tmp_path / "first")
    assert list(table["gain_db"][1:]) == approx(
        [0, table["sinr_db"][2] - table["sinr_db"][1]], abs=1e-3
    )
    assert "step" not in (tmp_path / "first" / "summary.md").read_text()
    assert {path.stem for path in (tmp_path / "first").glob("*.png")} == {"sinr_vs_bits", "cdf"}
    named = fh.run([*TINY, "design=[analytic,agc]", "baseline=agc"], tmp_path / "named")
    assert named["gain_db"][2] == 0 > named["gain_db"][1]


def logged(folder, name):
    board = EventAccumulator(str(folder / "tensorboard" / name)).Reload()
    return {tag: board.Scalars(tag)[-1].value for tag in board.Tags()["scalars"]}


@pytest.mark.parametrize(
    "design",
    [
        {"design.own": Plain},
        {"design.own": fh.LearnedRates, "+design.own.training_method": "model"},
    ],
)
@pytest.mark.slow
def test_tensorboards_gain_is_the_tables_comparison(tmp_path, design, monkeypatch):
    from fhtorch.lab.config.drops import Drops

    def as_test(self, purpose, *given):
        return batches(self, ("test",) if purpose == ("validation",) else purpose, *given)

    batches = Drops.batches
    monkeypatch.setattr(Drops, "batches", as_test)
    given = ["design=[analytic]", "trainer.validation_drops=3", "trainer.learning_rate=0"]
    table = fh.run([*TINY, *given, "bits=8", design], tmp_path)
    found = logged(tmp_path, "own-8bit")
    assert found["validation/gain_db"] == approx(table["gain_db"][2], abs=1e-3)
    assert found["train/gradient_norm"] > 0


@pytest.mark.slow
def test_tensorboard_judges_a_nonlinear_detector_by_its_bit_errors(tmp_path):
    own = {"design.own": functools.partial(fh.UniformQuantizer, learnable=True)}
    own |= {"design.own.detector": fh.GAMPDetector, "evaluation.num_symbols": 400}
    fh.run([*TINY, "design=[analytic]", "symbols=16qam", "bits=2", own], tmp_path)
    found = logged(tmp_path, "own-2bit")
    assert "validation/gain_db" not in found
    assert found["validation/bit_error_rate"] < found["validation/analytic_bit_error_rate"]
    assert found["validation/bit_error_gain_db"] > 0


@pytest.fixture
def briefly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = fh.run
    monkeypatch.setattr(fh, "run", lambda x: run([*(x if isinstance(x, list) else [x]), *BRIEF]))


@pytest.mark.parametrize("path", sorted(GALLERY.glob("*.py")), ids=lambda path: path.stem)
@pytest.mark.usefixtures("briefly")
@pytest.mark.slow
def test_the_gallerys_programs_draw_their_figures(path, tmp_path):
    runpy.run_path(path)
    assert (tmp_path / f"{path.stem}.png").exists()
    assert read_csv(tmp_path / f"{path.stem}.csv")
    assert path.with_suffix(".png").exists()


@pytest.mark.usefixtures("briefly")
@pytest.mark.slow
def test_the_notebooks_cells_run_and_end_in_a_figure():
    cells, names = json.loads((GALLERY / "own_codec.ipynb").read_text())["cells"], {}
    *code, last = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    exec("\n".join(code), names)
    assert len(eval(last, names).axes[0].containers) == 2


def test_a_run_may_have_only_designs_of_ones_own(tmp_path):
    table = fh.run([*TINY, {"design": [], "design.mine": fh.UniformQuantizer}], tmp_path)
    assert list(table["design"]) == ["unquantized", "mine"]
    with pytest.raises(ValueError, match="design"):
        fh.run([*TINY, {"design": []}], tmp_path / "none")

"""Turns in a run, gains between like and like, the bounds, and the bits needed."""

import math
import re
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure

import fhtorch as fh
from tests.commands import BRIEF, SMALL, TINY, call, results
from tests.support import read_csv

PER_LINK = (*SMALL, *BRIEF, "budget=per_link", "reports=[gains]")


class Disguised(fh.UniformQuantizer):
    """The paper's quantizer, which a trial cannot vouch for."""

    def forward(self, x, power=1.0, generator=None):
        return super().forward(x, power, generator) * (1 + 1e-5)


def run(folder, *overrides):
    rows = results(folder, *overrides)
    return {(r["design"], r["budget_bits"]): r for r in rows}, (folder / "summary.md").read_text()


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_bits_stay_each_links_mean_over_the_slot(tmp_path, direction):
    common = (*PER_LINK, "design=[analytic,learned]", f"direction={direction}", "csi=estimated")
    rows, _ = run(tmp_path, *common, "bits=[1.5,2.25]", "turns=4")
    for design, bits in (("analytic", 1.5), ("learned", 2.25)):
        row = rows[design, bits]
        assert [row[c] for c in ("bits", "sent_bits", "peak_link_bits")] == pytest.approx(
            [bits] * 3
        )
        assert (row["turns"], row["over_budget"]) == (4, "False")
        assert row["feedback_bits"] >= 0.5 / 400
    link = fh.load_link(tmp_path, 1.5, "learned")
    assert (link.turns, link.quantizer.bits, rows["unquantized", None]["turns"]) == (4, 6, 1)


@pytest.mark.slow
def test_the_best_turns_are_searched_for_each_row_kept_and_never_worse(tmp_path):
    common = (
        *PER_LINK,
        "design=[analytic,entropy,learned]",
        "bits=[0.5,2,12]",
        "channel.num_aps=24",
    )
    common += ("evaluation.num_drops=12", "trainer.search_drops=8", "evaluation.num_symbols=200")
    best, _ = run(tmp_path / "best", *common, "turns=best")
    plain, _ = run(tmp_path / "plain", *common, "turns=1")
    assert all(best[key]["sinr_db"] > row["sinr_db"] - 0.3 for key, row in plain.items())
    assert best["entropy", 2]["sinr_db"] > plain["entropy", 2]["sinr_db"] + 10
    assert best["entropy", 2]["turns"] > best["entropy", 12]["turns"] == 1
    assert best["analytic", 0.5]["sent_bits"] <= 0.5
    with mock.patch("fhtorch.best_turns", side_effect=AssertionError):
        assert call("resume", tmp_path / "best") is call("report", tmp_path / "best") is None
    assert read_csv(tmp_path / "best/results.csv") == list(best.values())
    other = tmp_path / "other"
    assert (
        call("evaluate", tmp_path / "best", "channel.num_aps=12", f"hydra.run.dir={other}") is None
    )
    moved = {(r["design"], r["budget_bits"]): r["turns"] for r in read_csv(other / "results.csv")}
    assert moved["learned", 2] == best["learned", 2]["turns"]
    assert moved["entropy", 2] < best["entropy", 2]["turns"]


def test_a_design_has_its_own_turns_and_rule_on_a_users_file(tmp_path):
    np.savetxt(
        tmp_path / "gains.csv", np.random.default_rng(0).uniform(0, 40, (20, 7)), delimiter=","
    )
    file = ["channel=file", f"channel.path={tmp_path}/gains.csv", "channel.axes=[user,ap]"]
    file += ["channel.unit=db", "channel.num_users=2", *BRIEF, "bits=2", "design=[analytic]"]
    own = [
        "+design.mine.turns=3",
        "+design.mine.grouping._target_=tests.link.test_turns.Alternating",
    ]
    rows, _ = run(tmp_path / "run", *file, *own, "reports=[gains]")
    assert [(r["turns"], r["sent_bits"]) for r in rows.values()] == [(1, None), (1, 2), (3, 2)]
    assert type(fh.load_link(tmp_path / "run", 2, "mine").grouping).__name__ == "Alternating"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("turns=17", "needs 17 groups of APs, and the network has only 16"),
        ("turns=0", "turns must be"),
        ("turns=bset", "must be one of best"),
        ("turns=2 experiment=gradients", "takes no turns"),
    ],
)
def test_wrong_turns_are_refused_before_any_work(tmp_path, override, message):
    assert message in call(*TINY, *override.split(), f"hydra.run.dir={tmp_path}")
    assert not (tmp_path / "records").exists()


@pytest.mark.parametrize(
    "setting", ["evaluation.num_symbols=100", "ofdm.carriers=8 ofdm.taps=4 ofdm.domain=frequency"]
)
def test_the_baseline_in_disguise_gains_nothing_and_is_measured_once(tmp_path, setting):
    own = "+design.mine.quantizer._target_=tests.lab.test_fairness.Disguised"
    sizes = ["bits=12", "evaluation.num_drops=24", "evaluation.num_symbols=500", *setting.split()]
    rows, summary = run(
        tmp_path, *TINY, "design=[analytic]", own, *sizes, "reports=[gains,frontier]"
    )
    mine, baseline = rows["mine", 12], rows["analytic", 12]
    assert (mine["method"], baseline["method"]) == ("simulated", "exact")
    assert abs(mine["gain_db"]) < 0.15
    assert len(list((tmp_path / "records").glob("*bit*"))) == 2
    assert "measured again" not in summary


def test_the_frontier_and_its_latex_show_both_behind_fitted_receivers(tmp_path):
    own = ["design=[analytic]", "+design.mine.codec._target_=tests.lab.test_referee.Wrapped"]
    sizes = ["bits=8", "evaluation.num_drops=8", "evaluation.num_symbols=400", "reports=[frontier]"]
    rows, _ = run(tmp_path, *TINY, *own, *sizes)
    assert rows["mine", 8]["sinr_db"] > rows["analytic", 8]["sinr_db"] + 2
    assert call("report", tmp_path) is None
    cells = re.findall(r"& ([\d.]+) \$\\pm\$[^&]*\\\\", (tmp_path / "summary.tex").read_text())
    assert list(map(float, cells)) == pytest.approx([rows["mine", 8]["sinr_db"]] * 2, abs=0.5)


@pytest.mark.parametrize("report", ["frontier", "sinr_vs_bits"])
def test_a_figure_has_the_ceiling_and_ideal_coding_where_the_design_would_be(tmp_path, report):
    common = (*SMALL, "bits=[1,3]", "evaluation.num_drops=16", f"reports=[{report}]")
    with mock.patch.object(Figure, "supxlabel", autospec=True) as pages:
        results(tmp_path / "drawn", *common, "design=[analytic,entropy]")
    lines = {line.get_label(): line.get_data() for line in pages.call_args.args[0].axes[0].lines}
    rows, _ = run(tmp_path / "run", *common, "design=[analytic,wyner_ziv]")
    for bits in (1, 3):
        ideal = np.interp(bits, *lines["ideal Wyner–Ziv"])
        assert ideal == pytest.approx(rows["wyner_ziv", bits]["sinr_db"], abs=0.3)
    assert np.interp(1, *lines["ceiling"]) == pytest.approx(10 * math.log10(2**8 - 1), abs=0.01)


def test_a_figure_of_steps_alone_has_neither(tmp_path):
    with mock.patch.object(Figure, "supxlabel", autospec=True) as pages:
        results(tmp_path, *TINY, "design=[analytic,averaged]", "reports=[sinr_vs_bits]")
    shown = set(pages.call_args.args[0].axes[0].get_legend_handles_labels()[1])
    assert shown == {"analytic", "averaged", "unquantized", "the paper's prediction"}


@pytest.mark.parametrize("turns", [1, 2])
@pytest.mark.slow
def test_bisection_encloses_the_bits_for_a_stated_rate(tmp_path, turns):
    common = (
        *SMALL,
        "design=[analytic,entropy]",
        "budget=per_link",
        "bits=[1,8]",
        f"turns={turns}",
    )
    common += ("symbols=qpsk", "evaluation.num_drops=8", "evaluation.num_symbols=200")
    rows, summary = run(tmp_path, *common, "+options.rate=7", "reports=[bits_needed]")
    for share in (0.95, 0.99):
        (line,) = (each for each in summary.splitlines() if f"{7 * share:.2f} bit/s/Hz, " in each)
        cells = re.findall(r"([\d.]+) \(([\d.]+) to ([\d.]+)\)", line)
        for design, step, cell in zip(
            ("analytic", "entropy"), (1 / turns, 1 / 16), cells, strict=True
        ):
            own = [row for (name, _), row in rows.items() if name == design]
            enough = next(i for i, row in enumerate(own) if row["adapted_rate"] >= 7 * share)
            assert own[enough]["budget_bits"] - own[enough - 1]["budget_bits"] <= step
            bits, low, high = map(float, cell)
            assert low <= bits == pytest.approx(own[enough]["sent_bits"], abs=0.006)
            assert bits <= high < low + 1.5
    assert call("report", tmp_path) is None
    assert (tmp_path / "summary.md").read_text() == summary


def test_an_untrained_design_keeps_its_own_turns_where_weights_come_from_the_first_case(tmp_path):
    cases = "+sweep.size={many:'channel.num_aps=32',few:'channel.num_aps=4'}"
    given = "trainer.first_case_only=true", "turns=best", "bits=2", "design=[analytic,bfp]"
    rows = results(tmp_path, "channel.num_users=4", *BRIEF, "reports=[gains]", cases, *given)
    turns = {row["case"]: row["turns"] for row in rows if row["design"] == "bfp"}
    assert turns["many"] > turns["few"]


def test_weights_from_the_first_case_are_refused_by_name_where_they_do_not_fit(tmp_path):
    given = "trainer.first_case_only=true", "+sweep={turns:[1,2]}", "design=[analytic,learned]"
    error = call(*TINY, *given, f"hydra.run.dir={tmp_path}")
    assert "design learned has parameters that do not fit this setting" in error


def test_a_folder_repeats_after_a_design_has_gained_rivals_or_the_runs_own_turns(tmp_path):
    first = results(tmp_path, *TINY, "design=[analytic,bfp]")
    gained = "++design.bfp.turns=1", "++design.bfp.rivals=[analytic,searched]"
    again = results(tmp_path, *TINY, "design=[analytic,bfp]", *gained)
    assert [row["sinr_db"] for row in again] == [row["sinr_db"] for row in first]
    other = "design=[analytic,bfp]", "++design.bfp.turns=2", f"hydra.run.dir={tmp_path}"
    assert "holds a different run" in call(*TINY, *other)


def test_a_budget_on_every_link_gives_each_design_its_best_turns(tmp_path):
    given = (*PER_LINK, "design=[analytic]", "bits=2", "channel.num_aps=32")
    usual, best, one = (
        run(tmp_path / str(number), *given, *turns)[0]["analytic", 2]
        for number, turns in enumerate([[], ["turns=best"], ["turns=1"]])
    )
    assert usual["turns"] == best["turns"] > 1
    assert usual["sinr_db"] == best["sinr_db"] > one["sinr_db"] + 3


@pytest.mark.slow
def test_neither_chosen_turns_nor_a_searched_plan_stall_often(tmp_path):
    sizes = "channel.num_aps=32", "channel.num_users=4", "evaluation.num_drops=200"
    given = "budget=per_link", "design=[analytic,modulo_gains]", "bits=2", "reports=[]"
    rows, _ = run(tmp_path, *sizes, *given, "evaluation.num_symbols=200")
    assert rows["modulo_gains", 2]["stall_rate"] < 0.025


def test_a_step_from_state_evolution_brings_its_own_receiver(tmp_path):
    rows, _ = run(tmp_path, *TINY, "design=[analytic,state_evolution]")
    assert rows["state_evolution", 4]["detector"] == "GAMPDetector"
    assert rows["state_evolution", 4]["sinr_db"] > rows["analytic", 4]["sinr_db"] - 1

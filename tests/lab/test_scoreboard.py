import copy
import functools
import itertools
import math
import warnings

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.scoreboard import table
from fhtorch.lab.scoreboard.curves import Curve, bits_for_few_errors, bits_saved, typical_bits
from fhtorch.lab.scoring import TASKS
from tests.commands import BRIEF, TINY, call
from tests.support import approx, network, rng
from tests.wire_parts import Plain

SMALL = [*BRIEF, "channel.num_aps=4", "channel.antennas_per_ap=2", "channel.num_users=2", "turns=1"]


def curve(bits, slope=1.0, noise=0.0, drops=50, seed=0):
    """Its rate is 1 − exp(−slope·bits), and its errors fall tenfold with each bit."""
    bits = np.repeat(np.array(bits, float)[:, None], drops, axis=1)
    slopes = slope * np.exp(noise * np.random.default_rng(seed).standard_normal(drops))
    each = bits[:, 0]
    return Curve("x", "gains", each, each, each, bits, -np.expm1(-slopes * bits), 10**-bits)


def test_a_curve_that_needs_four_fifths_of_the_bits_saves_a_fifth():
    ours, theirs = curve([0.8, 1.25, 1.5, 2, 2.5], 1.25), curve([1, 1.5, 2, 2.5, 3, 4])
    assert bits_saved(ours, theirs, np.ones(50)) == pytest.approx((0.2, 0), abs=0.003)
    assert bits_saved(theirs, ours, np.ones(50)).value == approx(-0.25, abs=0.004)
    expected = np.exp(np.log(-np.log1p(-np.linspace(0.7, 0.95, 10_001))).mean())
    assert typical_bits(theirs, np.ones(50)) == approx(expected, rel=0.003)
    assert bits_for_few_errors(curve([1, 1.5, 2.5]), 50).value == approx(2)


@pytest.mark.parametrize("bits", [[1.5, 2, 4], [1, 2, 2.5], [2]])
def test_a_curve_that_does_not_span_the_range_is_not_extrapolated(bits):
    assert math.isnan(bits_saved(curve(bits), curve([1, 2, 4]), np.ones(50)).value)


@pytest.mark.slow
def test_the_interval_of_a_saving_covers():
    budgets, limit = [0.8, 1, 1.5, 2, 3, 4], np.ones(30)
    found = [
        bits_saved(*(curve(budgets, 1, 0.2, 30, 2 * seed + i) for i in (0, 1)), limit)
        for seed in range(20)
    ]
    assert sum(abs(value) < half_width for value, half_width in found) >= 17
    assert 1 < np.mean([each.half_width for each in found]) / np.std([x for x, _ in found]) < 3


@pytest.mark.parametrize("task", TASKS)
def test_every_rival_is_stored_and_spans_the_range(task):
    options = compose_config([f"task={task}"])["options"]
    stored = table.read(table.STORED / f"{task}.csv").curves
    assert {each.design for each in stored} == set(options["rivals"])
    best = max(each.rate.mean(axis=1).max() for each in stored)
    limit = np.full(stored[0].rate.shape[1], best)
    short = [each.design for each in stored if math.isnan(typical_bits(each, limit))]
    assert short == ["decoding"] * (task == "5g")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "design"), list(zip(TASKS, ("weighted", "planned", "entropy"), strict=True))
)
def test_a_sample_of_the_stored_rivals_is_measured_again(task, design, tmp_path):
    stored = next(c for c in table.read(table.STORED / f"{task}.csv").curves if c.design == design)
    point, drops = len(stored.budgets) // 2, "evaluation.num_drops=16"
    if reason := table.stored_rivals(Case("", compose_config([f"task={task}", drops])))[1]:
        assert task == "5g", reason
        pytest.skip("this Sionna draws other drops")
    setting = {"bits": stored.budgets[point], "turns": stored.turns[point], "design": [design]}
    row = fh.run([f"task={task}", drops, "reports=[]", setting], tmp_path).iloc[1]
    assert row["qam_rate"] == approx(stored.rate[point, :16].mean(), rel=0.01)
    assert row["peak_link_bits"] == approx(stored.bits[point, :16].mean(), rel=0.002)


@pytest.mark.release
@pytest.mark.parametrize("task", TASKS)
def test_a_built_in_saves_nothing_against_its_own_stored_curve(task, tmp_path):
    scores = fh.score(fh.EntropyCodec, task, folder=tmp_path).set_index("rival")
    assert scores.loc["entropy", "bits_saved"] == approx(0, abs=0.01)
    assert scores["bits_saved_ci"].max() < 0.05


@pytest.mark.slow
def test_on_other_drops_it_says_so_and_measures_the_rivals_here(tmp_path, capsys):
    make = functools.partial(fh.EntropyCodec, per_link=True)
    given = [*SMALL, "options.rivals=[transform,analytic,entropy]"]
    scores = fh.score(
        lambda bits: make(bits, objective=fh.mean_qam_rate), "arrays", given, tmp_path
    )
    shown = capsys.readouterr()
    assert "so the rivals are measured here" in shown.err
    assert shown.out.startswith("yours needs 0.0% ± 0.0% fewer bits than entropy, the best rival")
    assert scores["rival"].tolist() == ["entropy", "analytic", "transform"]
    assert scores["bits_saved"][1] > 0.1
    assert scores["needs"].tolist() == ["gains", "gains", "own channel"]
    assert call("report", tmp_path) is None
    assert (tmp_path / "scoreboard.pdf").exists()


def test_other_drops_of_the_same_setting_are_noticed(monkeypatch):
    config = compose_config(["task=arrays", "evaluation.num_drops=16"])
    assert table.stored_rivals(Case("", config))[1] == ""
    draw = fh.ChannelGenerator.forward
    monkeypatch.setattr(fh.ChannelGenerator, "forward", lambda s, n, generator: draw(s, n, rng()))
    assert "other drops" in table.stored_rivals(Case("", config))[1]


@pytest.mark.slow
def test_the_command_scores_a_design_against_the_stored_rivals(tmp_path, capsys):
    given = "design=[bfp]", "evaluation.num_drops=16", f"hydra.run.dir={tmp_path}"
    assert call("score", "arrays", *given) is None
    shown = capsys.readouterr()
    assert "measured here" not in shown.err
    assert shown.out.startswith("bfp needs")
    assert {path.name.split("-")[0] for path in tmp_path.glob("checkpoints/*")} == {
        "bfp",
        "unquantized.pt",
    }


def test_a_tasks_training_drops_are_never_its_test_drops():
    task, tested = fh.task("arrays"), table.read(table.STORED / "arrays.csv").gains_db
    batches = [*itertools.islice(task.drops(), 2), next(task.drops(seed=1))]
    drawn = torch.cat([10 * each.gains.log10().mean(dim=(1, 2)) for each in batches]).numpy()
    assert len(set(drawn)) == 48
    assert (abs(drawn[:, None] - tested).min(axis=1) < 1e-3).sum() < 10  # by chance
    link = task.link(fh.UniformQuantizer(4, learnable=True), turns=2)
    task.objective(link.measure(batches[0])).mean().backward()
    assert (link.csi, link.turns) == ("estimated", 2)
    assert all(each.grad.abs().sum() > 0 for each in link.parameters())


def trained_quantizer():
    return fh.UniformQuantizer(4, step=0.5, learnable=True)


@pytest.mark.parametrize(
    "make", [trained_quantizer, lambda: Plain(4), lambda: fh.Uplink(fh.LearnedRates(2), turns=2)]
)
def test_an_instance_enters_a_run_unchanged_and_is_stored(make, tmp_path):
    given, channel = make(), network(16, 4, 2).to(torch.float32)
    before = copy.deepcopy(given.state_dict())
    rows = fh.run(
        [*TINY, "design=[analytic]", {"design.mine": given, "design.mine.rivals": ["analytic"]}],
        tmp_path,
    )
    assert rows["design"][2] == "mine"
    assert rows["rival"][2] == "analytic"
    assert given.training
    assert all(each.requires_grad for each in given.parameters())
    torch.testing.assert_close(given.state_dict(), before)
    link = given if isinstance(given, fh.Link) else fh.Uplink(given)
    ours, loaded = (
        x.eval().sinr(channel, generator=rng()) for x in (link, fh.load_link(tmp_path, 4, "mine"))
    )
    torch.testing.assert_close(loaded, ours)


def test_an_instance_that_was_trained_further_is_measured_again(tmp_path):
    given = trained_quantizer()
    overrides = [*TINY, "design=[analytic]", {"design.mine": given}]
    first = fh.run(overrides, tmp_path)
    with torch.no_grad():
        next(given.parameters()).add_(1)
    second = fh.run(overrides, tmp_path)
    assert first["step_ratio"][2] == approx(0.5 / fh.optimal_step(16), rel=1e-4)
    assert second["step_ratio"][2] > 2 * first["step_ratio"][2]


def test_a_link_for_another_setting_is_refused_and_a_hook_runs_but_is_not_stored(tmp_path):
    with pytest.raises(ValueError, match="has csi=estimated, and the run perfect"):
        fh.run([*TINY, {"design.mine": fh.Uplink(None, csi="estimated")}], tmp_path / "a")
    hooked = fh.UniformQuantizer(4)
    hooked.register_forward_hook(lambda part, given, output: output.sgn())
    rows = fh.run([*TINY, "design=[analytic]", {"design.mine": hooked}], tmp_path / "b")
    assert rows["gain_db"][2] < -3
    with pytest.raises(ValueError, match="no file can hold"):
        fh.load_link(tmp_path / "b", 4, "mine")


def test_a_withdrawn_model_is_said_once_with_the_way_out():
    class Wrong(fh.BlockFloatingPoint):
        accuracy = "claimed"

        def model(self, known):
            return fh.LinearModel(torch.ones_like(known.power), 10 * known.power)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            fh.Uplink(Wrong(4)).sinr(network(8, 2, 2), num_symbols=64)
    assert ['accuracy="approximate"' in str(each.message) for each in caught] == [True]


def test_tensorboard_has_the_rates_and_no_nan_and_a_figure_of_one_budget_is_readable(tmp_path):
    designs = "design=[analytic,entropy,transform,modulo_closed]"
    rows = fh.run([*TINY, designs], tmp_path)
    events = EventAccumulator(str(tmp_path / "tensorboard" / "entropy-4bit")).Reload()
    values = {tag: events.Scalars(tag)[0].value for tag in events.Tags()["scalars"]}
    assert values["test/adapted_rate"] == approx(rows["adapted_rate"][2])
    assert np.isfinite(list(values.values())).all()
    low, high = fh.plot(rows, "sent_bits", "sinr_db").axes[0].get_xlim()
    assert low < 3.9 < 4.1 < high
    (page := fh.plot(rows, "design", "sinr_db")).canvas.draw()
    boxes = [label.get_window_extent() for label in page.axes[0].get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))


def test_the_best_qam_is_sionnas_256_qam_at_high_snr():
    from sionna.phy.mapping import Constellation

    points = Constellation("qam", 8, device="cpu").points.cdouble()
    noise = torch.randn(40_000, 1, dtype=torch.cdouble, generator=rng()) / 10
    apart = points[torch.arange(40_000) % 256, None] - points + noise
    confusion = (100 * (noise.abs() ** 2 - apart.abs() ** 2)).logsumexp(dim=-1).mean()
    assert fh.qam_rate(torch.tensor(100.0)) == approx(8 - confusion / math.log(2), abs=0.03)


def test_finished_links_are_scored_at_their_own_budgets_and_one_alone_has_no_score(
    tmp_path, capsys
):
    task, sample = fh.task("arrays"), "evaluation.num_drops=16"
    links = {bits: task.link(fh.UniformQuantizer(bits)) for bits in (1, 3, 5, 8)}
    scores = fh.score(links, "arrays", sample, tmp_path / "all").set_index("rival")
    assert -0.5 < scores.loc["analytic", "bits_saved"] < 0  # which takes turns
    assert fh.read_results(tmp_path / "all")["budget_bits"].dropna().tolist() == list(links)
    assert fh.score(links[3], "arrays", sample, tmp_path / "one")["bits_saved"].isna().all()
    assert "is not extrapolated" in capsys.readouterr().out

import itertools
from collections import Counter

import numpy as np
import pytest
import torch

from fhtorch.lab.config.compose import CONFIG_DIR, cases_of, compose_config
from fhtorch.lab.config.settings import parse
from fhtorch.lab.evaluation.measure import evaluate
from fhtorch.lab.experiment import execute, plan
from fhtorch.lab.fitting.module import LinkTraining
from tests.commands import BRIEF, SMALL, TINY, call, results
from tests.files import SAVERS
from tests.support import read_csv
from tests.test_docs import RUNS

OWN_SIZES = {
    "figure2": (*SMALL, "options.simulated_drops=2", "options.fadings=2"),
    "gradients": (*SMALL, "options.batches=2"),
    "scenarios": (*SMALL, "channel=ngo"),
    "ranking": (*SMALL, "bits=2"),
    "frontier": (*SMALL, "channel=book", "bits=[1.5,4]", "budget=total"),
    "multicarrier": (*SMALL, "ofdm.carriers=16"),
    "architectures": (*SMALL, "channel.antennas_per_ap=2"),
    "when": (*SMALL, "receiver=conditional"),
    "transfer": (),
    "5g": ("channel.num_aps=3", "channel.resource_blocks=2", "design=[analytic,planned]"),
    "plans": ("channel.num_aps=3", "channel.resource_blocks=2", "trainer.repeats=1"),
    "harder": ("channel.num_aps=3", "channel.resource_blocks=2", "design=[bfp,planned]"),
    "late": ("channel.num_aps=3", "channel.resource_blocks=2"),
    "downlink": (*SMALL, "trainer.repeats=1", "design.shaped.search_drops=1"),
}


def names(group):
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


@pytest.mark.slow
@pytest.mark.parametrize("name", names("experiment"))
def test_every_study_composes_and_the_first_case_of_a_published_one_runs(tmp_path, name):
    overrides = [f"experiment={name}", *BRIEF, "bits=4", *OWN_SIZES.get(name, SMALL)]
    configs = cases_of(overrides, {})
    assert all(map(parse, configs.values()))
    if any(f"experiment={name}" in run.overrides() for run in RUNS.values()):
        execute(dict([next(iter(configs.items()))]), tmp_path, live=False)
        assert "| --" in (tmp_path / "summary.md").read_text()


@pytest.mark.parametrize("name", names("experiment"))
@pytest.mark.release
def test_every_study_writes_a_table_a_figure_and_a_summary(tmp_path, name):
    assert results(tmp_path, f"experiment={name}", *BRIEF, "bits=4", *OWN_SIZES.get(name, SMALL))
    assert list(tmp_path.glob("*.png"))
    assert "| --" in (tmp_path / "summary.md").read_text()


@pytest.mark.parametrize(
    ("overrides", "cases"),
    [
        (["experiment=when", "symbols=qpsk"], {"statistical", "conditional", "full"}),
        (["experiment=allocation", "csi=estimated"], {None}),
    ],
)
def test_setting_a_swept_key_replaces_that_sweep(tmp_path, overrides, cases):
    rows = results(tmp_path, *TINY, *overrides, "design=[analytic]")
    assert {row["case"] for row in rows} == cases


def test_the_step_table_takes_any_even_levels(tmp_path):
    rows = results(tmp_path, "experiment=step_table", "options.levels=[6,16]")
    assert [row["step"] for row in rows] == pytest.approx([0.7334326, 0.3352006])


@pytest.mark.release
def test_the_books_spectral_efficiency_is_reproduced(tmp_path):
    overrides = ["bits=8", "evaluation.num_drops=128", "reports=[]"]
    mmse = results(tmp_path / "a", "experiment=book", "detector=mmse", *overrides)[0]
    assert mmse["spectral_efficiency"] == pytest.approx(7.38, abs=0.1)
    whole, partial = (
        results(
            tmp_path / d, "experiment=book", f"detector={d}", *overrides, "evaluation.num_drops=12"
        )
        for d in ("mmse", "partial")
    )
    loss = whole[0]["spectral_efficiency"] - partial[0]["spectral_efficiency"]
    assert loss == pytest.approx(0.15, abs=0.1)


def test_load_counts_antennas_rails_side_information_and_pilots(tmp_path):
    overrides = ["channel.antennas_per_ap=2", "symbols=16qam", "csi=estimated"]
    _, analytic, agc = results(tmp_path, *TINY, *overrides, "design=[analytic,agc]")
    bits_per_symbol = 16 * 2 * 2 * 4
    assert analytic["fronthaul_gbps"] == pytest.approx(bits_per_symbol * 0.02)
    assert agc["fronthaul_gbps"] == pytest.approx((bits_per_symbol + 16 * 16 / 200) * 0.02)
    assert analytic["payload_ratio"] == pytest.approx(bits_per_symbol / (4 * 4 * 0.98), rel=1e-5)
    total_rate = 4 * analytic["spectral_efficiency"]
    assert analytic["fronthaul_ratio"] == pytest.approx(bits_per_symbol / total_rate, rel=1e-4)
    assert 3 < analytic["entropy_bits"] < 4


def test_each_drops_allocation_is_written_and_within_the_budget(tmp_path):
    rows = results(tmp_path, "experiment=allocation", "symbols=qpsk", *TINY)
    assert [row["design"] for row in rows[1:]] == ["analytic", "blind", "selected", "allocated"]
    spent = Counter()
    for row in read_csv(tmp_path / "allocations" / "allocated-4bit.csv"):
        spent[row["drop"]] += row["bits"]
    assert list(spent) == [0, 1, 2]
    assert max(spent.values()) <= 4 * 16
    assert rows[-1]["bits"] == pytest.approx(spent.total() / 48, rel=1e-5)


@pytest.mark.release
def test_the_same_gains_in_every_format_and_order_give_the_same_table(tmp_path):
    gains_db = np.random.default_rng(0).uniform(-5, 40, (12, 6)).round(3)
    np.savetxt(tmp_path / "gains.csv", gains_db, delimiter=",")
    np.savetxt(tmp_path / "gains.tsv", gains_db.T, delimiter="\t")
    files = [(tmp_path / "gains.csv", "[user,ap]"), (tmp_path / "gains.tsv", "[ap,user]")]
    files += [(save(tmp_path, gains_db.T), "[ap,user]") for save in SAVERS.values()]
    common = ["channel=file", "channel.unit=db", *BRIEF, "bits=4", "reports=[]"]
    tables = [
        results(tmp_path / str(i), *common, f"channel.path={path}", f"channel.axes={axes}")
        for i, (path, axes) in enumerate(files)
    ]
    assert tables[1:] == [tables[0]] * (len(files) - 1)


def test_users_text_stays_text_in_tables_and_figures(tmp_path):
    (tmp_path / "experiment").mkdir()
    sweep = "# @package _global_\nsweep: {seed: {'=SUM(A1) $\\frac{ $': seed=1}}"
    (tmp_path / "experiment" / "own.yaml").write_text(sweep)
    overrides = [
        *TINY,
        "experiment=own",
        "reports=[when,sinr_vs_bits]",
        f"hydra.run.dir={tmp_path}/r",
    ]
    assert call("--config-dir", tmp_path, *overrides) is None
    assert read_csv(tmp_path / "r" / "results.csv")[0]["case"] == "'=SUM(A1) $\\frac{ $"


OF_THE_DOWNLINK = (
    "error_aware",
    "shaped",
    "shaped_learned",
    "at_aps",
)  # which have tests of their own
CHOICES = {
    "channel": ["paper", "ngo", "book"],
    "symbols": ["gaussian", "qpsk", "16qam", "64qam"],
    "receiver": ["statistical", "conditional", "full"],
    "method": ["model", "exact", "simulated"],
    "detector": names("detector"),
    "power": names("power"),
    "budget": ["total", "per_link"],
    "objective": names("objective"),
    "rounding": names("rounding"),
    "design": [
        f"[analytic,learned,{n}]"
        for n in names("design")
        if n
        not in ("analytic", "learned", "gamp", "decoding", *OF_THE_DOWNLINK)  # gamp is a detector
    ],
    "csi": ["perfect", "estimated"],
    "robust": ["true", "false"],
    "pilots.length": ["null", "2"],
    "pilots.kind": ["dft", "hadamard", "random"],
    "pilots.assignment": ["greedy", "random"],
    "channel.antennas_per_ap": ["1", "2"],
    "channel.angular_spread_deg": ["null", "15"],
    "ofdm.carriers": ["1", "3"],
    "ofdm.domain": ["time", "frequency"],
    "precision": ["32", "64"],
}


TRAINED_BY_MODEL = ("learned_rates", "learned_transform", "modulo_learned", "modulo_per_ap")
PLANNED = ("entropy", "transform", "modulo", "learned_rates", "local", "planned", "weighted")


def reasons_to_refuse(choice):
    """What the manual says does not combine, each with words that its message must have."""
    design, method, receiver = choice["design"], choice["method"], choice["receiver"]
    rounds = method == "simulated" or (method == "exact" and choice["csi"] == "estimated")
    spreads = ("selected", "allocated", "blind", "neural", *PLANNED)
    allocates = any(name in design for name in spreads) and choice["budget"] == "total"
    approximate = any(name in design for name in ("bfp", *PLANNED))
    approximate |= "wyner_ziv" in design and choice["csi"] == "estimated"
    in_time = choice["ofdm.carriers"] != "1" and choice["ofdm.domain"] == "time"
    sees_channel = any(
        name in design
        for name in ("transform", "modulo]", "wyner_ziv", "local", "planned", "weighted")
    )
    approximate |= in_time
    reads_bits = choice["objective"] == "cross_entropy"
    reads_cells = choice["detector"] == "gamp" or "state_evolution" in design
    by_model = any(name in design for name in TRAINED_BY_MODEL) and not reads_bits
    reasons = {
        "GAMPDetector": reads_cells and (method != "simulated" or by_model),
        "gives a gradient only": choice["detector"] == "gamp" and reads_bits,
        "searches by a formula": "state_evolution" in design and reads_bits,
        "set ofdm.domain=frequency": in_time and (sees_channel or receiver == "full"),
        "Gaussian symbols only": method == "exact" and choice["symbols"] != "gaussian",
        "exact does not hold": method == "exact" and approximate and "neural" not in design,
        "paper's closed form": method == "model" and receiver != "statistical",
        "never rounds": choice["rounding"] != "straight_through" and not rounds,
        "works within clusters": choice["detector"] in ("partial", "small_cell")
        and receiver == "full",
        "cannot separate": choice["detector"] == "zf" and allocates and "local" not in design,
        "reads what was sent": reads_bits and method != "simulated",
        "need QAM symbols": reads_bits and choice["symbols"] == "gaussian",
        "needs a linear model": "neural" in design and method != "simulated",
        "needs csi=estimated": any(name in design for name in ("two_steps", "estimates"))
        and choice["csi"] == "perfect",
    }
    return [words for words, holds in reasons.items() if holds]


def walk():
    """Choices in which every pair of values that can run together does, then some refused ones."""
    generator, refused = np.random.default_rng(0), {}
    draws = [{k: v[generator.integers(len(v))] for k, v in CHOICES.items()} for _ in range(5000)]
    pairs = [
        (set(itertools.combinations(c.items(), 2)), c) for c in draws if not reasons_to_refuse(c)
    ]
    while (best := max(pairs, key=lambda each: len(each[0])))[0]:
        pairs = [(uncovered - best[0], choice) for uncovered, choice in pairs]
        yield best[1]
    for choice in draws:
        if len(reasons := reasons_to_refuse(choice)) == 1:
            refused.setdefault(reasons[0], choice)
    yield from refused.values()


@pytest.mark.release
def test_every_choice_combines_with_every_other_or_is_refused_with_its_reason():
    for choice in walk():
        overrides = [f"{key}={value}" for key, value in choice.items()]
        configs = {"": compose_config([*TINY, *overrides, "channel.deployment_seed=0", "bits=2"])}
        if reasons := reasons_to_refuse(choice):
            with pytest.raises(ValueError, match=reasons[0]):
                plan(configs)
            continue
        (case,) = plan(configs)[1]
        design = list(case.settings.design)[-1]
        uplink = case.link(design, 2)
        if list(uplink.parameters()):
            module = LinkTraining(case, design, uplink).train()
            module.descend(0, 0, module.configure_optimizers(), torch.Tensor.backward)
        method = case.methods(design, uplink.eval()).test
        record = evaluate(case, uplink, method, lambda *_: None)
        assert np.isfinite([record["objective"], *record["drop_sinr_db"]]).all(), choice

"""Intervals cover the true value in about 95% of seeds."""

import numpy as np
import pytest
import torch

import fhtorch as fh
from fhtorch.lab.evaluation.statistics import error_rate_half_width
from tests.commands import BRIEF, SMALL, results
from tests.support import db, rng


@pytest.mark.parametrize(("mean_snr", "antennas"), [(10, 2), (100, 2), (30, 3), (100, 1)])
@pytest.mark.parametrize("drops", [20, 200])
def test_error_rates_are_covered_though_errors_are_few_and_cluster(mean_snr, antennas, drops):
    """Differential detection errs with e^(−SNR)/2, whose mean over fading is known."""
    draw, bits, users = np.random.default_rng(0), 4000, 4
    snr = draw.gamma(antennas, mean_snr, (300, drops, users))
    rates = draw.binomial(bits, np.exp(-snr) / 2).mean(axis=-1) / bits
    true = (1 + mean_snr) ** -antennas / 2
    widths = [error_rate_half_width(each, 1 / bits / users, 0.5 / users) for each in rates]
    assert np.mean(abs(rates.mean(axis=1) - true) <= widths) > 0.85
    assert np.median(widths) < 200 * true


def test_no_lost_block_in_independent_trials_has_poissons_bound():
    assert error_rate_half_width([0] * 100, 1, 1) == pytest.approx(3.689 / 100, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("designs", ["[analytic]", "[analytic,searched]"])
def test_a_file_of_one_drop_is_covered_whatever_its_split(tmp_path, designs):
    gains = fh.ChannelGenerator(12, 10)(1, rng()).gains[0]
    np.save(tmp_path / "site.npy", gains.numpy())
    site = fh.load_channel(tmp_path / "site.npy", ["ap", "user"], "linear", num_users=3)
    with torch.no_grad():
        true = db(fh.Uplink(fh.UniformQuantizer(6)).sinr(site(4000, rng()))).mean().item()
    file = f"channel.path={tmp_path / 'site.npy'} channel.axes=[ap,user] channel.unit=linear"
    common = f"channel=file {file} channel.num_users=3 design={designs} bits=6 reports=[]".split()
    common += ["trainer.search_drops=2", "evaluation.num_drops=200"]
    rows = [results(tmp_path / str(seed), *common, f"seed={seed}")[1] for seed in range(10)]
    assert sum(abs(row["sinr_db"] - true) <= row["sinr_ci_db"] for row in rows) >= 9


def test_interpolated_bits_count_the_grid(tmp_path):
    given = "design=[analytic]", "bits=[1,12]", "reports=[bits_needed]", "+options.bisect=false"
    results(tmp_path, *SMALL, *BRIEF, *given, "+options.rates=5")
    assert "(1.00 to 12.00)" in (tmp_path / "summary.md").read_text()

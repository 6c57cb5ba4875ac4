import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import fhtorch as fh
from tests.support import approx, db, network, rng


@pytest.mark.parametrize("bits", [2, 6])
def test_max_min_powers_are_a_general_solvers_and_equalize_the_users(bits):
    block = network(10, 4, 1)[0].to(torch.float64)
    uplink = fh.Uplink(fh.UniformQuantizer(bits)).double()

    def sinr_db(log_share):
        return db(uplink.sinr(block.with_power(torch.tensor(np.exp(log_share))), "model")).numpy()

    above = {"type": "ineq", "fun": lambda x: sinr_db(x[:-1]) - x[-1]}
    bounds = [(-20, 0)] * 4 + [(None, None)]
    best = minimize(lambda x: -x[-1], np.zeros(5), bounds=bounds, constraints=above, tol=1e-10)
    ours = sinr_db(fh.MaxMinPower(bits)(block).log().numpy())
    assert list(ours) == approx([best.x[-1]] * 4, abs=0.01)
    assert sinr_db(fh.MaxMinPower()(block).log().numpy()).min() < ours.min() - 0.1


def test_from_gains_alone_it_ignores_the_fading_and_still_lifts_the_weakest():
    channel, rule = network(24, 6, 40), fh.MaxMinPower(3, needs="gains")
    assert torch.equal(rule(channel), rule(fh.refade(channel, rng(1))))
    rules = None, rule, fh.MaxMinPower(3)
    links = (fh.Uplink(fh.UniformQuantizer(3), power_control=each) for each in rules)
    full, by_gains, by_block = (
        db(link.sinr(channel, "model")).amin(dim=-1).mean() for link in links
    )
    assert full + 0.5 < by_gains < by_block


def test_a_user_whom_no_ap_hears_does_not_silence_the_others():
    gains = torch.tensor([[100.0, 0.0, 0.0], [0.0, 25.0, 0.0]])
    assert fh.MaxMinPower()(fh.Channel(gains, gains.sqrt() + 0j)).tolist() == approx([0.25, 1, 0])


def test_two_users_of_one_ap_get_the_optimum():
    """The weaker sends at full power, and the other is heard just as loudly."""
    gains = torch.tensor([[4000.0, 100.0]], dtype=torch.float64)
    share = fh.MaxMinPower(12)(fh.Channel(gains, gains.sqrt() + 0j))
    assert share.tolist() == approx([100 / 4000, 1], rel=1e-3)

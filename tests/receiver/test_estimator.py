import pytest
import torch

import fhtorch as fh
from tests.support import approx, db, network, reference, rng


def normalized_errors_db(uplink, channel):
    """The mean that (18) predicts, and the simulated one."""
    estimate = uplink.estimate(channel, rng())
    measured = (estimate.coefficients - channel.coefficients).abs().square()
    return db((estimate.error_var / channel.gains).mean()), db((measured / channel.gains).mean())


@pytest.mark.parametrize("length", [4, 7])
def test_the_predicted_error_is_equation_18(length):
    channel, (alpha, gamma, distortion) = network(), fh.bussgang(fh.optimal_step(8), 8)
    uplink = fh.Uplink(fh.UniformQuantizer(3), pilots=fh.Pilots(length))
    rest = distortion * channel.gains.sum(dim=-1, keepdim=True) + gamma
    expected = channel.gains * rest / (alpha**2 * length * channel.gains + rest)
    torch.testing.assert_close(uplink.estimate(channel).error_var, expected)


@pytest.mark.parametrize("bits", [4, 8, 12])
def test_simulation_with_dft_pilots_agrees_with_18(bits):
    uplink = fh.Uplink(fh.UniformQuantizer(bits))
    predicted, measured = normalized_errors_db(uplink, network(200, 40, 200))
    assert measured == approx(predicted, abs=0.2)


def test_random_unitary_pilots_clip_and_so_miss_18():
    uplink = fh.Uplink(fh.UniformQuantizer(8), pilots=fh.Pilots(kind="random"))
    predicted, measured = normalized_errors_db(uplink, network(200, 40, 100))
    assert predicted == approx(-12.5, abs=0.3)
    assert measured > predicted + 3


@pytest.mark.parametrize("assignment", ["greedy", "random"])
def test_contamination_is_predicted_where_users_share_pilots(assignment):
    channel, uplink = network(50, 12, 200), fh.Uplink(None, pilots=fh.Pilots(4, "dft", assignment))
    predicted, measured = normalized_errors_db(uplink, channel)
    assert measured == approx(predicted, abs=0.1)
    assert predicted > normalized_errors_db(fh.Uplink(None), channel)[0] + 10


@pytest.mark.slow
def test_figure_2_has_the_reference_quantiles():
    channel = network(200, 40, 200)
    for row in reference("figure_quantiles"):
        if row["quantity"] == "nmse_db":
            quantizer = (
                None if row["bits"] == "unquantized" else fh.UniformQuantizer(int(row["bits"]))
            )
            errors = db(fh.Uplink(quantizer).estimate(channel).error_var / channel.gains)
            found = errors.quantile(torch.tensor([0.05, 0.25, 0.5, 0.75, 0.95]).double())
            assert found.tolist() == approx(list(row.values())[2:], abs=0.3)


@pytest.mark.parametrize("kind", ["dft", "hadamard", "random"])
@pytest.mark.parametrize("length", [1, 2, 12, 20, 28, 40])
def test_pilot_sets_are_orthogonal_with_unit_power(kind, length):
    sent = fh.Pilots(length, kind).sequences(torch.ones(1, length, dtype=torch.float64))
    torch.testing.assert_close(sent @ sent.mH, length * torch.eye(length, dtype=torch.cdouble))


def test_a_length_without_a_hadamard_set_names_one_that_has():
    with pytest.raises(ValueError, match="use a pilot length of 12"):
        fh.Pilots(10, "hadamard").sequences(torch.ones(1, 10))


def test_greedy_assignment_equals_a_plain_loop():
    gains = network(20, 12).gains
    for drop, found in zip(gains, fh.Pilots(3).assign(gains), strict=True):
        pilots = [0, 1, 2]
        for user in range(3, 12):
            heard = drop[drop[:, user].argmax()]
            loads = [sum(heard[j] for j, p in enumerate(pilots) if p == t) for t in range(3)]
            pilots.append(loads.index(min(loads)))
        assert found.tolist() == pilots


def test_gradients_reach_both_steps_through_the_estimator():
    data, pilot = (fh.UniformQuantizer(4, learnable=True) for _ in range(2))
    uplink = fh.Uplink(data, csi="estimated", pilot_quantizer=pilot)
    db(uplink.sinr(network(), generator=rng())).mean().backward()
    assert data.log_change.grad.abs() > 1e-3
    assert pilot.log_change.grad.abs() > 1e-3

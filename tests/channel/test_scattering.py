import math

import numpy as np
import pytest
import torch

import fhtorch as fh
from tests.support import DATA_DIR, approx, db, needs_data, network, read_csv, rng


def matrix(azimuth_deg, elevation_deg, spread_deg, count):
    angles = torch.tensor([azimuth_deg, elevation_deg], dtype=torch.float64).deg2rad()
    return fh.local_scattering(*angles, spread_deg, count)


@needs_data
def test_local_scattering_meets_the_books_values():
    for row in read_csv(DATA_DIR / "local_scattering_book.csv"):
        found = matrix(
            row["azimuth_deg"], row["elevation_deg"], row["asd_azimuth_deg"], int(row["N"])
        )
        assert abs(found[0, int(row["n"])] - complex(row["real"], row["imag"])) < 1e-6


@pytest.mark.parametrize(("spread_deg", "count"), [(0, 64), (5, 4), (30, 8), (2, 100)])
def test_local_scattering_equals_its_integral(spread_deg, count):
    grid = np.linspace(-7, 7, 701)
    weights, offsets = np.exp(-(grid**2) / 2), math.radians(spread_deg) * grid
    phase = np.pi * np.outer(np.sin(math.radians(40) + offsets), np.cos(math.radians(10) + offsets))
    found = matrix(40, 10, spread_deg, count)
    for m, n in [(0, 1), (count - 1, 0), (1, 3), (2, 2)]:
        expected = weights @ np.exp(1j * (n - m) * phase) @ weights / weights.sum() ** 2
        assert abs(found[m, n] - expected) < 1e-8


@pytest.fixture(scope="module")
def blocks():
    return network(3, 4, 20_000, antennas_per_ap=3, angular_spread_deg=10, deployment_seed=0)


def covariance(x):
    columns = x.unflatten(-2, (-1, 3)).mT
    return (columns[..., :, None] * columns[..., None, :].conj()).mean(dim=0)


def test_drawn_fading_has_the_correlation_of_its_geometry(blocks):
    found = covariance(blocks.coefficients / blocks.gains.sqrt())
    torch.testing.assert_close(found, blocks.correlation[0], atol=0.03, rtol=0)
    east, north = blocks.user_positions_m[0, 2] - blocks.ap_positions_m[0, 1]
    torch.testing.assert_close(
        blocks.correlation[0, 1, 2], matrix(north.atan2(east).rad2deg(), 0, 10, 3)
    )


def test_the_estimators_error_is_the_matrix_that_it_states(blocks):
    state = fh.Uplink(None, csi="estimated", pilots=fh.Pilots(2)).connect(blocks, rng()).state
    scale = state.error[0].abs().amax(dim=(-2, -1), keepdim=True)
    found = covariance(state.coefficients - blocks.coefficients)
    torch.testing.assert_close(found / scale, state.error[0] / scale, atol=0.04, rtol=0)


def test_exact_agrees_with_simulated_for_correlated_antennas():
    channel = network(20, 12, 4, antennas_per_ap=4, angular_spread_deg=15)
    uplink = fh.Uplink(fh.UniformQuantizer(4), "full", csi="estimated", max_order=63)
    exact, simulated = (db(uplink.sinr(channel, m, 20_000, rng())) for m in ("exact", "simulated"))
    assert exact.mean() == approx(simulated.mean(), abs=0.1)

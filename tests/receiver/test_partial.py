import pytest
import torch

import fhtorch as fh
from fhtorch.channel.clusters import pilot_clusters
from tests.support import gaussian, network, rng


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.parametrize("antennas", [1, 2])
def test_partial_mmse_with_every_ap_is_mmse(csi, antennas):
    channel = network(10, 4, antennas_per_ap=antennas)
    partial, whole = (
        fh.Uplink(fh.UniformQuantizer(6), detector=detector, csi=csi).sinr(channel, generator=rng())
        for detector in (fh.PartialMMSEDetector(10), fh.MMSEDetector())
    )
    torch.testing.assert_close(partial, whole)


def test_partial_mmse_equals_a_loop_over_users():
    g, y = network(20, 8, 1).coefficients[0], gaussian(20, 3)
    noise_var = gaussian(20, seed=1).abs() + 1
    clusters = [set(g[:, k].abs().topk(2).indices.tolist()) for k in range(8)]
    symbols = fh.PartialMMSEDetector(2)(y, g, noise_var).symbols
    for k, cluster in enumerate(clusters):
        aps, users = sorted(cluster), [j for j in range(8) if clusters[j] & cluster]
        assert len(users) < 8
        local = g[aps][:, users]
        weights = torch.linalg.solve(local @ local.mH + noise_var[aps].diag(), g[aps, k])
        torch.testing.assert_close(symbols[k], weights.conj() @ y[aps])


def test_the_books_clusters_hold_the_master_and_each_pilots_strongest_user():
    gains = torch.tensor([[9.0, 1.0, 8.0], [2.0, 3.0, 1.0], [1.0, 2.0, 4.0]])
    serves = pilot_clusters(gains, torch.tensor([0, 1, 0]))
    assert serves.int().tolist() == [[1, 1, 1], [1, 1, 0], [0, 1, 1]]

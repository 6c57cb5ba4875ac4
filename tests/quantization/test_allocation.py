import itertools

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fhtorch as fh
from fhtorch.quantization.mixed_levels import MixedLloydMax
from fhtorch.quantization.predictor import SinrPredictor
from fhtorch.quantization.uniform import optimal_sdnr
from tests.support import db, gaussian, network, rng


@settings(max_examples=30)
@given(
    kind=st.sampled_from([fh.SelectedAPs, fh.AllocatedBits]),
    bits=st.integers(1, 16),
    num_aps=st.integers(1, 20),
    num_users=st.integers(1, 6),
    antennas=st.integers(1, 2),
    heard=st.sampled_from([0.0, 0.5, 1.0]),
)
def test_allocations_are_whole_bits_within_the_budget(
    kind, bits, num_aps, num_users, antennas, heard
):
    gains = network(num_aps, num_users, 1, antennas_per_ap=antennas).gains
    gains = gains * (torch.rand(gains.shape, generator=rng()) < heard)
    allocation = kind(bits).allocate(gains, antennas)
    assert (allocation.shape, allocation.dtype) == ((1, num_aps), torch.long)
    assert 0 <= allocation.min() <= allocation.max() <= 16
    assert 0 < allocation.sum() <= bits * num_aps


def test_selected_aps_are_the_best_ranked_at_equal_bits():
    gains = network(40, 6, 1).gains[0]
    bits, score = fh.SelectedAPs(3).allocate(gains), (gains / gains.sum(dim=0)).sum(dim=1)
    assert len(bits.unique()) == 2
    assert score[bits > 0].min() > score[bits == 0].max()


def test_the_search_comes_close_to_trying_every_allocation():
    for gains in network(4, 2, 3).gains:
        predictor = SinrPredictor(gains, 1, optimal_sdnr())
        every = (torch.tensor(b) for b in itertools.product(range(13), repeat=4) if sum(b) == 12)
        best = max(predictor.value(bits, 2) for bits in every)
        assert predictor.value(fh.AllocatedBits(3).allocate(gains), 2) > best - 0.5


def test_rank_one_updates_equal_solving_again():
    gains, bits = network(10, 3, 1, antennas_per_ap=2).gains[0], torch.full([10], 4)
    predictor = SinrPredictor(gains, 2, optimal_sdnr())
    predictor._round = -1  # so that the next call meets the fading of ``value``
    changes = predictor.changes(bits, torch.tensor([7]), torch.tensor([[0, 9]]))[0]
    for change, new in zip(changes, (0, 9), strict=True):
        moved = predictor.value(bits.index_fill(0, torch.tensor(7), new))
        assert change == pytest.approx(moved - predictor.value(bits), abs=1e-3)


@pytest.mark.release
def test_allocated_beats_selected_on_the_papers_network_through_real_quantizers():
    channel = network(200, 40, 50).to(torch.float32)
    equal, selected, allocated = (
        db(fh.Uplink(kind(2), symbols="qpsk").sinr(channel, generator=rng())).mean()
        for kind in (fh.UniformQuantizer, fh.SelectedAPs, fh.AllocatedBits)
    )
    assert selected > equal + 15
    assert allocated > selected + 4


@pytest.mark.parametrize("receiver", ["statistical", "conditional", "full"])
@pytest.mark.parametrize("method", ["model", "exact"])
def test_an_ap_that_is_off_is_as_good_as_absent(receiver, method):
    channel, bits = network(12, 3), torch.tensor([6] * 8 + [0] * 4)
    fewer = fh.Channel(channel.gains[:, :8], channel.coefficients[:, :8])
    torch.testing.assert_close(
        fh.Uplink(fh.MixedQuantizer(bits), receiver).sinr(channel, method),
        fh.Uplink(fh.UniformQuantizer(6), receiver).sinr(fewer, method),
    )


def test_mixed_lloyd_max_acts_as_one_quantizer_for_each_antenna():
    bits, x = torch.tensor([0, 1, 7, 3]), gaussian(4, 4, 50)
    mixed = MixedLloydMax(bits, torch.ones(()), fh.StraightThrough())
    assert not mixed(x)[:, 0].any()
    for row in (1, 2, 3):
        alone = fh.NonuniformQuantizer(int(bits[row])).double()
        torch.testing.assert_close(mixed(x, 2.0)[:, row], alone(x[:, row], 2.0))
        assert torch.equal(mixed.indices(x)[:, row], alone.indices(x[:, row]))
        assert mixed.entropy()[row] == alone.entropy()


def test_lloyd_max_levels_add_to_an_allocation():
    channel = network(40, 6, 500, deployment_seed=0)
    uniform, lloyd_max = (
        db(fh.Uplink(fh.AllocatedBits(2, lloyd_max=flag)).sinr(channel, "model")).mean()
        for flag in (False, True)
    )
    assert lloyd_max > uniform

"""Mistakes that would print a flattering row."""

from types import SimpleNamespace

import pytest
import torch

import fhtorch as fh
from fhtorch.wire.leaks import separating_masks
from tests import wire_parts as own
from tests.commands import TINY, results
from tests.support import approx, db, network, rng


class KeptScale(own.Coded):
    """Its entropy code fits each block, by a scale that is never sent."""

    def __init__(self, bits):
        super().__init__(bits)
        self.kept = {"model": {"scale": 1.0}}

    def encode(self, x, known):
        values = super().encode(x, known)
        self.kept["model"]["scale"] = values.detach().std(dim=(-2, -1), keepdim=True)
        return values

    def layout(self, known):
        return fh.Words(super().layout(known).shape, scale=self.kept["model"]["scale"])


class KeptHistogram(own.Plain):
    def __init__(self, bits):
        super().__init__(bits)
        self.helper = SimpleNamespace(counts=torch.ones(self.levels))

    def encode(self, x, known):
        values = super().encode(x, known)
        cells = values.detach().round().clamp(0, self.levels - 1).long().flatten()
        self.helper.counts = 1.0 + cells.bincount(minlength=self.levels)
        return values

    def layout(self, known):
        return fh.Words(super().layout(known).shape, logits=self.helper.counts.log())


class KeptFromPilots(own.Plain):
    """Each AP scales its data by its pilots' power, and the decoder just knows."""

    def __init__(self, bits):
        super().__init__(bits)
        self.helper = SimpleNamespace(ratio=None)

    def encode(self, x, known):
        if known.is_pilots:
            power = x.abs().square().mean(dim=-1, keepdim=True)
            self.helper.ratio = (power / (known.gains.sum(-1, keepdim=True) + 1)).sqrt()
        return super().encode(x if known.is_pilots else x / self.helper.ratio, known)

    def decode(self, words, known):
        samples = super().decode(words, known)
        return samples if known.is_pilots else samples * self.helper.ratio.flatten(-3, -2)


class RememberedAtTheAP(KeptFromPilots):
    """The same, where only the AP uses what it has measured."""

    decode = own.Plain.decode


class KeptPlan(own.Plain):
    needs = "all channels"

    def __init__(self, bits):
        super().__init__(bits)
        self.helper = SimpleNamespace()

    def make_plan(self, known):
        self.helper.level = known.coefficients.abs().mean().log()
        return {}

    def encode(self, x, known):
        return super().encode(x, known) + self.helper.level


class LoudestYields(own.Plain):
    """Only the loudest AP of all changes its words."""

    def encode(self, x, known):
        power = x.abs().square().mean(dim=(-2, -1), keepdim=True)
        return super().encode(x.where(power < power.amax(dim=-3, keepdim=True), x / 2), known)


class Listening(own.Plain):
    """One AP hears one other."""

    def encode(self, x, known):
        is_listener = (known.ap == 5)[:, None, None]
        return super().encode(x + is_listener * x.roll(-6, dims=-3), known)


class Dithering(own.Plain):
    def encode(self, x, known):
        values = super().encode(x, known)
        return values + torch.rand_like(values) - 0.5


class Forgetful(own.Plain):
    """The paper's step, with a model of the rounding error alone."""

    accuracy = "derived"

    def __init__(self, bits):
        super().__init__(bits)
        self.log_range.data.fill_(self.levels * fh.optimal_step(self.levels)).log_()
        self.requires_grad_(False)

    def model(self, known):
        error = self.step(known)[..., 0].square() / 6
        return fh.LinearModel(torch.ones_like(error), error)


@pytest.mark.parametrize("training", [False, True])
@pytest.mark.parametrize(
    ("kind", "csi", "message"),
    [
        (KeptScale, "perfect", "layout uses something of encode's.*a fresh decoder"),
        (KeptHistogram, "estimated", "layout uses something of encode's.*a fresh decoder"),
        (KeptFromPilots, "estimated", "decode uses something of encode's"),
        (KeptPlan, "perfect", "make_plan's that is not in its messages"),
        (Dithering, "perfect", "other words each time.*random numbers"),
    ],
)
def test_a_value_that_is_never_sent_is_refused(kind, csi, message, training):
    with pytest.raises(fh.ContractError, match=message):
        fh.Uplink(kind(4), csi=csi).double().train(training).sinr(network())
    with pytest.raises(fh.ContractError, match=message):
        fh.check_link(fh.Uplink(kind(4), csi=csi).double(), network())
    if csi == "perfect":
        with pytest.raises(fh.ContractError, match=message):
            fh.check_part(kind(4))


def test_an_ap_may_remember_its_own_pilots():
    assert fh.check_link(fh.Uplink(RememberedAtTheAP(4), csi="estimated").double(), network()) == []


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [LoudestYields, Listening])
def test_reading_other_aps_is_refused_however_few_it_changes(kind, seed):
    with pytest.raises(fh.ContractError, match="depends on other APs"):
        fh.Uplink(kind(4)).double().sinr(network(40, 4, 1, seed))


@pytest.mark.parametrize("num_aps", [1, 2, 3, 20, 21, 200])
def test_each_ap_is_tried_against_each_other(num_aps):
    masks = [*separating_masks(num_aps, "cpu"), torch.zeros(num_aps, dtype=torch.bool)]
    apart = torch.stack([mask[:, None] & ~mask for mask in masks]).any(dim=0)
    assert torch.equal(apart, ~torch.eye(num_aps, dtype=torch.bool))
    assert len(masks) <= 11


def test_a_downlink_codec_cannot_keep_its_scale_for_the_aps():
    class Kept(fh.DownlinkCodec):
        helper = SimpleNamespace()

        def layout(self, known):
            return fh.Words((known.antennas_per_ap, known.num_symbols, 2), levels=16)

        def encode(self, x, known):
            self.helper.step = x.abs().amax(dim=(-2, -1))[..., None, None, None, None] / 7
            return torch.view_as_real(x).unflatten(-3, (known.num_aps, -1)) / self.helper.step + 7.5

        def decode(self, words, known):
            return torch.view_as_complex((words - 7.5) * self.helper.step)

    with pytest.raises(fh.ContractError, match="decode uses something of encode's"):
        fh.check_part(Kept())


@pytest.mark.parametrize("seed", range(3))
def test_a_derived_model_that_forgets_clipping_is_withdrawn(seed):
    channel, uplink = network(16, 4, 8, seed), fh.Uplink(Forgetful(8)).double().eval()
    with pytest.raises(ValueError, match="dB from a simulation"):
        uplink.sinr(channel, "exact")
    same = fh.Uplink(fh.UniformQuantizer(8), "fitted").double().eval()
    found, expected = (db(each.sinr(channel, None, 2000, rng())).mean() for each in (uplink, same))
    assert found == approx(expected, abs=0.01)
    with pytest.raises(fh.ContractError, match="linear model lies"):
        fh.check_part(Forgetful(8))


@pytest.mark.parametrize("bits", [2, 8, 14])
def test_a_derived_model_that_is_true_keeps_its_closed_form(bits):
    class Own(fh.ScalarCodec):
        pass

    assert fh.Uplink(Own(fh.UniformQuantizer(bits))).connect(network()).method() == "exact"


def test_a_run_simulates_such_a_model_and_says_why(tmp_path):
    design = "+design.mine.codec._target_=tests.wire.test_leaks.Forgetful"
    row = results(tmp_path, *TINY, "design=[analytic]", design, "bits=8")[-1]
    assert (row["method"], row["model_sinr_db"]) == ("simulated", None)
    assert "dB from a simulation" in row["concerns"]

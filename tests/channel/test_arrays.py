import io
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import torch

import fhtorch as fh
from tests.files import SAVERS, save_mat73
from tests.support import rng

GAINS = 10 ** np.random.default_rng(0).uniform(-1, 4, (3, 5, 4))  # drop, ap, user


@pytest.mark.parametrize("form", SAVERS)
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1)])
@pytest.mark.parametrize(
    "values", [GAINS, GAINS**0.5 * np.exp(1j * GAINS)], ids=["real", "complex"]
)
def test_every_format_and_axis_order_gives_the_stored_drops(tmp_path, form, order, values):
    path = SAVERS[form](tmp_path, values.transpose(order))
    source = fh.load_channel(path, [("drop", "ap", "user")[i] for i in order], "linear")
    channel = source.double()(20, rng())
    drawn = channel.coefficients if np.iscomplexobj(values) else channel.gains
    distance = (drawn[:, None] / torch.tensor(values) - 1).abs().amax(dim=(2, 3))
    assert distance.amin(dim=1).max() < 1e-6
    assert set(distance.argmin(dim=1).tolist()) == {0, 1, 2}


def test_coefficients_have_their_mean_power_over_samples_and_antennas_as_gain():
    values = torch.randn(1, 6, 3, 2, 4, dtype=torch.cfloat)
    channel = fh.MeasuredChannel(values, num_users=4)(1)
    expected = values.abs().square().mean(dim=(1, 3)).repeat_interleave(2, dim=1)
    torch.testing.assert_close(channel.gains, expected)
    assert channel.antennas_per_ap == 2
    assert any(torch.equal(channel.coefficients[0], s.flatten(0, 1)) for s in values[0])


@pytest.mark.parametrize("drops", [1, 6])
def test_test_users_are_never_training_users(drops):
    values = torch.arange(1.0, 1 + drops * 20).view(drops, 1, 1, 1, 20)
    halves = fh.MeasuredChannel(values, num_users=3).split(rng())
    training, test = (set(half(500, rng()).gains.flatten().tolist()) for half in halves)
    assert len(training) == len(test) == values.numel() / 2
    assert not training & test


@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
def test_several_arrays_need_a_choice(tmp_path, save):
    path = tmp_path / "two.mat"
    save(path, {"BETAA": GAINS[0], "other": GAINS[1], "M": np.array([[5.0]])})
    with pytest.raises(ValueError, match=r"channel\.variable to one of: .*BETAA \[5, 4\]"):
        fh.load_channel(path, ["ap", "user"], "linear")
    source = fh.load_channel(path, ["ap", "user"], "linear", variable="other", num_users=4)
    torch.testing.assert_close(source(1).gains[0], torch.tensor(GAINS[1]).float())


@pytest.mark.parametrize("form", SAVERS)
def test_a_truncated_file_is_called_that(tmp_path, form):
    path = SAVERS[form](tmp_path, GAINS)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=f"{path.name} is truncated"):
        fh.load_channel(path, ["drop", "ap", "user"], "linear")


@pytest.mark.parametrize("form", ["npy", "npz"])
def test_nothing_is_unpickled(tmp_path, form, monkeypatch):
    path = SAVERS[form](tmp_path, GAINS.astype(object))
    monkeypatch.setattr(pickle, "load", lambda *args, **kwargs: pytest.fail("unpickled"))
    with pytest.raises(ValueError, match=r"save (numbers|the gains as one)"):
        fh.load_channel(path, ["drop", "ap", "user"], "linear")


def test_an_array_past_the_limit_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("gains.npy", header.getvalue())
    with pytest.raises(ValueError, match="beyond the limit"):
        fh.load_channel(tmp_path / "huge.npz", ["ap", "user"], "db")


def test_a_table_past_the_limit_is_refused_from_its_size(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(ValueError, match="the limit for its format is 256 MiB"):
        fh.load_channel(tmp_path / "huge.csv", ["ap", "user"], "db")

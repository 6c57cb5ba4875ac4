import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fhtorch as fh
from tests.support import rng

QUANTIZERS = {
    "uniform": lambda bits: fh.UniformQuantizer(bits, learnable=True),
    "nonuniform": lambda bits: fh.NonuniformQuantizer(min(bits, 10), learnable=True),
    "network": fh.StepNetwork,
}
DETECTORS = {
    "mmse": fh.MMSEDetector(),
    "mr": fh.MaximumRatioDetector(),
    "partial": fh.PartialMMSEDetector(2),
}
SILENCED = {"nothing": slice(0), "an AP": (..., 0, slice(None)), "a user": (..., 0), "all": ...}


@settings(max_examples=400)
@given(
    bits=st.integers(1, 16),
    edge_snr_db=st.sampled_from([-30, 0, 20, 50, 80]),
    num_aps=st.sampled_from([1, 2, 9]),
    num_users=st.sampled_from([1, 3, 12]),
    antennas=st.sampled_from([1, 2]),
    silenced=st.sampled_from(list(SILENCED)),
    quantizer=st.sampled_from(list(QUANTIZERS)),
    detector=st.sampled_from(list(DETECTORS)),
    receiver=st.sampled_from(["statistical", "conditional", "full"]),
    method=st.sampled_from(["model", "exact", "simulated"]),
    csi=st.sampled_from(["perfect", "estimated"]),
    dtype=st.sampled_from([torch.float32, torch.float64]),
    seed=st.integers(0, 99),
)
@pytest.mark.release
def test_values_and_gradients_stay_finite(
    bits,
    edge_snr_db,
    num_aps,
    num_users,
    antennas,
    silenced,
    quantizer,
    detector,
    receiver,
    method,
    csi,
    dtype,
    seed,
):
    source = fh.ChannelGenerator(
        num_aps, num_users, antennas_per_ap=antennas, edge_snr_db=edge_snr_db
    )
    channel = source.to(dtype)(2, rng(seed))
    for tensor in (channel.gains, channel.coefficients):
        tensor[SILENCED[silenced]] = 0
        tensor.requires_grad_()
    detector = DETECTORS["mmse" if receiver == "full" else detector]
    uplink = fh.Uplink(QUANTIZERS[quantizer](bits), receiver, detector=detector, csi=csi).to(dtype)

    sinr = uplink.sinr(channel, method, 32, rng())
    assert sinr.isfinite().all()
    assert (sinr >= 0).all()
    leaves = [channel.gains, channel.coefficients, *uplink.parameters()]
    assert all(grad.isfinite().all() for grad in torch.autograd.grad(sinr.log1p().sum(), leaves))

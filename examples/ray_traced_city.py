"""Trace a city with Sionna RT, and compare codecs on a 5G uplink through it.

It needs ``pip install '.[rays]'``, and on a CPU the LLVM library, such as Debian's ``libllvm19``.
The scene is Sionna's Munich, which is made from OpenStreetMap data, © its contributors.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import fhtorch as fh

CARRIER_HZ, SPACING_HZ, CARRIERS = 3.5e9, 30e3, 288
CENTRE_M, SIDE_M = np.array([20.0, 70.0]), 200.0
AP_HEIGHT_M, USER_HEIGHT_M = 10.0, 1.5
SNR_DB = 30  # of the median user, at its strongest AP


def trace(num_aps: int = 8, num_users: int = 48, seed: int = 0) -> np.ndarray:
    """Complex amplitudes, ``[AP, antenna, user, carrier]``, between places in the streets."""
    import mitsuba as mi
    from sionna import rt

    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = CARRIER_HZ
    # A channel is the same both ways, and rays are cheaper to launch from the few APs.
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")

    places = CENTRE_M + SIDE_M * np.random.default_rng(seed).uniform(-0.5, 0.5, (1000, 2))
    upwards = mi.Ray3f(mi.Point3f(*places.T, USER_HEIGHT_M), mi.Vector3f(0, 0, 1))
    outdoors = places[~scene.mi_scene.ray_test(upwards).numpy()].tolist()
    for number, (x, y) in enumerate(outdoors[:num_aps]):
        scene.add(rt.Transmitter(f"ap{number}", [x, y, AP_HEIGHT_M]))
    for number, (x, y) in enumerate(outdoors[num_aps : num_aps + num_users]):
        scene.add(rt.Receiver(f"user{number}", [x, y, USER_HEIGHT_M]))

    paths = rt.PathSolver()(scene, max_depth=3, seed=seed)
    response = paths.cfr(rt.subcarrier_frequencies(CARRIERS, SPACING_HZ), out_type="numpy")
    return response[:, 0, :, :, 0].transpose(1, 2, 0, 3)


def compare(path: Path, *overrides: str) -> pd.DataFrame:
    """The codecs on a file that ``trace`` has filled."""
    strongest = np.mean(np.abs(np.load(path)) ** 2, axis=(1, 3)).max(axis=0)
    channel = {
        "channel": "file",
        "channel.path": path,
        "channel.axes": ["ap", "antenna", "user", "sample"],
        "channel.unit": "linear",
        "channel.noise_db": round(10 * np.log10(np.median(strongest))) - SNR_DB,
        "channel.num_users": 4,
    }
    link = "link=5g pusch.estimator=lmmse power=fractional budget=per_link turns=1 bits=[2,3,4]"
    codecs = "design=[bfp,entropy,transform,weighted,planned] reports=[gains,rate_and_errors]"
    return fh.run([channel, *link.split(), *codecs.split(), "evaluation.num_drops=64", *overrides])


if __name__ == "__main__":
    np.save("city.npy", trace())
    print(compare(Path("city.npy"))[["design", "sent_bits", "adapted_rate", "block_error_rate"]])

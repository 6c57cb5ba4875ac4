"""A detector that reads each rail's cell, and not only the level that stands for it.

The true signal lay in the cells. So the detector predicts the signal from its estimate, and
corrects the estimate by however much that prediction falls outside them: the consistent
reconstruction of Thao and Vetterli (1994), with the linear detector as its projection.
"""

from types import SimpleNamespace

import torch

import fhtorch as fh


class Consistent(fh.MMSEDetector):
    """With no rounds it is the linear MMSE detector."""

    def __init__(self, rounds: int = 20) -> None:
        super().__init__()
        self.rounds = rounds

    def detect(self, observation: fh.Observation) -> SimpleNamespace:
        weights = self.combiner(observation.state).mH.to(observation.samples)
        symbols = weights @ observation.samples
        if observation.lower is None:  # this codec has no cells
            return SimpleNamespace(symbols=symbols)
        for _ in range(self.rounds):
            predicted = torch.view_as_real(observation.channel @ symbols)
            miss = predicted.clamp(observation.lower, observation.upper) - predicted
            symbols = symbols + weights @ torch.view_as_complex(miss)
        return SimpleNamespace(symbols=symbols)


@torch.no_grad()
def main(rounds: int = 20, num_drops: int = 100) -> tuple[float, float]:
    """Returns the mean SINR in dB of the linear detector and of this one, on the same draws."""
    source, found = fh.ChannelGenerator(num_aps=32, num_users=4), []
    for detector in (fh.MMSEDetector(), Consistent(rounds)):
        generator = torch.Generator().manual_seed(0)
        uplink = fh.Uplink(fh.UniformQuantizer(bits=4), detector=detector).eval()
        sinr = uplink.sinr(source(num_drops, generator), "simulated", 1000, generator)
        found.append(float(10 * sinr.log10().mean()))
    print("SINR: linear {:.1f} dB, with the cells {:.1f} dB".format(*found))
    return found[0], found[1]


if __name__ == "__main__":
    main()

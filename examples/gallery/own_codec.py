"""A codec of your own, whose levels spread out along a sinh, beside O-RAN's."""

import torch

import fhtorch as fh


class Companded(fh.Quantizer):
    def __init__(self, bits: int) -> None:
        super().__init__()
        self.register_buffer("grid", torch.linspace(-1, 1, 2**bits))
        self.size = torch.nn.Parameter(torch.tensor(bits / 4))  # the run trains it

    @property
    def levels(self) -> torch.Tensor:
        return self.size.abs() * (1.5 * self.grid).sinh()


designs = {"design": ["bfp"], "design.companded": Companded, "bits": [3, 4, 6, 8]}
network = ["channel.num_aps=32", "channel.num_users=6", "evaluation.num_drops=100"]
results = fh.run([designs, *network, "reports=[]"])
fh.plot(results, x="sent_bits", y="sinr_db", output="own_codec.png")

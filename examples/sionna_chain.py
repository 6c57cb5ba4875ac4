"""Put a fronthaul codec into a Sionna chain of your own: two lines between channel and receiver."""

import argparse

import torch
from sionna.phy import config, nr
from sionna.phy.channel import OFDMChannel, RayleighBlockFading

import fhtorch as fh

NUM_APS, ANTENNAS, NUM_USERS, NOISE_VAR = 4, 2, 3, 0.01


def main(slots: int) -> dict[str, float]:
    """The share of transport blocks that are lost behind each codec."""
    config.seed = 0
    users = [nr.PUSCHConfig() for _ in range(NUM_USERS)]
    for port, user in enumerate(users):
        user.dmrs.dmrs_port_set = [port]
    transmitter = nr.PUSCHTransmitter(users)
    fading = RayleighBlockFading(NUM_APS, ANTENNAS, NUM_USERS, 1)
    channel, receiver = (
        OFDMChannel(fading, transmitter.resource_grid),
        nr.PUSCHReceiver(transmitter),
    )

    x, bits = transmitter(slots)
    y = channel(x, NOISE_VAR)  # [slots, APs, antennas, 14, subcarriers]
    gains = torch.ones(slots, NUM_APS, NUM_USERS)  # each link's mean power

    lost = {}
    codecs = {"uniform": fh.UniformQuantizer(2), "modulo": fh.ModuloCodec(2, per_link=True)}
    for name, codec in codecs.items():
        fronthaul = fh.GridFronthaul(codec.eval(), transmitter)
        carried = fronthaul(y, gains, NOISE_VAR)
        found = receiver(carried.grid, carried.noise_var)
        lost[name] = (found != bits).any(dim=-1).float().mean().item()
        sent = (carried.data_bits + carried.pilot_bits).sum() / (2 * y.numel())
        print(f"{name}: {sent:.2f} bits per rail, {lost[name]:.0%} of the blocks lost")
    return lost


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=32)
    main(**vars(parser.parse_args()))

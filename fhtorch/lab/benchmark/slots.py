"""The 5G uplink at two sizes, and the planning of its slots."""

import functools
from collections.abc import Iterator
from typing import Any

import torch

import fhtorch as fh
from fhtorch.core.extras import sionna
from fhtorch.lab.benchmark.peers import Contest, has_sionna
from fhtorch.lab.benchmark.timing import Bench

_MOST_APS, _MOST_BLOCKS, _USERS = 32, 51, 4
_FULL_APS, _FULL_BLOCKS, _FULL_USERS = 64, 273, 12
_PLANNED_SLOTS, _PLANNED_BITS, _DATA_SYMBOLS = 16, 2.5, 144


@torch.no_grad()
def slots(bench: Bench) -> Iterator[Contest]:
    """Ours includes the transmitter and the noise. A smaller ``--aps`` narrows the carrier too."""
    if not has_sionna():
        return
    aps, blocks = (min(most, max(2, bench.num_aps)) for most in (_MOST_APS, _MOST_BLOCKS))
    source, generator = (
        fh.UMiChannel(aps, _USERS, resource_blocks=blocks, speed_kmh=3),
        bench.generator(),
    )
    slot, phy = source(1, generator).to(bench.device), sionna("this benchmark")
    users = [phy.nr.PUSCHConfig() for _ in range(_USERS)]
    for port, user in enumerate(users):
        user.carrier.n_size_grid, user.carrier.subcarrier_spacing = blocks, 30
        user.dmrs.additional_position, user.dmrs.dmrs_port_set = 1, [port]
    where = {"device": str(slot.gains.device)}
    transmitter = phy.nr.PUSCHTransmitter(users, **where)
    grid = transmitter.resource_grid
    estimator = phy.nr.PUSCHLSChannelEstimator(grid, 1, 1, 2, interpolation_type="lin", **where)
    streams = phy.mimo.StreamManagement(torch.ones(1, _USERS).numpy(), 1)
    equalizer = phy.ofdm.LMMSEEqualizer(grid, streams, **where)
    links = [fh.PuschUplink(None, estimator=name).eval() for name in ("ls", "lmmse")]
    y, noise = (
        links[0].connect(slot, generator).received.flatten(1, 2)[:, None],
        slot.gains.new_ones(()),
    )

    works = [functools.partial(link.connect, slot, generator) for link in links]
    *ours, theirs = bench.race(*works, lambda: equalizer(y, *estimator(y, noise), noise))
    size = f"{2 * aps} antennas, {blocks} blocks"
    for name, seconds in zip(("ls", "lmmse"), ours, strict=True):
        yield Contest(
            f"5G, {name} and detection, {size}", "Sionna's ls and equalizer", seconds, theirs
        )

    def whole_slot() -> object:
        return links[1].connect(source(1, generator).to(bench.device), generator).block_errors

    receiver = phy.nr.PUSCHReceiver(transmitter, **where)
    ours_whole, theirs = bench.race(whole_slot, lambda: receiver(y, noise))
    yield Contest(f"5G, a whole slot, {size}", "Sionna's receiver alone", ours_whole, theirs)

    batch = fh.UMiChannel()(_PLANNED_SLOTS, generator).to(bench.device)

    def plan(**options: Any) -> object:
        codec = fh.PlannedCodec(_PLANNED_BITS, per_link=True, **options)
        return codec.plan_bits(batch, _DATA_SYMBOLS)

    network = functools.partial(plan, planner=fh.PlanNetwork().to(bench.device))
    by_network, usual, long = bench.race(network, plan, functools.partial(plan, rounds=80))
    yield Contest(f"planned plans {_PLANNED_SLOTS} slots", "80 rounds", usual, long)
    yield Contest(f"planned_network plans {_PLANNED_SLOTS} slots", "planned", by_network, usual)


@torch.no_grad()
def full_carrier(bench: Bench) -> Iterator[Contest]:
    """100 MHz, 256 antennas and 12 users who stand still; ``--aps`` below 64 makes it smaller."""
    if not has_sionna():
        return
    aps = min(bench.num_aps, _FULL_APS)
    blocks = max(2, _FULL_BLOCKS * aps**2 // _FULL_APS**2)
    source = fh.UMiChannel(aps, _FULL_USERS, antennas_per_ap=4, resource_blocks=blocks)
    slot, link = source(1, bench.generator()), fh.PuschUplink(None, estimator="lmmse").eval()
    send = functools.partial(link.connect, slot.to(bench.device), bench.generator())
    first, (later,) = bench.once(send), bench.race(send)
    yield Contest(f"5G, {4 * aps} antennas, {blocks} blocks", "its first slot", later, first)

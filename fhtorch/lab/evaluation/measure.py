"""A design's figures on the test drops, which are the same for every design."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import fhtorch as fh
from fhtorch.lab.config.case import Case, per_drop, require_finite
from fhtorch.lab.evaluation.statistics import Histogram
from fhtorch.objectives import rate, sinr_db, weakest_sinr_db

_MOST_ANTENNAS_CHECKED = 512  # by the exact method, whose memory grows with their square

Record = dict[str, Any]
Watcher = Callable[[fh.Connection, Tensor, Tensor | None], None]
"""Is shown each batch, its SINRs, and the bits that each AP sent for its data."""


@torch.no_grad()
def evaluate(case: Case, uplink: fh.Link, method: str, watch: Watcher) -> Record:
    """Measure a link. Only a few numbers are kept for each drop, to pair designs by.

    They stay on the device until the end, so that it never waits for the host.
    """
    settings, symbols = (
        case.settings,
        case.symbols_per_carrier(case.settings.evaluation.num_symbols),
    )
    count_errors = method == "simulated" and settings.symbols != "gaussian"
    cdfs: dict[str, Histogram] = defaultdict(Histogram)
    record: Record = {"method": method, "has_own_objective": case.needs_outcome}
    drops: dict[str, Tensor] = {}
    sums: dict[str, Any] = defaultdict(float)
    figures: dict[str, Tensor] = {}
    longest = torch.zeros((), dtype=torch.float64, device=case.device)
    is_small = case.num_aps * case.antennas_per_ap <= _MOST_ANTENNAS_CHECKED
    count, done = settings.evaluation.num_drops, 0

    for channel, generator in case.batches(("test",), count, method):
        link = uplink.connect(channel, generator, method, symbols)
        if case.needs_outcome:
            true: fh.Quality = fh.Outcome.of(link, symbols, generator, count_errors)
        else:
            true = uplink.measure_on(link, method, symbols, generator, count_errors=count_errors)
        cdfs["quantiles"].add(sinr_db(true.sinr))
        if not drops:
            record |= _from_first_batch(uplink, link.served[0])
        usable = fh.usable_rate(true.sinr, settings.symbols, settings.max_modulation_bits)
        usable = usable if link.has_sinr else rate(true.sinr)  # which is then what it carries
        kept = {
            "sinr_db": sinr_db(true.sinr),
            "weakest_sinr_db": weakest_sinr_db(true, 0.05),
            "spectral_efficiency": case.data_share * rate(true.sinr),
            "usable_rate": case.data_share * usable,
            "adapted_rate": case.data_share
            * rate(true.sinr).clamp(max=settings.max_modulation_bits),
        }
        means = {"objective": case.objective(true), "bit_error_rate": true.bit_error_rate}
        if true.bit_error_rate is not None:
            kept["bit_error_rate"] = true.bit_error_rate
            cdfs["bit_error_quantiles"].add(10 * true.bit_error_rate.log10())
        if isinstance(uplink, fh.Uplink) and "model" not in link.unavailable:
            model = _predicted(uplink, channel, link, method, generator)
            cdfs["model_quantiles"].add(sinr_db(model))
            means["model_sinr_db"] = sinr_db(model)
            means["model_spectral_efficiency"] = case.data_share * rate(model)
        if method == "simulated" and "exact" not in link.unavailable and is_small:
            means["exact_sinr_db"] = sinr_db(uplink.measure_on(link, "exact").sinr)
        data_bits = None
        if uplink.quantizer is not None:
            data_bits = link.data_bits(generator)
            load = _load(case, link, data_bits)
            means, kept["load_bits"] = means | load, load["load_bits"]
            longest = longest.maximum(load["peak_link_bits"].amax())
        means |= (figures := link.figures())
        watch(link, true.sinr, data_bits)
        if isinstance(link.served[0], fh.PuschSlot):
            kept["block_error_rate"] = torch.stack(
                [b.block_errors for b in link.served], 1
            ).double()
            kept["throughput_mbps"] = torch.stack(
                [b.throughput_mbps for b in link.served], 1
            ).double()
        elif settings.code_rate is not None:
            real = link if method != "model" else uplink.connect(channel, generator)
            kept["block_error_rate"] = fh.block_errors(real, settings.code_rate, generator).double()
        for name, each in kept.items():
            column = drops.setdefault(f"drop_{name}", each.new_empty(count))
            column[done : done + len(each)] = per_drop(each)
        done += len(true.sinr)
        for name, values in means.items():
            if values is not None:
                sums[name] += values.double().mean() * len(true.sinr)

    if (
        "load_bits" in sums
        and drops["drop_sinr_db"].isfinite().all()
        and not sums["load_bits"].isfinite()
    ):
        raise ValueError("a design's load cannot be counted; give its quantizer levels or bits")
    require_finite(
        torch.cat([drops["drop_sinr_db"], torch.stack(list(sums.values()))]),
        "the SINR of a test drop",
    )
    record |= {name: float(total) / count for name, total in sums.items()}
    record |= {name: column.tolist() for name, column in drops.items()}
    record["longest_packet_bits"] = float(longest)
    record["figures"] = {name: record[name] for name in figures}
    return record | {name: cdf.quantiles() for name, cdf in cdfs.items()}


def _predicted(
    uplink: fh.Uplink,
    channel: fh.Channel,
    link: fh.Connection,
    method: str,
    generator: torch.Generator,
) -> Tensor:
    """The SINR by ``model``, with the link's own combiner where the paper's is the same."""
    if method == "model" or (uplink.csi, uplink.receiver) == ("perfect", "statistical"):
        return uplink.measure_on(link, "model").sinr
    return uplink.sinr(channel, "model", generator=generator)


def _load(case: Case, link: fh.Connection, data_bits: Tensor) -> dict[str, Tensor]:
    """What each block costs: in all for each symbol, and for each rail and antenna."""
    sent, length = data_bits.double() + link.pilot_bits, case.settings.block_length
    sent = sent.reshape(len(sent), -1, case.num_aps).mean(dim=1)  # over any carriers
    rails = 2 * case.antennas_per_ap * length
    return {
        "load_bits": sent.sum(dim=-1) / length,
        "peak_link_bits": sent.amax(dim=-1) / rails,
        "feedback_bits": link.feedback_bits() / rails,
        "active_aps": (sent > 0).sum(dim=-1),
    }


def _from_first_batch(uplink: fh.Link, link: fh.Connection) -> Record:
    """What is the same in every drop, or hardly varies and is slow to get."""
    fronthaul, channel = link.path, link.path.channel
    record: Record = {"has_sinr": link.has_sinr, "turns": uplink.turns}
    if uplink.quantizer is not None:
        record |= {"needs": fronthaul.needs, "counted": fronthaul.counted}
    if not isinstance(uplink, fh.Uplink):
        return record
    record["receiver"] = "fitted" if link.is_fitted else uplink.receiver
    record["by_blocks"] = len(link.chunks(fronthaul.frame.num_symbols + 1)) > 1
    if isinstance(link.detector, fh.Detector) and link.combiner is not None:
        count = link.path.frame.num_symbols
        record["multiplications"] = link.detector.multiplications(link.state, count)
    is_codec = isinstance(uplink.quantizer, fh.ScalarCodec)
    quantizer = uplink.get_submodule("quantizer.quantizer") if is_codec else uplink.quantizer
    if isinstance(quantizer, fh.Quantizer) and fronthaul.is_derived and uplink.turns == 1:
        adapted = quantizer.adapt(channel.gains, channel.antennas_per_ap)
        record["entropy_bits"] = float(adapted.entropy().mean())
    if isinstance(uplink.pilot_quantizer, fh.UniformQuantizer):
        record["pilot_step_ratio"] = uplink.pilot_quantizer.step_over_optimal().item()
    return record


@torch.no_grad()
def score(
    case: Case,
    uplink: fh.Link,
    method: str,
    purpose: str,
    count: int,
    by: Callable[[fh.Quality], Tensor] | None = None,
) -> tuple[float, float]:
    """The objective, or the score ``by`` another, and the mean SINR in dB, on ``count`` drops."""
    total, settings = torch.zeros(2, dtype=torch.float64, device=case.device), case.settings
    symbols = (settings.evaluation if purpose == "test" else settings.trainer).num_symbols
    symbols = case.symbols_per_carrier(symbols)
    for channel, generator in case.batches((purpose,), count, method):
        link = uplink.connect(channel, generator, method, symbols)
        quality = case.measure(uplink, link, method, symbols, generator)
        total += torch.stack(
            [(by or case.score)(quality).sum(), per_drop(sinr_db(quality.sinr)).sum()]
        )
    require_finite(total, f"the {purpose} objective")
    return float(total[0]) / count, float(total[1]) / count

"""A design's figures on the test drops, which are the same for every design."""

from collections import defaultdict
from collections.abc import Callable
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

import fhtorch as fh
from fhtorch.lab.config.case import Case, per_drop, require_finite
from fhtorch.lab.config.drops import WHOLE_FILE
from fhtorch.lab.evaluation.statistics import Histogram
from fhtorch.objectives import rate, sinr_db, weakest_sinr_db

BITS_PER_SYMBOL = {"gaussian": 0, "qpsk": 2, "16qam": 4, "64qam": 6}

Record = dict[str, Any]
Watcher = Callable[[fh.Connection, Tensor, Tensor | None], None]
"""Is shown each batch, its SINRs, and the bits that each AP sent for its data."""


def evaluate(case: Case, link: fh.Link, method: str, watch: Watcher | None = None) -> Record:
    """Measure a link; if on half of a file, then also how far that lies from all of it."""
    record = _on_drops(case, link, method, "test", watch)
    if case.holds_out:
        whole = _on_drops(case, link, method, WHOLE_FILE, None)
        means = {name: fmean(whole[name]) for name in whole if name.startswith("drop_")}
        record["on_whole_file"] = means
    return record


def block_errors(case: Case, connection: fh.Connection, generator: torch.Generator) -> Tensor:
    """Which blocks of the run's code were lost."""
    if case.settings.code_rate is not None:
        return fh.block_errors(connection, case.settings.code_rate, generator).double()
    slots: Any = connection.served
    return torch.stack([slot.block_errors for slot in slots], 1).double()


@torch.no_grad()
def _on_drops(
    case: Case, link: fh.Link, method: str, purpose: str, watch: Watcher | None
) -> Record:
    """Only a few numbers are kept for each drop, to pair designs by.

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
    count, done = settings.evaluation.num_drops, 0

    for channel, generator in case.batches((purpose,), count, method):
        connection = link.connect(channel, generator, method, symbols)
        if case.needs_outcome:
            true: fh.Quality = fh.Outcome.of(connection, symbols, generator, count_errors)
        else:
            true = connection.measure(method, symbols, generator, count_errors=count_errors)
        cdfs["quantiles"].add(sinr_db(true.sinr))
        if not drops:
            record |= _from_first_batch(link, connection.served[0])
        usable = fh.usable_rate(true.sinr, settings.symbols, settings.max_modulation_bits)
        usable = usable if connection.has_sinr else rate(true.sinr)  # which is then what it carries
        kept = {
            "sinr_db": sinr_db(true.sinr),
            "weakest_sinr_db": weakest_sinr_db(true, 0.05),
            "spectral_efficiency": case.data_share * rate(true.sinr),
            "usable_rate": case.data_share * usable,
            "adapted_rate": case.data_share
            * rate(true.sinr).clamp(max=settings.max_modulation_bits),
        }
        kept["qam_rate"] = case.data_share * (
            fh.qam_rate(true.sinr) if connection.has_sinr else usable
        )
        means = {"objective": case.objective(true), "bit_error_rate": true.bit_error_rate}
        if true.bit_error_rate is not None:
            kept["bit_error_rate"] = true.bit_error_rate
            cdfs["bit_error_quantiles"].add(10 * true.bit_error_rate.log10())
        if isinstance(link, fh.Uplink) and "model" not in connection.unavailable:
            model = _predicted(link, channel, connection, method, generator)
            cdfs["model_quantiles"].add(sinr_db(model))
            means["model_sinr_db"] = sinr_db(model)
            means["model_spectral_efficiency"] = case.data_share * rate(model)
        data_bits = None
        if link.quantizer is not None:
            data_bits = connection.data_bits(generator)
            load = _load(case, connection, data_bits)
            means, kept["load_bits"] = means | load, load["load_bits"]
            kept["peak_link_bits"] = load["peak_link_bits"]
            longest = longest.maximum(load["peak_link_bits"].amax())
        means |= (figures := connection.figures())
        if watch is not None:
            watch(connection, true.sinr, data_bits)
        if settings.pusch:
            kept["throughput_mbps"] = torch.stack(
                [b.throughput_mbps for b in connection.served], 1
            ).double()
        if settings.pusch or settings.code_rate is not None:
            real = connection if method != "model" else link.connect(channel, generator)
            kept["block_error_rate"] = block_errors(case, real, generator)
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
    record["error_sizes"] = _error_sizes(case, kept, symbols)
    record["longest_packet_bits"] = float(longest)
    record["figures"] = {name: record[name] for name in figures}
    return record | {name: cdf.quantiles() for name, cdf in cdfs.items()}


def _error_sizes(case: Case, kept: dict[str, Tensor], symbols: int) -> dict[str, list[float]]:
    """A drop's error rates with a single error, and with one user who only guesses."""
    sizes = {}
    if (rates := kept.get("bit_error_rate")) is not None:
        bits = BITS_PER_SYMBOL[case.settings.symbols]
        bits *= case.settings.block_length - case.pilot_symbols if case.settings.pusch else symbols
        sizes["bit_error_rate"] = [1 / (rates[0].numel() * bits), 0.5 / case.num_users]
    if (lost := kept.get("block_error_rate")) is not None:
        sizes["block_error_rate"] = [1 / lost[0].numel(), 1 / case.num_users]
    return sizes


def _predicted(
    link: fh.Uplink,
    channel: fh.Channel,
    connection: fh.Connection,
    method: str,
    generator: torch.Generator,
) -> Tensor:
    """The SINR by ``model``, with the link's own combiner where the paper's is the same."""
    if method == "model" or (link.csi, link.receiver) == ("perfect", "statistical"):
        return connection.measure("model").sinr
    return link.sinr(channel, "model", generator=generator)


def _load(case: Case, connection: fh.Connection, data_bits: Tensor) -> dict[str, Tensor]:
    """What each block costs: in all for each symbol, and for each rail and antenna."""
    sent, length = data_bits.double() + connection.pilot_bits, case.settings.block_length
    sent = sent.reshape(len(sent), -1, case.num_aps).mean(dim=1)  # over any carriers
    rails = 2 * case.antennas_per_ap * length
    return {
        "load_bits": sent.sum(dim=-1) / length,
        "peak_link_bits": sent.amax(dim=-1) / rails,
        "feedback_bits": connection.feedback_bits() / rails,
        "active_aps": (sent > 0).sum(dim=-1),
    }


def _from_first_batch(link: fh.Link, connection: Any) -> Record:
    """What is the same in every drop, or hardly varies and is slow to get."""
    wire, channel = connection.wire, connection.channel
    record: Record = {"has_sinr": connection.has_sinr, "turns": link.turns}
    if link.quantizer is not None:
        record |= {"needs": wire.needs, "counted": wire.counted}
    if not isinstance(link, fh.Uplink):
        return record
    record["receiver"] = "fitted" if connection.is_fitted else link.receiver
    if isinstance(connection.detector, fh.Detector) and connection.combiner is not None:
        count = wire.frame.num_symbols
        record["multiplications"] = connection.detector.multiplications(connection.state, count)
    is_codec = isinstance(link.quantizer, fh.ScalarCodec)
    quantizer = link.get_submodule("quantizer.quantizer") if is_codec else link.quantizer
    if isinstance(quantizer, fh.Quantizer) and wire.is_derived and link.turns == 1:
        adapted = quantizer.adapt(channel.gains, channel.antennas_per_ap)
        record["entropy_bits"] = float(adapted.entropy().mean())
    if isinstance(link.pilot_quantizer, fh.UniformQuantizer):
        record["pilot_step_ratio"] = link.pilot_quantizer.step_over_optimal().item()
    return record


@torch.no_grad()
def score(
    case: Case,
    link: fh.Link,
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
        connection = link.connect(channel, generator, method, symbols)
        quality = case.measure(connection, method, symbols, generator)
        total += torch.stack(
            [(by or case.score)(quality).sum(), per_drop(sinr_db(quality.sinr)).sum()]
        )
    require_finite(total, f"the {purpose} objective")
    return float(total[0]) / count, float(total[1]) / count

"""A design's figures on the test drops, which are the same for every design."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import fhtorch as fh
from fhtorch.channel import block_power
from fhtorch.lab.case import Case, require_finite
from fhtorch.lab.objectives import rate, sinr_db
from fhtorch.lab.statistics import Histogram
from fhtorch.quantization import Fronthaul

Record = dict[str, Any]

GAIN_CONTROL_BITS = 16  # one half-precision number for each AP and block


@torch.no_grad()
def evaluate(
    case: Case, uplink: fh.Uplink, on_batch: Callable[[fh.Channel, Fronthaul], None]
) -> Record:
    """Measure a link. Only two numbers are kept for each drop, to pair designs by."""
    settings = case.settings
    count_errors = case.method == "simulated" and settings.symbols != "gaussian"
    true_cdf, model_cdf = Histogram(), Histogram()
    record: Record = {"drop_sinr_db": [], "drop_spectral_efficiency": []}
    sums: dict[str, float] = defaultdict(float)

    for channel, generator in case.batches(("test",), settings.evaluation.num_drops):
        fronthaul, symbols = uplink._fronthaul(channel), settings.evaluation.num_symbols
        true = uplink._measure(channel, fronthaul, case.method, symbols, generator, count_errors)
        model = true
        if case.method != "model":
            model = uplink._measure(channel, fronthaul, "model", symbols, generator)
        require_finite(torch.stack([true.sinr, model.sinr]), "the SINR of a test drop")

        true_cdf.add(sinr_db(true.sinr))
        model_cdf.add(sinr_db(model.sinr))
        if not record["drop_sinr_db"]:
            record |= _costs(case, uplink, channel, fronthaul, generator)
        record["drop_sinr_db"] += sinr_db(true.sinr).mean(dim=-1).tolist()
        record["drop_spectral_efficiency"] += (
            (case.data_share * rate(true.sinr)).mean(dim=-1).tolist()
        )
        means = {
            "objective": case.objective(true),
            "model_sinr_db": sinr_db(model.sinr),
            "model_spectral_efficiency": case.data_share * rate(model.sinr),
            "bit_error_rate": true.bit_error_rate,
            **fronthaul_figures(channel, fronthaul),
        }
        for name, values in means.items():
            if values is not None:
                sums[name] += float(values.double().mean()) * len(true.sinr)
        on_batch(channel, fronthaul)

    record |= {name: total / settings.evaluation.num_drops for name, total in sums.items()}
    if "bits" in record:
        side = GAIN_CONTROL_BITS / settings.block_length if uplink.gain_control else 0
        record["load_bits"] = case.num_aps * (2 * case.antennas_per_ap * record["bits"] + side)
    return record | {"quantiles": true_cdf.quantiles(), "model_quantiles": model_cdf.quantiles()}


def _costs(
    case: Case,
    uplink: fh.Uplink,
    channel: fh.Channel,
    fronthaul: Fronthaul,
    generator: torch.Generator,
) -> Record:
    """Figures that hardly vary between drops and are slow to get, from the first batch only."""
    belief = uplink._connect(channel, fronthaul, generator, modelled=True).belief
    data_symbols = case.settings.block_length - case.pilot_symbols
    costs = {"multiplications": uplink.detector._multiplications(belief, data_symbols)}
    if fronthaul.quantizer is not None:
        costs["entropy_bits"] = float(fronthaul.quantizer.entropy().mean())
    return costs


def antenna_bits(fronthaul: Fronthaul) -> Tensor:
    """Bits per rail at each antenna, ``[B, M]``."""
    assert fronthaul.quantizer is not None
    return torch.zeros_like(fronthaul.power) + fronthaul.quantizer.bits


def fronthaul_figures(channel: fh.Channel, fronthaul: Fronthaul) -> dict[str, Tensor]:
    """What the quantizers of each drop look like, averaged over the antennas that are on."""
    if fronthaul.quantizer is None:
        return {}
    bits = antenna_bits(fronthaul)
    active = (bits > 0).sum(dim=-1)
    clipping = fronthaul.clipping_rate(block_power(channel.coefficients).double())
    figures = {
        "bits": bits.mean(dim=-1),
        "active_aps": active / channel.antennas_per_ap,
        "clipping_rate": clipping.sum(dim=-1) / active,
    }
    if (ratio := fronthaul.quantizer._step_ratio()) is not None:
        figures["step_ratio"] = (ratio * (bits > 0)).sum(dim=-1) / active
    return figures


@torch.no_grad()
def score(case: Case, uplink: fh.Uplink, purpose: str, count: int) -> tuple[float, float]:
    """The objective and the mean SINR in dB through the real quantizer, on ``count`` drops."""
    total, settings = torch.zeros(2, dtype=torch.float64), case.settings
    method, symbols = case.training_method, settings.trainer.num_symbols
    if purpose == "test":
        method, symbols = case.method, settings.evaluation.num_symbols
    for channel, generator in case.batches((purpose,), count):
        quality = uplink.measure(channel, method, symbols, generator)
        sums = [case.objective(quality).sum(), sinr_db(quality.sinr).mean(dim=-1).sum()]
        total += torch.stack(sums).cpu()
    require_finite(total, f"the {purpose} objective")
    return float(total[0]) / count, float(total[1]) / count

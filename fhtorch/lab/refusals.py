"""Choices that do not combine, refused before any work with the reason."""

import multiprocessing

import torch
from torch import nn

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import fronthaul_parameters
from fhtorch.lab.config.links import check_keys
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.fitting.optimizers import optimizer_and_schedule
from fhtorch.lab.fitting.search import MOST_SEARCHED


def check_case(case: Case) -> None:
    """Raise ``ValueError`` if the case cannot run, or would not measure what it says."""
    settings, example = case.settings, case.drops.example
    check_keys(settings, case.num_users)
    if case.method == "model" and settings.receiver != "statistical":
        raise ValueError(
            f"method=model is the paper's closed form, which has no {settings.receiver} receiver; "
            "use receiver=statistical or another method"
        )
    if settings.trainer.devices > 1 and multiprocessing.parent_process() is not None:
        raise ValueError(
            "trainer.devices above 1 cannot start its processes inside a joblib worker; use one "
            "device for each job, or the basic or a submitit launcher"
        )
    if case.pilot_symbols >= settings.block_length:
        raise ValueError(
            f"{case.pilot_symbols} pilots leave no data in a block of {settings.block_length}; "
            "raise block_length or lower pilots.length"
        )
    if isinstance(case.detector, fh.PartialMMSEDetector) and settings.receiver == "full":
        raise ValueError(
            "detector=partial works within clusters and cannot use the network-wide covariance "
            "of receiver=full; use receiver=conditional"
        )
    if case.pilot_symbols and not settings.pusch:
        case.pilots.sequences(example.gains, case.pilots.assign(example.gains, torch.Generator()))
    if settings.code_rate is not None:
        connection = case.baseline(None).connect(example.to(case.device), torch.Generator())
        fh.block_errors(connection, settings.code_rate, torch.Generator())
    if case.needs_outcome:
        _check_simulated_objective(case)
    _skip_fractional_bits(case)
    if case.holds_out:
        case.drops.halves()  # which refuses a file that is too small
    training = [_check_design(case, name) for name in settings.design]
    rounds = "simulated" in training or ("exact" in training and settings.csi == "estimated")
    if not rounds and settings.choices["rounding"] != "straight_through":
        raise ValueError(
            f"rounding={settings.choices['rounding']} has no effect on the "
            f"{case.training_method} method, which never rounds; add trainer.method=simulated"
        )


def _check_simulated_objective(case: Case) -> None:
    for key, method in (
        ("method", case.settings.method),
        ("trainer.method", case.settings.trainer.method),
    ):
        if method not in (None, "simulated"):
            raise ValueError(
                f"this objective reads what was sent, which {key}={method} never sends"
            )
    if case.settings.pusch:
        raise ValueError("this objective reads what was sent, which a 5G link keeps to Sionna")
    example, generator = case.drops.example.to(case.device), torch.Generator(case.device)
    connection = case.baseline(None).connect(example, generator, "simulated", 2)
    case.objective(fh.Outcome.of(connection, 2, generator))


def _skip_fractional_bits(case: Case) -> None:
    """A design that needs whole bits sits out the others, so long as some design takes them."""
    for bits in case.settings.bits:
        errors = {}
        for name in (
            n for n in case.settings.design if isinstance(case.served_bits(n, bits), float)
        ):
            try:
                case.link(name, bits)
                case.link(case.designs[name].start or name, bits)
            except ValueError as error:
                errors[name] = error
        if len(errors) == len(case.settings.design):
            raise ValueError(
                f"{errors[case.settings.baseline]}; add a design that takes fractions, as "
                "entropy does"
            )
        note = f"At {in_bits(bits)} these need whole bits, and are left out: {', '.join(errors)}."
        case.skipped |= {(name, bits): note for name in errors}


def _check_design(case: Case, name: str) -> str:
    """Returns the method that would fit it."""
    design = case.designs[name]
    links = [case.link(name, bits) for each, bits in case.units() if each == name]
    if not links:
        return case.training_method
    link = links[0]
    spreads = case.designs.asks_for(name, "per_link") and case.settings.budget == "total"
    sizes = [parameter.numel() for parameter in fronthaul_parameters(link)]
    if design.search and (len(sizes) != 1 or sizes[0] > MOST_SEARCHED):
        raise ValueError(
            f"design {name} searches, so it must have exactly one learnable number, or one "
            f"parameter of up to {MOST_SEARCHED}"
        )
    if design.search_by and (case.needs_outcome or case.settings.link != "Uplink"):
        raise ValueError(f"design {name} searches by a formula for the uplink's SINR, and no more")
    if design.start and not hasattr(case.designs.link(design.start, 1).quantizer, "step"):
        raise ValueError(f"design {name} starts from {design.start}, which has no single step")
    if spreads and isinstance(getattr(link, "detector", None), fh.ZeroForcingDetector):
        raise ValueError(
            f"design {name} may leave fewer antennas on than there are users, which "
            "detector=zf cannot separate; use detector=mmse"
        )
    is_per_ap = isinstance(link.quantizer, fh.PerAPQuantizer | fh.PerAPModulo)
    if is_per_ap and not _is_one_deployment(case.source):
        raise ValueError(
            f"design {name} learns a step for each AP of one deployment, but every drop here is "
            "a new network; add channel.deployment_seed=0"
        )
    try:
        methods = case.methods(name, link)
    except fh.ContractError:  # which its own rows will report, while the others finish
        return case.training_method
    if getattr(link, "decoder_knows", None) == "mean" and _has_own_fading(case):
        raise ValueError(
            f"design {name} takes its means from Rayleigh or Rician fading, and not from a "
            "file's coefficients or a delay profile's direct path; leave it out"
        )
    case.blocks_at_once(methods.test, False)
    if case.trains(name, case.settings.bits[0]):
        if case.needs_outcome and isinstance(getattr(link, "detector", None), fh.GAMPDetector):
            raise ValueError(
                f"design {name} cannot train on this objective, since the cell receiver gives a "
                "gradient only of its SINR; use objective=sinr, or a design that searches"
            )
        case.blocks_at_once(methods.training, True)
        optimizer_and_schedule(case, name, link.parameters())
    return methods.training


def _has_own_fading(case: Case) -> bool:
    profile = case.drops.example.profile
    has_direct_path = profile is not None and profile.rician_factor_db is not None
    return has_direct_path or getattr(case.source, "has_fading", False)


def _is_one_deployment(source: nn.Module) -> bool:
    """Whether AP m is the same AP in every drop."""
    if isinstance(source, fh.ChannelGenerator):
        return source.deployment_seed is not None or isinstance(source.ap_placement, fh.Sites)
    return not isinstance(source, fh.MeasuredChannel) or source.num_drops == 1

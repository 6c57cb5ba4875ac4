"""Settings as a figure's reader would say them."""

_PHRASES = {
    "num_aps": "number of APs",
    "num_users": "number of users",
    "edge_snr_db": "SNR at the edge, dB",
    "ageing": "channel correlation after ageing",
    "bits": "bits per rail",
    "length": "pilot length",
    "std_db": "shadowing deviation, dB",
}
_WORDS = {"ap": "AP", "aps": "APs", "snr": "SNR", "mcs": "MCS", "csi": "CSI", "num": "number of"}
_WORDS |= {"sinr": "SINR"}
_UNITS = {"db": "dB", "m": "m", "deg": "degrees", "kmh": "km/h", "ms": "ms", "ns": "ns"}
_UNITS |= {"hz": "Hz", "khz": "kHz", "ghz": "GHz", "mw": "mW"}


_AXES = {
    "cdf": "Share of users below",
    "budget_bits": "Bits per rail",
    "sent_bits": "Bits sent per rail and antenna",
    "peak_link_bits": "Bits per rail and antenna on the busiest link",
    "feedback_bits": "Feedback, bits per rail and antenna",
    "fronthaul_gbps": "Total fronthaul rate, Gbit/s",
    "fronthaul_ratio": "Fronthaul load over the users' total rate",
    "sinr_db": "Mean SINR, dB",
    "weakest_sinr_db": "SINR of the weakest 5%, dB",
    "gain_db": "SINR gain over the baseline, dB",
    "step_ratio": "Step, relative to the paper's optimal step",
    "spectral_efficiency": "Spectral efficiency, bit/s/Hz",
    "model_spectral_efficiency": "Predicted spectral efficiency, bit/s/Hz",
    "usable_rate": "Usable rate, bit/s/Hz",
    "adapted_rate": "Rate with adapted modulation, bit/s/Hz",
    "qam_rate": "Rate with the best QAM, bit/s/Hz",
    "throughput_mbps": "Throughput of a user, Mbit/s",
    "bit_error_rate": "Uncoded bit error rate",
}


def axis_label(column: str) -> str:
    """With its unit. A user's own column that has spaces is taken as it is."""
    words = column if " " in column else in_words(column)
    return _AXES.get(column, words[:1].upper() + words[1:]).replace("$", r"\$")


def in_words(key: str) -> str:
    """As in ``angular spread, degrees`` for ``channel.angular_spread_deg``."""
    name = key.rpartition(".")[2]
    *words, last = name.split("_")
    unit = f", {_UNITS[last]}" if words and last in _UNITS else ""
    spoken = " ".join(_WORDS.get(word, word) for word in (words if unit else [*words, last]))
    return _PHRASES.get(name, spoken + unit)


def in_bits(*counts: float) -> str:
    """As in ``1 bit`` and ``1, 2.5 bits``."""
    return ", ".join(f"{each:g}" for each in counts) + (" bit" if counts == (1,) else " bits")

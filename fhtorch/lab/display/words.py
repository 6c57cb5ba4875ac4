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
_UNITS = {"db": "dB", "m": "m", "deg": "degrees", "kmh": "km/h", "ms": "ms", "ns": "ns"}
_UNITS |= {"hz": "Hz", "khz": "kHz", "ghz": "GHz", "mw": "mW"}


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

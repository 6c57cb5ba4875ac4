"""Scalar quantizers and their Bussgang analysis. Private: import from ``fhtorch``."""

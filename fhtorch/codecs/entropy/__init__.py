"""Entropy-coded streams that spend a budget. Private: import from ``fhtorch``."""

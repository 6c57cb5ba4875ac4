"""Codecs with a network in them. Private: import from ``fhtorch``."""

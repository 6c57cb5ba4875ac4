"""Codecs: what an AP sends, and what that costs. Private: import from ``fhtorch``."""

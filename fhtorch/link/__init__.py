"""The stages joined, and the ways to a SINR. Private: import from ``fhtorch``."""

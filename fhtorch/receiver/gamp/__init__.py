"""The receiver that uses each rail's cell. Private: import from ``fhtorch``."""

"""The contract between a codec and the testbed. Private: import from ``fhtorch``."""

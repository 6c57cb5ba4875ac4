"""The means to write compiled CPU kernels. Private: import from ``fhtorch``."""

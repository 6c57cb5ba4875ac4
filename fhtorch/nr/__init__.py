"""5G: the slot, its reference symbols, and Sionna's chain. Private: import from ``fhtorch``."""

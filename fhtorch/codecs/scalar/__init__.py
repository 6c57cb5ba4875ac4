"""The paper's fronthaul: a scalar quantizer on each rail. Private: import from ``fhtorch``."""

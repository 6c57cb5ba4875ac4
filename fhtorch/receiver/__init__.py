"""The central unit: estimator and detectors. Private: import from ``fhtorch``."""

"""Run folders, checkpoints, and their migrations. Private: import from ``fhtorch``."""

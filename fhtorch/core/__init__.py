"""Tensors, arguments and guards that every stage needs. Private: import from ``fhtorch``."""
